"""The accelerated tracked method with a preconditioner: `auto`'s choice for wide problems."""

import math
from time import perf_counter
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.metric import Metric, cheapest_shift
from dsagd.methods.sketch import sketch
from dsagd.problems.exact import Array
from dsagd.problems.losses import Softmax
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem

_EARLY_ENDS = (5, 10, 20, 30, 40, 50, 60, 75, 90, *range(105, 200, 20), *range(200, 401, 25))
_NUMBERS = ("age", "flatness", "margin", "is_new", "record")
_HUGE = 1e100
_DAMPING = 0.45
"""A move is never wholly along the slowest direction, so μ/L is below what it shows."""
_HEADROOM, _FORGETTING = 1.5, 4.0
"""M allows a row this much more curvature than it has shown, and forgets this much a stage."""


def end_of_stage(iteration: int) -> int:
    """The first iteration after this one at which the metric is new and the run is checked."""
    if iteration >= 400:
        return iteration - iteration % 50 + 50
    return next(end for end in _EARLY_ENDS if end > iteration)


def rank_for(problem: Problem) -> int:
    """Of the metric's low-rank part: what costs about as much as a gradient of sparse rows."""
    width = problem.width
    affordable = min(16, math.isqrt(2**24 // width)) if problem.l1 else min(64, 2**22 // width)
    return min(width, max(6, affordable))


class Preconditioned(Method):
    """Nesterov's method in a metric M that bounds the Hessian where the run has lately been:

    z  = mix(z + d - d_previous),   d = y - M⁻¹ g(y)        z tracks the agents' mean of d
    x' = the minimum of |x' - z|²_M / 2 + l1|x'|₁           exact zeros; z itself without l1
    y  = x' + β (x' - x)

    The last iteration of each stage fits M anew, and takes the exact mean in place of gossip. It
    also measures f's curvature along the last move, in M's terms. Slow directions make up most of
    a move, so that figure stands in for μ/L in β = (1 - √(μ/L)) / (1 + √(μ/L)).
    """

    saved: ClassVar[tuple[str, ...]] = ("x", "y", "before", "lag", "bias", *_NUMBERS)
    saved_per_row = ("bends", "peaks", "scores", "slopes")
    shared: ClassVar[tuple[str, ...]] = ("best", "diagonal", "factor")
    """What a checkpoint keeps that is the same for all agents."""

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning, problem: Problem) -> None:
        super().__init__(oracle, gossip, tuning)
        self._problem = problem
        self._copies = len(self.x) // problem.block
        """The agents for which each row of y stands."""
        self.y, self.before, self.lag = problem.zeros(), problem.zeros(), problem.zeros()
        """`before` is the y before, and `lag` is z - d."""
        self.bias = problem.zeros()
        """Each agent's gradient less the mean, when that was last known exactly."""
        self.age, self.flatness, self.margin, self.is_new = 0, 0.0, 1.0, True
        """Iterations since the momentum was last stopped; μ/L; M's multiplier; just restarted."""
        self.best = torch.zeros_like(self.x[0])
        self.record: dict[str, Any] = {}
        """What the checks have seen."""
        self.scores, self.slopes = oracle.blank_memory(), oracle.blank_memory()
        self.peaks = torch.zeros_like(problem.targets)
        """The most curvature that each row's loss has shown between iterations of this stage."""
        self.bends = self.peaks + problem.loss.curvature
        """The curvature that M allows each row."""
        self.diagonal = torch.zeros(problem.width, 1, dtype=torch.float64, device="cpu")
        self.factor = self.diagonal.new_zeros(problem.width, rank_for(problem))
        self._metric: Metric | None = None
        self._l1 = self.x.new_full((problem.width,), problem.l1, dtype=torch.float64)
        self._l1[-1] *= not problem.free

    def step(self, iteration: int) -> None:
        x, y = self.x[: len(self.y)], self.y
        is_exact = self.is_new or end_of_stage(iteration) == iteration + 1
        gradient = self._gradient(y, refit=is_exact)
        z = self._mean_descent(y, gradient, is_exact)
        new = self.metric.shrink(z, self._l1, near=x) if self._problem.l1 else z
        if is_exact and self._problem.l1 and type(self._problem.loss) is Softmax:
            shift = cheapest_shift(new, self._problem.outputs, self._problem.penalty)
            x, new = x - shift, new - shift
        root = math.sqrt(self.flatness)
        beta = min(self.age / (self.age + 3), (1 - root) / (1 + root))
        self.y, self.before = torch.lerp(x, new, 1 + beta, out=self.before), y
        self.x = new.expand_as(self.x)
        self.age, self.is_new = self.age + 1, False

    def restart(self, point: Tensor) -> None:
        """Put every agent at `point`, at rest."""
        self.x = point.repeat(len(self.x), 1)
        self.y.copy_(point)
        self.age, self.is_new = 0, True

    def widen(self, margin: float) -> None:
        if margin != self.margin:
            self.margin, self._metric = margin, None

    @property
    def metric(self) -> Metric:
        if self._metric is None:
            diagonal, factor = self.diagonal * self.margin, self.factor * math.sqrt(self.margin)
            self._metric = Metric(diagonal, factor, self.x)
        return self._metric

    def _mean_descent(self, y: Tensor, gradient: Tensor, is_exact: bool) -> Tensor:
        if is_exact:
            # The agents' own gradients stay large at the optimum, and M⁻¹ would round them badly.
            torch.sub(gradient, self._mean(gradient), out=self.bias)
        own = self.metric.descend(y, gradient.sub_(self.bias))
        z = self._mean(own).repeat(len(y), 1) if is_exact else self.mix(self.lag.add_(own))
        torch.sub(z, own, out=self.lag)
        return z

    def _gradient(self, y: Tensor, refit: bool) -> Tensor:
        began, problem = perf_counter(), self._problem
        scores = problem.all_rows.scores(y)
        slopes = problem.loss.derivative(scores, problem.targets)
        gradient = y * problem.l2
        if problem.free:
            gradient[:, -problem.outputs :] = 0
        share = self.gossip.schedule.agents / (self._copies * problem.shards.total_rows)
        problem.all_rows.accumulate(problem.weighted(slopes * share), gradient)
        moved, work = scores - self.scores, None
        if not self.is_new:
            # A row can jump over its loss's bend, so what counts is the secant.
            work = torch.linalg.vecdot(slopes - self.slopes, moved)[:, None]
            secants = work / moved.square_().sum(1, keepdim=True).add_(1e-2)
            torch.maximum(self.peaks, secants, out=self.peaks)
        self.scores, self.slopes = scores, slopes
        self.oracle.count_pass(perf_counter() - began)
        if refit:
            if work is not None:
                self._measure_flatness(y - self.before, problem.weighted(work))
            self._refit()
        return gradient

    def _measure_flatness(self, move: Tensor, work: Tensor) -> None:
        problem, weight = self._problem, self._copies / self.gossip.schedule.agents
        covered = move if problem.penalised is None else move * problem.penalised
        curved = float(work.sum()) / problem.shards.total_rows
        curved += weight * problem.l2 * float(covered.square().sum())
        curved, allowed = self._total(np.array([curved, weight * self.metric.squared_norm(move)]))
        ratio = float(curved / allowed) if allowed > 0 else 0.0
        self.flatness = min(max(ratio, 0.0), 1.0) * _DAMPING

    def _refit(self) -> None:
        problem, bound = self._problem, self._problem.loss.curvature
        here = problem.loss.local_curvature(self.scores)
        if here is not None:
            wanted = _HEADROOM * torch.maximum(here[:, None], self.peaks).nan_to_num_(bound)
            kept = self.bends if self.is_new and self.diagonal.any() else self.bends / _FORGETTING
            self.bends = torch.maximum(wanted, kept).clamp_(1e-30, bound)
            self.peaks.zero_()
        if here is not None or not self.diagonal.any():
            bends = self.bends[:, 0].double().cpu().numpy()
            floor = max(torch.finfo(self.x.dtype).eps ** 0.6, 1e-6 if problem.l1 else 0)
            before = self.diagonal, self.factor
            self.diagonal, self.factor = sketch(
                self.oracle.exact, bends, problem.penalty, before, floor, self._total
            )
        self._metric = None

    def _mean(self, values: Tensor) -> Tensor:
        """[1, dimension]: exactly, over all agents."""
        agents = self.gossip.schedule.agents
        own = values[0] if len(values) == 1 else values.sum(0, dtype=torch.float64)
        total = self._total(own.double().cpu().numpy() * (self._copies / agents))
        return torch.from_numpy(total).to(values)[None]

    def _total(self, part: Array) -> Array:
        """A stage that overflows must be undone at its check, not taken for a broken message."""
        if not np.isfinite(part.sum()):
            part = np.nan_to_num(part, True, _HUGE, _HUGE, -_HUGE)
        total: Array = self.gossip.reduce(part, np.zeros(0))[0]
        return total


class PreconditionedAtOnePoint(Preconditioned):
    """On a fixed graph an exact mean takes fewer rounds than gossip that is good enough.

    Tracking is then exact, all agents hold one y, and a process can treat its rows as one agent's.
    """

    saved = ("x", *_NUMBERS)
    shared = (*Preconditioned.shared, "y", "before")

    def _mean_descent(self, y: Tensor, gradient: Tensor, is_exact: bool) -> Tensor:
        z = self.metric.descend(y, self._mean(gradient))
        # Hosts round differently, and nothing else would draw them back together.
        return self._mean(z) if is_exact else z
