"""Setting a run up: the problem, its constants, the plan and the method."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from dsagd.errors import InputError
from dsagd.gossip.handshake import shared_spectrum
from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method
from dsagd.methods.tracked_dsagd import TrackedDSAGD
from dsagd.planning.plan import Plan, make_plan
from dsagd.planning.situation import Situation
from dsagd.problems.constants import Constants
from dsagd.problems.evaluation import evaluate
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem
from dsagd.trainer.inputs import Loaded
from dsagd.trainer.memory import require_memory


@dataclass(frozen=True)
class Job:
    loaded: Loaded
    problem: Problem
    test: Problem | None
    plan: Plan
    method: Method
    setup_seconds: float


def set_up(loaded: Loaded) -> Job:
    began = perf_counter()
    settings, world, data, layout = loaded.settings, loaded.world, loaded.data, loaded.layout
    agents, l2 = loaded.schedule.agents, settings.problem.l2
    with world.together():
        outputs = loaded.loss.outputs(len(data.encoding.classes or ()))
        require_memory(len(loaded.block), data.encoding.width, outputs, layout)
        problem = Problem(data.train, agents, loaded.loss, outputs, l2, layout)
        test = Problem(data.test, 1, loaded.loss, outputs, l2, layout) if data.test else None
    spectrum = shared_spectrum(world, loaded.schedule)
    constants, start = Constants(problem, world), evaluate(problem, problem.zeros(), world)
    if not start.finite or not np.isfinite(constants.mean_squared_norm):
        raise InputError(f"the data overflows {settings.dtype}; set data.scale")
    situation = Situation(
        settings.method, settings.stop.accuracy, problem, constants, spectrum, data.sizes, start
    )
    plan = make_plan(situation, settings.stop.iterations)
    oracle = Oracle(problem, loaded.block, data.sizes, settings.seed)
    gossip = Mixer(loaded.schedule, spectrum, loaded.owners, world.rank, world.transport)
    method = loaded.method_class(oracle, gossip, plan.first)
    if isinstance(method, TrackedDSAGD):
        method.direction = layout.values(constants.leading.direction)
    return Job(loaded, problem, test, plan, method, perf_counter() - began)
