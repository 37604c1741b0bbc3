"""What a run is given: the graph and this process's shards, agreed by all processes."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from dsagd.config.settings import Settings, flatten
from dsagd.data.loading import Data, Request, Task, is_private, load
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.gossip.handshake import agree
from dsagd.gossip.world import World
from dsagd.links.joining import choose_device
from dsagd.methods import METHODS
from dsagd.methods.base import Method
from dsagd.problems.losses import LOSSES, Loss
from dsagd.tensors import Layout
from dsagd.topology.placement import place
from dsagd.topology.schedule import Schedule, build_schedule, fingerprint
from dsagd.trainer.reporter import Reporter
from dsagd.version import __version__

MAX_AGENTS = 1_000_000
_PER_HOST = ("output", "device", "timeout", "data.train", "data.test", "graph.path")
"""Hosts may differ in these; what the files hold is compared instead."""


@dataclass(frozen=True)
class Supplied:
    """What a Python caller gives in place of settings."""

    train: Table | None = None
    test: Table | None = None
    schedule: Schedule | None = None
    loss: Loss | None = None
    method: type[Method] | None = None


@dataclass(frozen=True)
class Loaded:
    """The graph and the data, agreed by all processes."""

    settings: Settings
    """With `agents` as a number."""
    world: World
    layout: Layout
    schedule: Schedule
    owners: NDArray[np.int64]
    """[agents]: each one's rank."""
    data: Data
    loss: Loss
    method_class: type[Method]

    @property
    def block(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.owners == self.world.rank)


def load_inputs(settings: Settings, world: World, supplied: Supplied, reporter: Reporter) -> Loaded:
    if settings.agents == "auto":
        count = supplied.schedule.agents if supplied.schedule else world.size
        settings = settings.model_copy(update={"agents": count})
    agents = int(settings.agents)
    common = {k: v for k, v in flatten(settings.model_dump()).items() if k not in _PER_HOST}
    private = is_private(settings.data.train)
    kinds = {
        "whether data.train has {agent}": private,
        "whether data.test is set": bool(supplied.test or settings.data.test),
        "whether data.test has {agent}": is_private(settings.data.test),
    }
    # A build's tag, such as +cpu, may differ: a host without a GPU can join the others.
    versions = {
        "the dsagd version": __version__,
        "the torch version": torch.__version__.split("+")[0],
    }
    agree(world, versions | common | kinds)

    with world.together():
        layout = Layout(
            choose_device(settings.device, world.local_rank), getattr(torch, settings.dtype)
        )
        if agents > MAX_AGENTS:
            raise InputError(f"agents={agents} is more than the limit of {MAX_AGENTS:,}")
        schedule = supplied.schedule or build_schedule(settings.graph, agents, settings.seed)
        method_class = _choose_method(settings, supplied, schedule)
        owners = place(schedule, world.size, private or is_private(settings.data.test))
        loss = _stated_loss(settings, supplied)
    digests = {
        "the graph schedule": fingerprint(schedule),
        "the agents' places": hash(tuple(owners.tolist())),
    }
    agree(world, digests)

    task: Task = loss.task if loss else "auto"
    block = np.flatnonzero(owners == world.rank).tolist()
    request = Request(settings.data, agents, block, settings.seed, task, settings.problem.intercept)
    data = load(request, world, reporter.loading, supplied.train, supplied.test)
    loss = loss or LOSSES["logistic" if len(data.encoding.classes or ()) == 2 else "softmax"]()
    return Loaded(settings, world, layout, schedule, owners, data, loss, method_class)


def _choose_method(settings: Settings, supplied: Supplied, schedule: Schedule) -> type[Method]:
    name = settings.method.name
    method_class = supplied.method or METHODS.get(name)
    if method_class is None:
        raise InputError("method.name=custom needs dsagd.train(..., method=YourMethod)")
    if schedule.agents != settings.agents:
        raise InputError(f"the schedule has {schedule.agents} agents, but agents={settings.agents}")
    if not schedule.static and (
        method_class.needs_static_graph or settings.method.chebyshev is True
    ):
        who = f"method.name={name}" if method_class.needs_static_graph else "method.chebyshev=true"
        raise InputError(f"{who} needs a static graph, but this one changes (see graph.schedule)")
    return method_class


def _stated_loss(settings: Settings, supplied: Supplied) -> Loss | None:
    name = settings.problem.loss
    if name == "custom" and supplied.loss is None:
        raise InputError("problem.loss=custom needs dsagd.train(..., loss=YourLoss())")
    return supplied.loss or (None if name == "auto" else LOSSES[name]())
