"""Push-DIGing: Nedić, Olshevsky and Shi (2017), Algorithm 2."""

import torch

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.rules import Need, Rules
from dsagd.problems.oracle import Oracle


class PushDIGing(Method):
    """Gradient tracking by push-sum. C's columns sum to 1, and u, y and v share a message:

    y_k     = C_{k-1} y_{k-1} + g(x_k) - g(x_{k-1}),    y_0 = g(x_0)
    u_{k+1} = C_k (u_k - η y_k)
    v_{k+1} = C_k v_k,   v_0 = 1
    x_{k+1} = u_{k+1} / v_{k+1}
    """

    saved = ("x", "weight", "lag")
    vectors_per_message = 2

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.weight = self.x.new_ones(len(self.x), 1)
        """v"""
        self.lag = oracle.zeros()
        """C y - g of the last iteration."""

    def step(self, iteration: int) -> None:
        x, tuning = self.x, self.tuning
        assert tuning.step_size is not None
        g = self.oracle.gradient(x, iteration, tuning.batch_size)
        y = self.lag + g
        message = torch.cat([x * self.weight - tuning.step_size * y, y, self.weight], dim=1)
        u, mixed_y, v = self.mix(message).tensor_split([x.shape[1], -1], dim=1)
        self.weight.copy_(v)
        torch.div(u, v, out=x)
        torch.sub(mixed_y, g, out=self.lag)


class PushDIGingRules(Rules[PushDIGing]):
    method = PushDIGing
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION, Need.ONE_WAY})

    def tune(self) -> Tuning:
        # If an iteration leaves a share c of the disagreement, equal quadratics are stable up to
        # (1 - c)² / 2L. Down to a fifth, more rounds gain as much in the step as they cost.
        spectrum, given = self.situation.spectrum, self.situation.settings.gossip_rounds
        enough = max(spectrum.tau, spectrum.rounds_for(0.2, "plain"))
        rounds = given if isinstance(given, int) else enough
        windows = rounds / spectrum.tau
        gap = spectrum.gap * windows if windows < 1 else 1 - (1 - spectrum.gap) ** windows
        limit = gap**2 / 2 * (1 if windows >= 1 else spectrum.lightest)
        step = self.step_or(lambda: 0.9 * limit / self.situation.max_smoothness)
        return self.fixed(step, rounds=rounds)

    def rate(self, tuning: Tuning) -> float:
        return 2 * tuning.strong_convexity * (tuning.step_size or 0)


RULES = PushDIGingRules
