"""How the preconditioned method is set up, and what it does at a check."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Tuning
from dsagd.methods.preconditioned import (
    Preconditioned,
    PreconditionedAtOnePoint,
    end_of_stage,
    rank_for,
)
from dsagd.methods.rules import Need, Rules
from dsagd.methods.sketch import SUMS
from dsagd.problems.evaluation import Evaluation
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem
from dsagd.topology.spectrum import Polynomial


@dataclass
class _Record:
    objective: float = math.inf
    """The lowest."""
    gap_bound: float = math.inf
    """When it last halved."""
    gained_at: int = 0
    """The last check at which either did better than rounding could."""
    checked_at: int = 0
    failures: int = 0
    """Stages in a row that were undone."""


@dataclass(frozen=True)
class _Stuck(Evaluation):
    @property
    def at_limit(self) -> bool:
        return True


class PreconditionedRules(Rules[Preconditioned]):
    method, guard = Preconditioned, "none"
    handles = frozenset({Need.L1, Need.NO_L2, Need.ONE_WAY, Need.CUSTOM_LOSS})
    finest = 1e-8
    form = "with a diagonal and low-rank preconditioner"

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.l2 or problem.l1:
            return None
        return "has no proof with problem.l2=0, unless problem.l1 is set"

    @classmethod
    def workspace(cls, problem: Problem) -> int:
        return 8 * 8 * problem.width * rank_for(problem)

    def tune(self) -> Tuning:
        situation, spectrum = self.situation, self.situation.spectrum
        rounds = situation.settings.gossip_rounds
        polynomial: Polynomial = "chebyshev" if situation.chebyshev else "plain"
        if spectrum.directed or (spectrum.static and not isinstance(rounds, int)):
            return Tuning(None, None, "plain", 1.0, 0.0)
        if not isinstance(rounds, int):
            # An agent's own Hessian can be n times the mean's, and momentum adds to that.
            rounds = spectrum.rounds_for(0.2 / len(situation.sizes), polynomial)
        return Tuning(None, rounds, polynomial, 1.0, 0.0)

    def build(self, oracle: Oracle, gossip: Mixer) -> Preconditioned:
        problem = self.situation.problem
        if self.first.gossip_rounds:
            return Preconditioned(oracle, gossip, self.first, problem)
        if problem.block > 1:
            shards = replace(problem.shards, sizes=np.array([len(problem.targets)]))
            rest = problem.outputs, problem.l2, problem.layout, problem.l1, problem.free
            problem = Problem(shards, 1, problem.loss, *rest)
        return PreconditionedAtOnePoint(oracle, gossip, self.first, problem)

    def start_at(self, method: Preconditioned, point: Tensor) -> None:
        method.restart(point)

    def shared(self, method: Preconditioned) -> dict[str, Tensor]:
        return {name: getattr(method, name) for name in method.shared}

    def cap(self) -> int:
        return 30_000 if self.situation.accuracy else 500

    def warnings(self) -> list[str]:
        keys = ["batch_size", "smoothness", "strong_convexity"]
        if not self.first.gossip_rounds:
            keys += ["gossip_rounds", "chebyshev"]
        settings = self.situation.settings
        given = [key for key in keys if getattr(settings, key) not in ("auto", "full")]
        return [f"method.{key} has no effect on the preconditioned method" for key in given]

    def expected_iterations(self) -> float:
        """Nothing that is known beforehand tells more than what is usual."""
        return 200 if self.situation.accuracy else math.inf

    def exact_sums(self, iterations: int) -> tuple[int, int]:
        problem, stages, end = self.situation.problem, 1, 0
        while (end := end_of_stage(end)) <= iterations:
            stages += 1
        means = stages + (stages if self.first.gossip_rounds else iterations)
        scores = problem.layout.zeros(1, problem.outputs)
        sketches = 1 if problem.loss.local_curvature(scores) is None else stages
        sketched = sketches * problem.width * (rank_for(problem) + SUMS)
        return means + stages + sketches * SUMS, means * problem.dimension + sketched

    def evaluate(self, method: Preconditioned) -> Evaluation:
        now, record = super().evaluate(method), _Record(**method.record)
        now = replace(now, gap_bound=min(now.gap_bound, now.objective))  # since f* ≥ 0
        is_stuck = record.checked_at > 1.5 * record.gained_at + 300
        return _Stuck(**vars(now)) if is_stuck else now

    def iteration_cost(self, tuning: Tuning) -> float:
        problem = self.situation.problem
        return 200 + 0.02 * problem.dimension + 0.2 * problem.shards.total_rows * problem.outputs

    def next_check(self, iteration: int, tuning: Tuning) -> int:
        return end_of_stage(iteration)

    def react(self, method: Preconditioned, iteration: int, now: Evaluation) -> None:
        """Undo a stage that lost ground. Usually its momentum did, or rows that M has now met."""
        record = _Record(**method.record)
        rounding = 20 * torch.finfo(method.x.dtype).eps * now.objective
        if now.objective - rounding <= record.objective:
            if now.objective + rounding < record.objective or now.gap_bound < record.gap_bound / 2:
                record.gained_at = iteration
                record.gap_bound = min(now.gap_bound, record.gap_bound)
            record.objective, record.failures = min(now.objective, record.objective), 0
            method.best.copy_(now.mean)
            method.widen(max(1.0, method.margin / 1.2))
        else:
            record.failures += 1
            if record.failures > 1:
                method.widen(2 * method.margin)
            method.restart(method.best)
        record.checked_at = iteration
        method.record = vars(record)
