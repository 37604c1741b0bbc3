"""What the methods that are retuned at each check have in common.

The forms of their rules follow from their behaviour on a quadratic; the factors were fitted on
the grid of scripts/accuracy_grid.py. Each step of `caution` doubles the batch, halves the
contraction that gossip must reach, and moves L towards its worst case.
"""

import math
from abc import abstractmethod

import torch

from dsagd.methods.base import Tuning
from dsagd.methods.rules import AcceleratedRules, M
from dsagd.methods.situation import Progress
from dsagd.topology.spectrum import Polynomial

_SMALLEST_BATCH = 8


class RetuningRules(AcceleratedRules[M]):
    guard = "retune"

    def tune(self) -> Tuning:
        return self.retune(self.situation.opening)

    @abstractmethod
    def retune(self, progress: Progress) -> Tuning: ...

    def curvature(self, progress: Progress, margin: float) -> float:
        """The loss's curvature where the run is, which can be far below its bound."""
        bound = self.situation.problem.loss.curvature
        margin *= 1.5**progress.caution
        least = 1e-4 * bound
        if progress.caution and self.situation.constants.has_outliers:
            least *= 2**progress.caution  # a check seldom finds a huge row where it is curved
        return min(margin * max(progress.evaluation.curvature, least), 1.05 * bound)

    def convexity(self, progress: Progress) -> float:
        """A rare class leaves its intercept far flatter than the average says."""
        bound = self.situation.problem.loss.curvature
        curvature = max(progress.evaluation.curvature, 1e-4 * bound)
        return self.situation.convexity_at(curvature / 4**progress.caution)

    def batch(self, rows: float, boldness: float) -> int | None:
        """The user's batch, or else about this many rows."""
        rows = max(_SMALLEST_BATCH, rows) / boldness
        # Sampling half a shard costs as much as reading all of it.
        return self.situation.batch_or(math.inf if rows > self.situation.sizes.mean() / 2 else rows)

    def gossip(self, contraction: float, lift: bool) -> tuple[int, Polynomial]:
        """The user's rounds, or the fewest that reach this contraction."""
        situation = self.situation
        spectrum, given = situation.spectrum, situation.settings.gossip_rounds
        polynomial: Polynomial = "plain"
        if situation.chebyshev:
            polynomial = "lifted" if lift and given == "auto" else "chebyshev"
        if isinstance(given, int):
            return given, polynomial
        contraction = max(contraction, torch.finfo(situation.problem.layout.dtype).eps)
        rounds = spectrum.rounds_for(contraction, polynomial)
        flips = polynomial == "plain" and spectrum.lowest < -1e-9 and rounds % 2 == 1
        return rounds + flips, polynomial
