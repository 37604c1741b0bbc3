"""Newton's method on exact sums along the graph."""

import math
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsagd.errors import InputError
from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.line_search import best_length
from dsagd.methods.newton_review import Standing, review
from dsagd.methods.rules import Need, Rules
from dsagd.problems import curvature
from dsagd.problems.evaluation import Evaluation
from dsagd.problems.exact import Array
from dsagd.problems.expansion import Expansion, expand
from dsagd.problems.losses import Curved
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem
from dsagd.problems.quadratic import Quadratic

_AFFORDABLE, _LARGEST = 2048, 8192
"""Coefficients: the most for which `auto` chooses it, and the most that it takes at all."""
_ROWS_PER_COEFFICIENT = 24
"""In a sampled Hessian. Its error then costs less than the loss's own change of curvature."""
_HUGE = 1e300


class Newton(Method):
    """All agents hold one x. Each iteration is

    d = the minimum of  gᵀd + dᵀHd/2 + l1|x + d|₁
    x = x + t d, with t from 1 to 1.5 if that lowers f, or else the best t of a line search
    f, g, H = one exact sum of the agents' own at the new x, which also proves its gap

    Far from the minimum, and with many rows, H comes from a sample of them.
    """

    saved = ("x", "direction", "diagonal", "standing")

    def __init__(
        self, oracle: Oracle, gossip: Mixer, tuning: Tuning, accuracy: float | None = None
    ) -> None:
        super().__init__(oracle, gossip, tuning)
        self._rows, self._penalty, self._accuracy = oracle.exact, oracle.penalty, accuracy
        # A checkpoint holds tensors by agent, though here all agents have the same.
        self.direction = torch.zeros(self.x.shape, dtype=torch.float64, device="cpu")
        self.diagonal = self.direction.new_zeros(len(self.x), self._rows.width)
        """The last Hessian's, by feature."""
        self.standing: dict[str, Any] | None = None
        """The fields of `Standing`."""
        self._constant_hessian: Array | None = None

    def step(self, iteration: int) -> None:
        before, here = self.opened(), self._host(self.x)
        direction = self._host(self.direction)
        is_done = self._accuracy is None and before.decrement < 1e-20 * before.objective
        if is_done or before.stalls > 3:
            return  # only rounding is left, which must not decide what a run costs
        at = self._visit(here + direction, iteration + 1, before.next_is_exact)
        is_whole = self._is_quadratic or before.accepts(at.loss + self._penalty.value(at.point))
        if not is_whole:
            length = best_length(self._rows, self._penalty, here, direction, self._reduce)
            at = self._visit(here + length * direction, iteration + 1, is_exact=True)
        self._adopt(at, before, is_whole)

    def opened(self) -> Standing:
        """Where the run stands. The first call measures the starting point."""
        if self.standing is None:
            start = self._host(self.x)
            if start.shape[1] > 1 and not self._penalty.l1:
                start = start - start.mean(1, keepdims=True)
            is_exact = bool(start.any()) or not self._samples()
            at = self._visit(start, 0, is_exact)
            # Where all scores are 0, every class is equally likely. A worse start is no use.
            chance = math.inf if self._is_quadratic else math.log(max(start.shape[1], 2))
            if start.any() and at.loss + self._penalty.value(at.point) > chance:
                at = self._visit(np.zeros_like(start), 0, is_exact)
            if max(at.loss, at.hessian.max()) >= _HUGE:
                raise InputError("the data overflows float64; set data.scale")
            self._adopt(at, None)
        return Standing(**self.standing or {})

    def _visit(self, point: Array, iteration: int, is_exact: bool) -> Expansion:
        began, gossiped = perf_counter(), self.gossip.seconds
        # The figures must be those of the model that is saved.
        point = torch.from_numpy(point).to(self.x.dtype).double().numpy()
        scores = self._rows.scores(point)
        hessian = self._constant_hessian
        if hessian is None:
            sampled = None if is_exact else self._sample(scores, iteration)
            hessian = curvature.hessian_at(self._rows, scores) if sampled is None else sampled
        if self._is_quadratic:
            self._constant_hessian = hessian
        at = expand(self._rows, point, scores, hessian, is_exact, self._reduce)
        if not is_exact and iteration == 0:
            curvature.restore_rare_columns(at.hessian, at.columns, self._loss)
        self.oracle.count_pass(perf_counter() - began - (self.gossip.seconds - gossiped))
        return at

    def _adopt(self, at: Expansion, before: Standing | None, is_whole: bool = True) -> None:
        model = Quadratic(at, self._penalty)
        if at.is_exact and (self._penalty.l2 or not self._penalty.l1) and model.factors.flat.size:
            model.sharpen(partial(self._project, self._rows.scores(at.point)))
        direction, pull = model.minimise()
        standing = review(model, direction, pull, self._rows, self._reduce, before, self._accuracy)
        # Only a whole step lands on l1's zeros.
        standing.is_final &= is_whole or not self._penalty.l1 or standing.stalls > 0
        self.standing = vars(standing)
        # Softmax's curvature rises at first, and so did that along a step that had to be shortened.
        if is_whole and (before or at.point.shape[1] == 1):
            direction = direction * self._stretch(direction.reshape(at.point.shape), standing)
        self.x.copy_(torch.from_numpy(at.point.ravel()))
        self.direction.copy_(torch.from_numpy(direction))
        self.diagonal.copy_(torch.from_numpy(model.diagonal))

    def _stretch(self, step: Array, now: Standing) -> float:
        """The loss flattens along a step that gains much of it, so the best length is above 1.

        It is often near 1 + √(ν²/f). Going too far costs more than stopping short, so halve that.
        """
        if self._is_quadratic or self._penalty.l1 or not now.decrement:
            return 1.0
        loss_share = max(0, 1 - 2 * self._penalty.value(step) / now.decrement)
        return 1 + loss_share * math.sqrt(now.decrement / max(now.objective, now.decrement)) / 2

    def _project(self, scores: Array, basis: Array) -> Array:
        own = curvature.projected_hessian(self._rows, scores, basis)
        return self._reduce(own.ravel(), np.zeros(0))[0].reshape(own.shape)

    def _samples(self) -> bool:
        """Whether sampling saves time. Without l2, a row that is missed could leave no inverse."""
        rows, dimension = self._rows.shards.total_rows, self.x.shape[1]
        is_costly = rows * dimension**2 > 1e8 and rows > 3 * _ROWS_PER_COEFFICIENT * dimension
        return is_costly and self._penalty.l2 > 0 and not self._is_quadratic

    def _sample(self, scores: Array, iteration: int) -> Array:
        rows = self._rows
        if iteration == 0:
            chances = rows.shares * (_ROWS_PER_COEFFICIENT * self.x.shape[1])
        else:
            diagonal = np.maximum(self.diagonal[0].numpy(), 1e-300)
            chances = _ROWS_PER_COEFFICIENT * curvature.leverages(rows, scores, diagonal)
        return curvature.sampled_hessian(rows, scores, chances, self.oracle.draws(iteration))

    def _reduce(self, sums: Array, maxima: Array) -> tuple[Array, Array]:
        """A step that overflows must be rejected, not taken for a broken message."""
        parts = [
            part if np.isfinite(part).all() else np.nan_to_num(part, True, _HUGE, _HUGE, -_HUGE)
            for part in (sums, maxima)
        ]
        totals = self.gossip.reduce(*parts)
        return totals[0], totals[1]

    def _host(self, state: Tensor) -> Array:
        return state[0].double().cpu().numpy().reshape(self._rows.width, -1).copy()

    @property
    def _loss(self) -> Curved:
        assert isinstance(self._rows.loss, Curved)
        return self._rows.loss

    @property
    def _is_quadratic(self) -> bool:
        return self._loss.is_quadratic


