"""EXTRA: Shi, Ling, Wu and Yin (2015)."""

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.rules import Need, Rules
from dsagd.problems.oracle import Oracle


class EXTRA(Method):
    """With the second mixing matrix (I + W)/2, and the recursion summed over iterations:

    x_{k+1} = W x_k - η g(x_k) + Σ_{t<k} (W x_t - x_t) / 2
    """

    saved = ("x", "correction")
    needs_static_graph = True

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.correction = oracle.zeros()

    def step(self, iteration: int) -> None:
        x, tuning = self.x, self.tuning
        assert tuning.step_size is not None
        g = self.oracle.gradient(x, iteration, tuning.batch_size)
        mixed = self.mix(x)
        self.x = mixed.add(g, alpha=-tuning.step_size).add_(self.correction)
        self.correction.add_(mixed.sub_(x), alpha=0.5)


class EXTRARules(Rules[EXTRA]):
    method = EXTRA
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION})

    def tune(self) -> Tuning:
        # EXTRA converges for steps below (1 + λ_min) / L, and even (5 + 3 λ_min) / 4L, which
        # matters where Chebyshev's polynomial brings λ_min near -1.
        limit = min(1 + self.situation.spectrum.lowest, (5 + 3 * self.lowest_eigenvalue()) / 4)
        return self.fixed(self.step_or(lambda: 0.9 * limit / self.situation.max_smoothness))

    def rate(self, tuning: Tuning) -> float:
        return 2 * tuning.strong_convexity * (tuning.step_size or 0)


RULES = EXTRARules
