"""Setting a run up: the problem, its constants, the plan and the method."""

from dataclasses import dataclass
from time import perf_counter

import torch

from dsagd.errors import InputError
from dsagd.gossip.compression import make_mixer
from dsagd.methods.base import Method
from dsagd.methods.situation import Situation
from dsagd.planning.choice import Choice, choose
from dsagd.planning.plan import Plan, make_plan
from dsagd.problems.losses import Curved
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
    is_warm: bool
    """Whether the method starts elsewhere than at zero."""
    setup_seconds: float

    @property
    def method_name(self) -> str:
        return self.plan.choice.name

    @property
    def accuracy(self) -> float | None:
        """`stop.accuracy`, with `auto` as a number."""
        return self.plan.situation.accuracy


def set_up(loaded: Loaded) -> Job:
    began = perf_counter()
    settings, world, data, ledger = loaded.settings, loaded.world, loaded.data, loaded.ledger
    with world.together():
        problem, test = _problems(loaded)
        choice = choose(settings.method, problem, loaded.schedule, loaded.supplied.method)
        if workspace := choice.rules.workspace(problem):
            require_memory(
                problem.block, problem.width, problem.outputs, problem.layout, 0, workspace
            )
        start = loaded.supplied.start(data) if loaded.supplied.start else None
    accuracy = _accuracy(loaded, problem, choice)
    gossip = make_mixer(
        loaded.schedule,
        loaded.spectrum,
        loaded.owners,
        world.rank,
        world.transport,
        settings.method.compression,
        (choice.rules.method.vectors_per_message, problem.dimension),
        loaded.layout.device,
    )
    situation = Situation(settings.method, accuracy, problem, ledger, gossip.spectrum, data.sizes)
    plan = make_plan(situation, settings.stop.iterations, choice)
    plan.warnings.extend(_scale_warnings(accuracy, data.target_variance))
    oracle = Oracle(problem, loaded.block, data.sizes, settings.seed)
    method = plan.rules.build(oracle, gossip)
    ledger.now = lambda: method.gossip.rounds
    if start is not None:
        plan.rules.start_at(method, loaded.layout.values(start.ravel()))
    return Job(loaded, problem, test, plan, method, start is not None, perf_counter() - began)


def _problems(loaded: Loaded) -> tuple[Problem, Problem | None]:
    data, loss, layout, given = loaded.data, loaded.loss, loaded.layout, loaded.settings.problem
    l2 = 1 / data.total_weight if given.l2 == "auto" else given.l2
    free = given.intercept == "free"
    if free and not isinstance(loss, Curved):
        raise InputError(
            "problem.intercept=free has no proof for a custom loss; use problem.intercept=true"
        )
    outputs = loss.outputs(len(data.encoding.classes or ()))
    rows = max(len(shards.targets) for shards in (data.train, data.test) if shards)
    require_memory(len(loaded.block), data.encoding.width, outputs, layout, rows)
    problem = Problem(data.train, loaded.schedule.agents, loss, outputs, l2, layout, given.l1, free)
    return problem, Problem(data.test, 1, loss, outputs, l2, layout) if data.test else None


def _accuracy(loaded: Loaded, problem: Problem, choice: Choice) -> float | None:
    """`auto` is a share of what a constant model loses: as small as the method gets cheaply."""
    given = loaded.settings.stop.accuracy
    if given != "auto":
        return given
    share, precision = choice.rules.finest, torch.finfo(problem.layout.dtype).eps
    if problem.l1 and not problem.l2:
        share = max(share, 1e-9)  # that proof is linear in the gradient, not quadratic
    share = max(share, 1e-8 if problem.layout.dtype == torch.float32 else 0)
    variance, mean = loaded.data.target_variance, loaded.data.target_mean
    if variance is None or mean is None:
        return share
    # No model can be stored more finely than its scores are rounded.
    rounding = (100 * precision) ** 2 * (variance + mean**2)
    return max(share * (variance if problem.free else variance + mean**2), rounding, 1e-300)


def _scale_warnings(accuracy: float | None, variance: float | None) -> list[str]:
    if not accuracy or not variance or accuracy < variance / 200:
        return []
    return [
        f"stop.accuracy={accuracy:g} is coarse for labels whose variance is {variance:.2g}: a "
        "model that has learnt little will pass. Set stop.accuracy=auto"
    ]
