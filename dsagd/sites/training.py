"""The one trainer, run among the sites of one view."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

import torch
from pydantic import ValidationError

from dsagd.gossip.world import World
from dsagd.runs.checkpoints import Snapshot
from dsagd.runs.metrics import Metrics
from dsagd.sites.logs import Logs
from dsagd.sites.notebook import Notebook
from dsagd.sites.rows import Rows, require_enough
from dsagd.sites.start import Start
from dsagd.sites.study import Study
from dsagd.sites.view_links import ViewLinks
from dsagd.topology.schedule import Schedule
from dsagd.topology.trees import spanning_tree
from dsagd.trainer.inputs import Supplied, load_inputs
from dsagd.trainer.job import Job, set_up
from dsagd.trainer.loop import Loop
from dsagd.trainer.memory import naming_shortages
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.results import Results, collect_results
from dsagd.trainer.run import introduce, report_data

_SAVE_SECONDS = 2.0


@dataclass(frozen=True)
class Trainer:
    study: Study
    rows: Rows
    notebook: Notebook
    logs: Logs
    reporter: Reporter
    _described: set[str] = field(default_factory=set)
    """The fingerprints of the pooled rows that the user has been told about."""

    @torch.inference_mode()
    @naming_shortages()
    def train(self, links: ViewLinks, stepped: Callable[[], None]) -> Results:
        schedule = Schedule.from_graphs([links.pairs], links.size)
        world = World(links, spanning_tree(schedule.edges(0), links.size), discreet=True)
        with world.together():
            start = _share_start(world, links.source, self.notebook.start)
            job = self._set_up(world, schedule, start)
            recorder = _Recorder(job, self.notebook, start.iteration if start else 0, stepped)
            loop = Loop(job, recorder, self.reporter, lambda: False)
            ending = loop.run()
            self.logs.event(f"{ending.status} on the rows of {links.size} sites")
            return collect_results(job, loop, ending)

    def _set_up(self, world: World, schedule: Schedule, start: Start | None) -> Job:
        supplied = Supplied(
            self.rows.train,
            self.rows.test,
            schedule,
            start=lambda data: start.point_for(data.encoding) if start else None,
            site=True,
        )
        settings = self.study.settings.model_copy(update={"agents": world.size})
        loaded = load_inputs(settings, world, supplied, self.reporter)
        self.notebook.meet(dict(zip(loaded.data.sources, loaded.data.digests, strict=True)))
        encoding = loaded.data.encoding
        outputs = loaded.loss.outputs(len(encoding.classes or ()))
        coefficients = (encoding.width + encoding.intercept) * outputs
        require_enough(self.study, int(loaded.data.sizes[world.rank]), coefficients)
        job = set_up(loaded)
        if world.size >= self.study.quorum and loaded.data.fingerprint not in self._described:
            self._described.add(loaded.data.fingerprint)
            report_data(loaded, self.reporter)
            introduce(job, self.notebook.folder.path, self.reporter)
        return job


class _Recorder:
    """Turns each line of metrics into a warm start, which is all that a site resumes from."""

    def __init__(
        self, job: Job, notebook: Notebook, begun_at: int, stepped: Callable[[], None]
    ) -> None:
        self.note = notebook.note
        self._saved = monotonic()
        self._job, self._notebook, self._begun_at, self._stepped = job, notebook, begun_at, stepped

    def record(self, metrics: Metrics) -> None:
        notebook, loaded, point = self._notebook, self._job.loaded, self._job.method.x[0]
        notebook.record(metrics)
        if metrics.iteration and point.isfinite().all():
            values, reached = point.double().cpu().numpy(), self._begun_at + metrics.iteration
            start = Start.of(values, loaded.data.encoding, loaded.world.size, reached)
            if notebook.start is None or start.merit >= notebook.start.merit:
                notebook.start = start
            self._stepped()

    def flush(self) -> None:
        if monotonic() - self._saved > _SAVE_SECONDS:
            self._notebook.save()
            self._saved = monotonic()

    def save(self, snapshot: Snapshot) -> None:
        """A method's whole state is of no use to another group of sites."""


def _share_start(world: World, source: int | None, own: Start | None) -> Start | None:
    if source is None:
        return None
    world.stage = "the warm start"
    shared = world.collect({source: own.model_dump()} if own and source == world.rank else {})
    world.stage = "set-up"
    try:
        return Start.model_validate(shared.get(source))
    except ValidationError:
        return None  # every site finds the same, and starts from zero
