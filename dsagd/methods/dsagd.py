"""Algorithm 1 of Rogozin, Bochko, Dvurechensky, Gasnikov and Lukoshkin."""

import math

from torch import Tensor

from dsagd.gossip.mixer import Mixer
from dsagd.methods.acceleration import blend, coefficients, descend
from dsagd.methods.base import Method, Tuning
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
