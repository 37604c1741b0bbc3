"""One run from its settings to its results: set up, resume, loop and save."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch

from dsagd.config.settings import Settings
from dsagd.gossip.world import World
from dsagd.runs.checkpoints import Checkpoints, Snapshot
from dsagd.runs.folder import claim_folder
from dsagd.runs.journal import Journal
from dsagd.runs.metrics import Metrics, Status
from dsagd.runs.model import Model
from dsagd.topology.picture import draw
from dsagd.topology.schedule import fingerprint
from dsagd.trainer.inputs import Supplied, load_inputs
from dsagd.trainer.job import Job, set_up
from dsagd.trainer.loop import Loop
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.results import loss_name, save_results


@dataclass(frozen=True)
class Result:
    status: Status
    """`converged`, `finished` (at the cap), `interrupted` or `diverged`."""
    message: str
    """Why the run stopped short, if it did."""
    model: Model | None
    """The agents' mean. A diverged run has none."""
    history: list[Metrics]
    folder: Path


class _Recorder:
    """Keeps the metrics on disk before each checkpoint that follows them."""

    def __init__(self, journal: Journal, checkpoints: Checkpoints, world: World) -> None:
        self.record, self.note, self.flush = journal.record, journal.note, journal.flush
        self._journal, self._checkpoints, self._world = journal, checkpoints, world

    def save(self, snapshot: Snapshot) -> None:
        with self._world.together():
            self._journal.flush(durable=True)
        self._checkpoints.save(snapshot)


@torch.inference_mode()
def run(
    settings: Settings,
    name: str,
    world: World,
    supplied: Supplied,
    reporter: Reporter,
    watch_signals: Callable[[], Callable[[], bool]] = lambda: lambda: False,
) -> Result:
    """`watch_signals` is called once training can be saved, and returns the question to poll."""
    loaded = load_inputs(settings, world, supplied, reporter)
    settings = loaded.settings
    identity = {
        "the training data": loaded.data.fingerprint,
        "the graph": fingerprint(loaded.schedule),
    }
    own_parts = _describe(supplied)
    digest = settings.digest(str(identity) + own_parts if any(vars(supplied).values()) else "")
    path = Path(settings.output or f"runs/{name}-{world.announce(digest)}").expanduser()
    identity["the loss or method passed from Python"] = own_parts
    job = set_up(loaded)
    with claim_folder(path, settings, world) as folder:
        reporter.inform(_introduce(job, path))
        for warning in job.plan.warnings:
            reporter.warn(warning)
        checkpoints = Checkpoints(folder, world, loaded.block, loaded.data.sizes, identity)
        snapshot = checkpoints.load(reporter.warn)
        journal = Journal(folder, snapshot.iteration if snapshot else 0)
        loop = Loop(job, _Recorder(journal, checkpoints, world), reporter, watch_signals())
        if snapshot:
            loop.state.restore(snapshot)
            reporter.inform(f"resuming from iteration {snapshot.iteration:,}")
        if settings.method.follows_theory:
            job.method.tuning = job.plan.first  # stop.accuracy may have changed
        del snapshot
        with world.together():
            journal.open(settings, lambda: draw(loaded.schedule), loop.state.guard.watch.events)
        try:
            ending = loop.run()
        finally:
            journal.close()
        model = save_results(job, loop, ending, folder, journal)
    return Result(ending.status, ending.message, model, journal.history, path)


def _describe(supplied: Supplied) -> str:
    """Tells one custom loss or method from another, as far as names and plain values can."""
    parts = [supplied.method.__qualname__] if supplied.method else []
    if supplied.loss:
        values = {k: v for k, v in vars(supplied.loss).items() if isinstance(v, int | float | str)}
        parts.append(f"{type(supplied.loss).__qualname__}{values}")
    return ", ".join(parts)


def _introduce(job: Job, path: Path) -> str:
    loaded, problem = job.loaded, job.problem
    processes = "1 process" if loaded.world.size == 1 else f"{loaded.world.size} processes"
    agents = "1 agent" if problem.agents == 1 else f"{problem.agents:,} agents"
    return (
        f"{loaded.settings.method.name}, {loss_name(job)} loss, "
        f"{problem.shards.total_rows:,} rows x {loaded.data.encoding.width:,} features, "
        f"{agents} in {processes} on {loaded.layout.device.type}\n"
        f"watch: tensorboard --logdir {path}"
    )
