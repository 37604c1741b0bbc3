"""Algorithm 1's outer loop with variance reduction, gradient tracking and deflation."""

import math
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from dsagd.config.method import MethodSettings
from dsagd.gossip.mixer import Mixer
from dsagd.methods.acceleration import blend, coefficients, descend
from dsagd.methods.base import Method, Tuning
from dsagd.methods.preconditioned_rules import PreconditionedRules
from dsagd.methods.retuning import RetuningRules
from dsagd.methods.rules import Need, Rules
from dsagd.methods.situation import Progress
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem

_EXTRA_DEFLATION = 3.0
"""The Hessian's leading direction is only near the data's, so flatten it with room to spare."""


class TrackedDSAGD(Method):
    """Each iteration is Algorithm 1's, with P s in place of the gradient:

    g  = SAGA's estimate at y               no noise at the optimum, so a fixed batch will do
    s  = mix(s) + g - g_previous            no disagreement there, so fixed rounds will do
    P  = I - deflation · d dᵀ               d: the data's leading direction

    Uncentred data is far steeper along d than along any other direction. P flattens it, so that L
    follows the second eigenvalue instead of the first. s travels in the same message as v.
    """

    saved = ("x", "mixed", "previous", "mean", "weight")
    saved_per_row = ("memory",)
    vectors_per_message = 2

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.direction: Tensor | None = None
        """[width]: d"""
        self.mixed = oracle.zeros().repeat(1, 2)
        """[block, 2 * dimension]: u beside mix(s)."""
        self.previous = oracle.zeros()
        self.memory, self.mean = oracle.blank_memory(), oracle.zeros()
        self.weight = 0.0
        self._y, self._message = oracle.zeros(), self.mixed.clone()
        self._u, self._mixed_s = self.mixed.chunk(2, dim=1)
        self._v, self._s = self._message.chunk(2, dim=1)

    def step(self, iteration: int) -> None:
        x, u, tuning = self.x, self._u, self.tuning
        c = coefficients(self.weight, tuning.smoothness, tuning.strong_convexity)
        y = blend(x, u, c, out=self._y)
        g = self.oracle.saga(y, iteration, tuning.batch_size, self.memory, self.mean)
        s = self._s.copy_(self._mixed_s).add_(g).sub_(self.previous)
        descend(u, y, self._deflate(s), c, out=self._v)
        self.mix(self._message, out=self.mixed)
        blend(x, u, c, out=x)
        self.previous, self.weight = g, c.next_weight

    def stop_momentum(self) -> None:
        """Start the acceleration again from A = 0."""
        self._u.copy_(self.x)
        self.weight = 0.0

    def restart(self, point: Tensor) -> None:
        """Put every agent at `point`, at rest, with its memory taken there."""
        self.x.copy_(point)
        self.stop_momentum()
        self.previous = self.oracle.saga(self.x, 0, None, self.memory, self.mean)
        # The agents' own gradients differ widely; the first step must not see them unmixed.
        self._mixed_s.copy_(self.mix(self.mix(self.previous)))

    def _deflate(self, s: Tensor) -> Tensor:
        direction, deflation = self.direction, self.tuning.deflation
        if direction is None or not deflation:
            return s
        if len(direction) == s.shape[1]:
            return s.addr(s.mv(direction), direction, alpha=-deflation)
        by_output = s.view(len(s), len(direction), -1)
        along = (direction @ by_output)[:, None, :]
        return by_output.addcmul(direction[:, None], along, value=-deflation).flatten(1)


class TrackedRules(RetuningRules[TrackedDSAGD]):
    method = TrackedDSAGD
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION})

    @classmethod
    def variant(cls, settings: MethodSettings, problem: Problem) -> type[Rules[Any]]:
        is_wanted = settings.name == "auto" or problem.l1 or not problem.l2
        return PreconditionedRules if is_wanted and settings.compression == "none" else cls

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.l2 and not problem.l1:
            return None
        return "takes problem.l1 or problem.l2=0 only without method.compression"

    def build(self, oracle: Oracle, gossip: Mixer) -> TrackedDSAGD:
        method = super().build(oracle, gossip)
        method.direction = self._direction
        return method

    def retune(self, progress: Progress) -> Tuning:
        situation, settings = self.situation, self.situation.settings
        first, second = situation.constants.leading.first, self._second
        mu, l2 = self.convexity(progress), situation.problem.l2
        curvature, boldness = self.curvature(progress, 1.2), 0.5**progress.caution
        # Once the curvature is at its bound, more caution means less deflation.
        steepest = min(first, second * 2 ** max(0, progress.caution - 2))
        smoothness = (
            curvature * steepest + l2 if settings.smoothness == "auto" else settings.smoothness
        )
        deflation = (
            1 - smoothness / (_EXTRA_DEFLATION * curvature * first + l2) if self._deflates else 0.0
        )

        # Momentum carries a batch's noise for √κ iterations, and the memory must be renewed as
        # fast as the error shrinks.
        root = math.sqrt(smoothness / mu)
        row_norm = max(situation.constants.mean_squared_norm - first + second, second)
        quiet = 2 * root * curvature * row_norm / smoothness
        fresh = 2.5 * int(situation.sizes.sum()) / root
        batch_size = self.batch(max(quiet, fresh) / len(situation.sizes), boldness)

        # An agent steps along its own, steeper, function until gossip corrects it.
        contraction = min(0.25, 0.4 * smoothness / (curvature * self._local_eigenvalue + l2))
        rounds, polynomial = self.gossip(boldness * contraction, lift=False)
        return Tuning(batch_size, rounds, polynomial, smoothness, mu, deflation=deflation)

    def start_at(self, method: TrackedDSAGD, point: Tensor) -> None:
        method.restart(point)

    def after_rise(self, method: TrackedDSAGD) -> None:
        method.stop_momentum()

    @property
    def _deflates(self) -> bool:
        situation = self.situation
        return situation.settings.smoothness == "auto" and situation.constants.leading.first > 0

    @property
    def _second(self) -> float:
        leading = self.situation.constants.leading
        return max(leading.second, 1e-4 * leading.first) if self._deflates else leading.first

    @cached_property
    def _direction(self) -> Tensor:
        return self.situation.problem.layout.values(self.situation.constants.leading.direction)

    @cached_property
    def _local_eigenvalue(self) -> float:
        """Of the steepest agent's deflated Gram matrix."""
        constants, direction, share = self.situation.constants, self._direction, 0.0
        if self.situation.settings.gossip_rounds != "auto":
            return 0.0
        if self._deflates:
            share = 1 - math.sqrt(self._second / (_EXTRA_DEFLATION * constants.leading.first))
        return constants.local_eigenvalue(
            lambda vectors: torch.addr(vectors, vectors @ direction, direction, alpha=-share)
        )


RULES = TrackedRules
