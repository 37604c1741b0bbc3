"""Algorithm 1 of Rogozin, Bochko, Dvurechensky, Gasnikov and Lukoshkin."""

import math
from functools import cached_property

from torch import Tensor

from dsagd.gossip.mixer import Mixer
from dsagd.methods.acceleration import blend, coefficients, descend, paper_constants
from dsagd.methods.base import Method, Tuning
from dsagd.methods.retuning import RetuningRules
from dsagd.methods.rules import Need
from dsagd.methods.situation import Progress
from dsagd.methods.theory import Theorem, apply_theorem
from dsagd.problems.evaluation import Evaluation
from dsagd.problems.oracle import Oracle


class DSAGD(Method):
    """With A = 0 and u = x equal on all agents, each iteration is

    α  = larger root of  L α² = (A + α)(1 + Aμ);   A' = A + α
    y  = (α u + A x) / A'
    v  = (α μ y + (1 + Aμ) u - α g(y)) / (1 + A'μ)      g: mean of r sampled gradients
    u  = T gossip rounds on v
    x  = (α u + A x) / A';   A = A'
    """

    saved = ("x", "u", "weight", "growth")

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.u = oracle.zeros()
        self.weight = 0.0
        """A / (1 + Aμ)"""
        self.growth = 0.0
        """log(1 + Aμ)"""
        self._y, self._g, self._v = oracle.zeros(), oracle.zeros(), oracle.zeros()

    def step(self, iteration: int) -> None:
        x, u, tuning = self.x, self.u, self.tuning
        c = coefficients(self.weight, tuning.smoothness, tuning.strong_convexity)
        y = blend(x, u, c, out=self._y)
        g = self.oracle.gradient(y, iteration, tuning.batch_size, out=self._g)
        v = descend(u, y, g, c, out=self._v)
        self.mix(v, out=u)
        blend(x, u, c, out=x)
        self.weight = c.next_weight
        self.growth -= math.log1p(-c.pull)

    def restart(self, point: Tensor) -> None:
        """Put every agent at `point`, at rest."""
        self.x.copy_(point)
        self.u.copy_(point)


class DSAGDRules(RetuningRules[DSAGD]):
    method = DSAGD
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION})

    @cached_property
    def _theorem(self) -> Theorem:
        return apply_theorem(self.situation, self.situation.accuracy or 0)

    def retune(self, progress: Progress) -> Tuning:
        situation, settings = self.situation, self.situation.settings
        now, boldness = progress.evaluation, 0.5**progress.caution
        # The paper's margins on L and μ guard against errors that `auto` keeps small by itself.
        others = {settings.gossip_rounds, settings.smoothness, settings.strong_convexity}
        if settings.batch_size in ("auto", "full") and others == {"auto"}:
            steepest = self.curvature(progress, 1.0) * situation.constants.leading.first
            smoothness, mu = steepest + situation.problem.l2, self.convexity(progress)
        else:
            smoothness, mu = paper_constants(situation.mean_smoothness, situation.strong_convexity)

        # Noise holds the gap at a multiple of σ² / (n r √(Lμ)).
        rows = now.variance / (len(situation.sizes) * math.sqrt(smoothness * mu) * progress.level)
        batch_size = self.batch(rows, boldness)
        if settings.batch_size == "theory":
            batch_size = situation.batch(self._theorem.batch_size)

        # A step pulls the agents apart by about ζ / √(Lμ), and what gossip leaves of that biases
        # the gradient by up to L times as much. The gap feels little of the bias, its bound all.
        spread = math.sqrt(now.heterogeneity + (now.variance / batch_size if batch_size else 0))
        slack = min(10 * math.sqrt(progress.level), 0.7 * math.sqrt(now.gap_bound))
        tolerable = slack * mu * math.sqrt(2 / smoothness)
        contraction = boldness * min(0.1, tolerable / spread if spread else 1.0)
        # Momentum amplifies a disagreement whose sign gossip flips, unless little of it is left.
        lift = contraction > math.sqrt(mu / smoothness) / 4
        rounds, polynomial = self.gossip(contraction, lift)
        if settings.gossip_rounds == "theory":
            rounds = self._theorem.gossip_rounds
        return Tuning(batch_size, rounds, polynomial, smoothness, mu)

    def cap(self) -> int:
        return self._theorem.iterations if self.situation.settings.follows_theory else super().cap()

    def start_at(self, method: DSAGD, point: Tensor) -> None:
        method.restart(point)

    def may_rise(self, caution: int) -> bool:
        # Noise and momentum make it rise. But a few huge rows are walls that the checks' curvature
        # misses, and a run can bounce between them for ever without getting far worse.
        return not (caution and self.situation.constants.has_outliers)

    def after_rise(self, method: DSAGD) -> None:
        method.u.copy_(method.x)
        method.weight = method.growth = 0.0

    def guaranteed_gap(self, method: DSAGD, now: Evaluation) -> float:
        """R²/A, which exact gradients and exact averaging would have reached by now."""
        if not method.weight or not now.squared_norm:
            return math.inf
        return now.squared_norm / method.weight * math.exp(-method.growth)


RULES = DSAGDRules