@dataclass(frozen=True)
class _Proven(Evaluation):
    is_final: bool = False
    stalls: int = 0

    @property
    def at_limit(self) -> bool:
        return self.stalls >= 3

    def proves(self, accuracy: float) -> bool:
        return self.is_final and self.gap_bound <= accuracy


class RULES(Rules[Newton]):
    method, guard = Newton, "none"
    handles = frozenset({Need.L1, Need.NO_L2, Need.ONE_WAY})
    finest = 1e-14

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.dimension <= _LARGEST:
            return None
        return f"would need a Hessian of {problem.dimension:,} rows; the limit is {_LARGEST:,}"

    @classmethod
    def drawback(cls, problem: Problem) -> str | None:
        if problem.dimension <= _AFFORDABLE or not (problem.l2 or problem.l1):
            return None
        return f"would send a Hessian of {problem.dimension:,} rows, and pays up to {_AFFORDABLE:,}"

    @classmethod
    def workspace(cls, problem: Problem) -> int:
        return 10 * 8 * problem.dimension**2

    def tune(self) -> Tuning:
        return Tuning(None, None, "plain", 0.0, self.situation.problem.l2)

    def build(self, oracle: Oracle, gossip: Mixer) -> Newton:
        return Newton(oracle, gossip, self.first, self.situation.accuracy)

    def cap(self) -> int:
        return 300 if self.situation.accuracy else 30

    def warnings(self) -> list[str]:
        settings = self.situation.settings
        keys = ("batch_size", "gossip_rounds", "chebyshev", "smoothness", "strong_convexity")
        given = [key for key in keys if getattr(settings, key) not in ("auto", "full")]
        return [f"method.{key} has no effect on newton" for key in given]

    def expected_iterations(self) -> float:
        loss = self.situation.problem.loss
        return 1 if isinstance(loss, Curved) and loss.is_quadratic else 7

    def exact_sums(self, iterations: int) -> tuple[int, int]:
        size = self.situation.problem.dimension
        return iterations + 1, (iterations + 1) * (size * (size + 1) // 2 + 5 * size)

    def evaluate(self, method: Newton) -> Evaluation:
        now = method.opened()
        mean = method.x[0].clone()
        return _Proven(mean, now.objective, now.gap_bound, is_final=now.is_final, stalls=now.stalls)

    def iteration_cost(self, tuning: Tuning) -> float:
        problem = self.situation.problem
        return 500 + 3e-5 * problem.dimension**2 * (problem.shards.total_rows + problem.dimension)

    def next_check(self, iteration: int, tuning: Tuning) -> int:
        return iteration + 1
