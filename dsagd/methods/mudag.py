"""Mudag: Ye, Luo, Zhou and Zhang, arXiv:2005.00797."""

import math

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.rules import AcceleratedRules
from dsagd.problems.oracle import Oracle
from dsagd.topology.spectrum import Polynomial


class Mudag(Method):
    """Nesterov's method on tracked gradients, with η = step_size and α = √(μη):

    x_{k+1} = FastMix(y_k + x_k - y_{k-1} - η (g(y_k) - g(y_{k-1})))
    y_{k+1} = x_{k+1} + (1 - α)/(1 + α) · (x_{k+1} - x_k)
    """

    saved = ("x", "y", "previous")
    needs_static_graph = True

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.y = oracle.zeros()
        self.previous = oracle.zeros()
        """y - η g(y) of the last iteration."""

    def step(self, iteration: int) -> None:
        x, y, tuning = self.x, self.y, self.tuning
        assert tuning.step_size is not None
        alpha = math.sqrt(tuning.strong_convexity * tuning.step_size)
        descent = y - tuning.step_size * self.oracle.gradient(y, iteration, tuning.batch_size)
        self.x = self.mix(x + descent - self.previous)
        self.y = self.x.lerp(x, -(1 - alpha) / (1 + alpha))
        self.previous = descent


class MudagRules(AcceleratedRules[Mudag]):
    method = Mudag

    def tune(self) -> Tuning:
        situation = self.situation
        step = self.step_or(lambda: 1 / situation.mean_smoothness)
        polynomial: Polynomial = "chebyshev" if situation.chebyshev else "heavy_ball"
        contraction = 0.1 / max(1.0, step * situation.constants.max_smoothness)
        rounds = situation.spectrum.rounds_for(contraction, polynomial)
        return self.fixed(step, rounds=rounds, polynomial=polynomial)


RULES = MudagRules
