"""APM-C, the accelerated penalty method with consensus: Li, Fang, Yin and Lin, arXiv:1810.01053."""

import math
from functools import cache

import numpy as np

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.rules import AcceleratedRules
from dsagd.problems.oracle import Oracle
from dsagd.topology.spectrum import Spectrum

_PENALTY = 100.0
"""β₀"""


def scheduled_rounds(iteration: int, theta: float, spectrum: Spectrum) -> int:
    """T_k, which grows as the penalty does."""
    growing = (iteration + 1) * theta / (3 * math.sqrt(1 - spectrum.shifted_second))
    return max(_fewest_stable_rounds(spectrum), math.ceil(growing))


@cache
def _fewest_stable_rounds(spectrum: Spectrum) -> int:
    """The outer momentum blows up any disagreement that gossip multiplies by less than -1/3."""
    eigenvalues, eta = np.linspace(0, spectrum.shifted_second, 1000), spectrum.momentum
    previous = current = np.ones_like(eigenvalues)
    fewest = 1
    for rounds in range(1, spectrum.rounds_for(0.25, "heavy_ball")):
        previous, current = current, (1 + eta) * eigenvalues * current - eta * previous
        if current.min() < -0.25:
            fewest = rounds + 1
    return fewest


class APMC(Method):
    """The strongly convex case, with L = 1/step_size, θ = √(μ/L) and ϑ_k = (1 - θ)^(k+1):

    y       = x_k + (1 - θ)/(1 + θ) · (x_k - x_{k-1})
    z       = y - g(y) / L
    x_{k+1} = (L ϑ_k z + β₀ · T_k accelerated rounds on z) / (L ϑ_k + β₀)
    """

    saved = ("x", "previous")
    needs_static_graph = True

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.previous = oracle.zeros()

    def step(self, iteration: int) -> None:
        x, tuning = self.x, self.tuning
        assert tuning.step_size is not None
        theta = min(1.0, math.sqrt(tuning.strong_convexity * tuning.step_size))
        y = x.lerp(self.previous, -(1 - theta) / (1 + theta))
        z = y - tuning.step_size * self.oracle.gradient(y, iteration, tuning.batch_size)
        rounds = tuning.gossip_rounds or scheduled_rounds(iteration, theta, self.gossip.spectrum)
        own = (1 - theta) ** (iteration + 1) / tuning.step_size
        self.x = self.gossip.mix(z, rounds, tuning.polynomial).lerp_(z, own / (own + _PENALTY))
        self.previous = x


class APMCRules(AcceleratedRules[APMC]):
    method = APMC

    def tune(self) -> Tuning:
        step = self.step_or(lambda: 1 / self.situation.max_smoothness)
        asked = self.situation.settings.chebyshev is True
        return self.fixed(step, rounds=None, polynomial="chebyshev" if asked else "heavy_ball")

    def rounds(self, iteration: int, tuning: Tuning) -> int:
        theta = math.sqrt(tuning.strong_convexity / tuning.smoothness)
        return tuning.gossip_rounds or scheduled_rounds(iteration, theta, self.situation.spectrum)


RULES = APMCRules
