"""What a run is given: the graph and this process's shards, agreed by all processes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from dsagd.config.data import is_private
from dsagd.config.settings import Settings, flatten
from dsagd.data.loading import Data, Request, Task, load
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.gossip.ledger import Ledger
from dsagd.gossip.world import World
from dsagd.links.joining import choose_device
from dsagd.methods.base import Method
from dsagd.problems.losses import LOSSES, Loss
from dsagd.tensors import Layout
from dsagd.topology.placement import place
from dsagd.topology.schedule import Schedule, build_schedule, fingerprint
from dsagd.topology.spectrum import Spectrum, measure
from dsagd.trainer.reporter import Reporter
from dsagd.version import __version__

MAX_AGENTS = 1_000_000
_PER_HOST = ("output", "device", "timeout", "data.train", "data.test", "graph.path")
"""Hosts may differ in these; what the files hold is compared instead."""
_DIGEST_BYTES = 32
"""What agents would send to compare their settings."""


@dataclass(frozen=True)
class Supplied:
    """What a Python caller gives in place of settings."""

    train: Table | None = None
    test: Table | None = None
    schedule: Schedule | None = None
    loss: Loss | None = None
    method: type[Method] | None = None
    start: Callable[[Data], NDArray[np.float64] | None] | None = None
    """Gives a point [dimension] to start from, the same in every process."""
    site: bool = False
    """Each process is one agent whose data is private, and the caller has compared their plans."""


@dataclass(frozen=True)
class Loaded:
    """The graph and the data, agreed by all processes."""

    settings: Settings
    """With `agents` as a number."""
    supplied: Supplied
    world: World
    ledger: Ledger
    layout: Layout
    schedule: Schedule
    spectrum: Spectrum
    owners: NDArray[np.int64]
    """[agents]: each one's rank."""
    data: Data
    loss: Loss

    @property
    def block(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.owners == self.world.rank)


def load_inputs(settings: Settings, world: World, supplied: Supplied, reporter: Reporter) -> Loaded:
    with world.together():
        agents = _count_agents(settings, world, supplied)
        settings = settings.model_copy(update={"agents": agents})
        device = choose_device(settings.device, world.local_rank)
        schedule = supplied.schedule or build_schedule(
            settings.graph,
            agents,
            settings.seed,
            files=settings.data.train if isinstance(settings.data.train, list) else (),
            progress=partial(reporter.loading, "reading the graph"),
        )
        private = is_private(settings.data.train) or is_private(settings.data.test)
        owners = place(schedule, world.size, private or supplied.site)
        loss = _stated_loss(settings, supplied)
        spectrum = None
        if world.rank == 0 or supplied.site:
            spectrum = measure(schedule, partial(reporter.loading, "measuring the graph"))
    ledger = Ledger(world, schedule)
    if not supplied.site:
        spectrum = _compare(world, _facts(settings, supplied, schedule, owners), spectrum)
        ledger.charge(_DIGEST_BYTES)
    assert spectrum is not None

    problem = settings.problem
    request = Request(
        settings.data,
        agents,
        np.flatnonzero(owners == world.rank).tolist(),
        settings.seed,
        task_of(settings, supplied),
        intercept=bool(problem.intercept),
        class_weight=problem.class_weight,
        drop_reference=not (problem.l2 or problem.l1) and bool(problem.intercept),
        discreet=supplied.site,
        names=[world.name(rank) for rank in range(world.size)] if supplied.site else (),
    )
    data = load(request, ledger, reporter.loading, supplied.train, supplied.test)
    by_classes = {0: "least_squares", 2: "logistic"}
    loss = loss or LOSSES[by_classes.get(len(data.encoding.classes or ()), "softmax")]()
    layout = Layout(device, getattr(torch, settings.dtype))
    return Loaded(settings, supplied, world, ledger, layout, schedule, spectrum, owners, data, loss)


def _count_agents(settings: Settings, world: World, supplied: Supplied) -> int:
    agents, files, schedule = settings.agents, settings.data.train, supplied.schedule
    if agents == "auto":
        agents = schedule.agents if schedule else world.size
        if supplied.train and supplied.train.groups is not None:
            agents = int(supplied.train.groups.max()) + 1
        elif isinstance(files, list) and not supplied.site:
            agents = len(files)
    if agents > MAX_AGENTS:
        raise InputError(f"agents={agents} is more than the limit of {MAX_AGENTS:,}")
    if schedule and schedule.agents != agents:
        raise InputError(f"the schedule has {schedule.agents} agents, but agents={agents}")
    return agents


def _facts(
    settings: Settings, supplied: Supplied, schedule: Schedule, owners: NDArray[np.int64]
) -> dict[str, Any]:
    """What all processes must have in common, the likeliest causes first."""
    return {
        "the dsagd version": __version__,
        # A build's tag, such as +cpu, may differ: a host without a GPU can join the others.
        "the torch version": torch.__version__.split("+")[0],
        **{k: v for k, v in flatten(settings.model_dump()).items() if k not in _PER_HOST},
        "whether data.train has a file for each agent": is_private(settings.data.train),
        "whether data.test is set": bool(supplied.test or settings.data.test),
        "whether data.test has a file for each agent": is_private(settings.data.test),
        "the graph schedule": fingerprint(schedule),
        "the agents' places": hash(tuple(owners.tolist())),
    }


def _compare(world: World, facts: dict[str, Any], spectrum: Spectrum | None) -> Spectrum:
    """Rank 0's spectrum travels with the facts, so that all gossip with the same coefficients."""
    shared = world.share([facts, spectrum and vars(spectrum)])
    first, figures = shared[0]
    for rank, (theirs, _) in enumerate(shared):
        for name in {**first, **theirs}:
            if first.get(name) != theirs.get(name):
                raise InputError(
                    f"rank {rank} disagrees with rank 0 on {name}: "
                    f"{theirs.get(name)} against {first.get(name)}"
                )
    return Spectrum(**figures)


def task_of(settings: Settings, supplied: Supplied | None = None) -> Task:
    if loss := _stated_loss(settings, supplied or Supplied()):
        return loss.task
    return "from_labels" if settings.problem.loss == "from_labels" else "auto"


def _stated_loss(settings: Settings, supplied: Supplied) -> Loss | None:
    name = settings.problem.loss
    if name == "custom" and supplied.loss is None:
        raise InputError("problem.loss=custom needs dsagd.train(..., loss=YourLoss())")
    return supplied.loss or (None if name in ("auto", "from_labels") else LOSSES[name]())
