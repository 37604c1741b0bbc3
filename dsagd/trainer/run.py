"""One run from its settings to its results: set up, resume, loop and save."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import torch

from dsagd.config.settings import Settings
from dsagd.files import user_path
from dsagd.gossip.world import World
from dsagd.runs.checkpoints import Checkpoints, Snapshot
from dsagd.runs.folder import RunFolder, claim_folder
from dsagd.runs.journal import Journal
from dsagd.runs.metrics import Metrics, Status
from dsagd.runs.model import Model
from dsagd.topology.picture import draw
from dsagd.topology.schedule import fingerprint
from dsagd.trainer.inputs import Loaded, Supplied, load_inputs
from dsagd.trainer.job import Job, set_up
from dsagd.trainer.loop import Loop
from dsagd.trainer.memory import naming_shortages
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


class FolderRecorder:
    """Keeps the metrics on disk before each checkpoint that follows them."""

    def __init__(self, journal: Journal, checkpoints: Checkpoints, world: World) -> None:
        self.record, self.note, self.flush = journal.record, journal.note, journal.flush
        self._journal, self._checkpoints, self._world = journal, checkpoints, world

    def save(self, snapshot: Snapshot) -> None:
        with self._world.together():
            self._journal.flush(durable=True)
        self._checkpoints.save(snapshot)


@torch.inference_mode()
@naming_shortages()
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
    identity = identify(loaded)
    own_parts = _describe(supplied)
    extra = str(identity) + own_parts if any(vars(supplied).values()) else ""
    # Every process takes part in this, whether or not its host was given an `output`.
    default = f"runs/{name}-{world.announce(loaded.settings.digest(extra))}"
    path = user_path(settings.output or default)
    identity["the loss or method passed from Python"] = own_parts
    job = set_up(loaded)
    with claim_folder(path, loaded.settings, world) as folder:
        report_data(loaded, reporter)
        introduce(job, path, reporter)
        checkpoints = Checkpoints(folder, world, loaded.block, loaded.data.sizes, identity)
        loop, journal = resume(job, folder, checkpoints, reporter, watch_signals)
        with closing(journal):
            ending = loop.run()
        model = save_results(job, loop, ending, folder, journal)
    return Result(ending.status, ending.message, model, journal.history, path)


def report_data(loaded: Loaded, reporter: Reporter) -> None:
    for note in loaded.data.notes:
        reporter.inform(note)
    for warning in loaded.data.warnings:
        reporter.warn(warning)


def identify(loaded: Loaded) -> dict[str, str]:
    """Digests of what the settings only name, and what a resumed run must find unchanged."""
    return {"the training data": loaded.data.fingerprint, "the graph": fingerprint(loaded.schedule)}


def resume(
    job: Job,
    folder: RunFolder,
    checkpoints: Checkpoints,
    reporter: Reporter,
    watch_signals: Callable[[], Callable[[], bool]],
) -> tuple[Loop, Journal]:
    """A loop at the newest checkpoint, or at the start. Only now does the folder's run change."""
    loaded, world = job.loaded, job.loaded.world
    snapshot = checkpoints.load(reporter.warn)
    with world.together():
        if snapshot is None:
            folder.start_anew(reporter.warn)
        journal = Journal(folder, snapshot.iteration if snapshot else 0)
    world.settle()
    loop = Loop(job, FolderRecorder(journal, checkpoints, world), reporter, watch_signals())
    if snapshot:
        loop.state.restore(snapshot)
        reporter.inform(f"resuming from iteration {snapshot.iteration:,}")
    if loaded.settings.method.follows_theory:
        job.method.tuning = job.plan.first  # stop.accuracy may have changed
    with world.together():
        folder.begin(loaded.settings)
        journal.open(loaded.settings, lambda: draw(loaded.schedule), loop.state.guard.watch.events)
    world.settle()
    return loop, journal


def _describe(supplied: Supplied) -> str:
    """Tells one custom loss or method from another, as far as names and plain values can."""
    parts = [supplied.method.__qualname__] if supplied.method else []
    if supplied.loss:
        values = {k: v for k, v in vars(supplied.loss).items() if isinstance(v, int | float | str)}
        parts.append(f"{type(supplied.loss).__qualname__}{values}")
    return ", ".join(parts)


def introduce(job: Job, path: Path, reporter: Reporter) -> None:
    loaded, problem = job.loaded, job.problem
    processes = "1 process" if loaded.world.size == 1 else f"{loaded.world.size} processes"
    agents = "1 agent" if problem.agents == 1 else f"{problem.agents:,} agents"
    reporter.inform(
        f"{job.method_name}, {loss_name(job)} loss, "
        f"{problem.shards.total_rows:,} rows x {loaded.data.encoding.width:,} features, "
        f"{agents} in {processes} on {loaded.layout.device.type}"
    )
    if job.method_name != "newton":  # which is over in a few iterations
        reporter.inform(f"watch: tensorboard --logdir {path}")
    for warning in job.plan.warnings:
        reporter.warn(warning)
