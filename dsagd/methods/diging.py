"""DIGing: Nedić, Olshevsky and Shi (2017)."""

import torch

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.rules import Need, Rules
from dsagd.problems.oracle import Oracle


class DIGing(Method):
    """y tracks the agents' mean gradient, and travels in the same message as x:

    y_k     = W_{k-1} y_{k-1} + g(x_k) - g(x_{k-1}),    y_0 = g(x_0)
    x_{k+1} = W_k x_k - η y_k
    """

    saved = ("x", "lag")
    vectors_per_message = 2

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.lag = oracle.zeros()
        """W y - g of the last iteration."""

    def step(self, iteration: int) -> None:
        tuning = self.tuning
        assert tuning.step_size is not None
        g = self.oracle.gradient(self.x, iteration, tuning.batch_size)
        y = self.lag + g
        mixed_x, mixed_y = self.mix(torch.cat([self.x, y], dim=1)).chunk(2, dim=1)
        torch.add(mixed_x, y, alpha=-tuning.step_size, out=self.x)
        torch.sub(mixed_y, g, out=self.lag)


class DIGingRules(Rules[DIGing]):
    method = DIGing
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION})

    def tune(self) -> Tuning:
        situation, settings = self.situation, self.situation.settings
        spectrum, lowest = situation.spectrum, self.lowest_eigenvalue()
        # A few Chebyshev rounds bring λ_min near -1. Lifting it costs far less than a short step.
        lifts = lowest < spectrum.lowest and settings.step_size == settings.chebyshev == "auto"
        lowest = spectrum.lowest if lifts else lowest
        # On equal quadratics the limit is (1 + λ_min)² / 2L; the proven step is far smaller.
        limit = (1 + lowest) ** 2 / 2 if spectrum.static else min(0.25, 2 / spectrum.chi)
        step = self.step_or(lambda: 0.9 * limit / situation.max_smoothness)
        return self.fixed(step, polynomial="lifted" if lifts else "plain")

    def rate(self, tuning: Tuning) -> float:
        return 2 * tuning.strong_convexity * (tuning.step_size or 0)


RULES = DIGingRules
