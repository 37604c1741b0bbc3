"""Stochastic gradient push: Assran, Loizou, Ballas and Rabbat (2019)."""

from dataclasses import replace

import torch

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.dsgd import DSGDRules
from dsagd.methods.rules import Need, Rules
from dsagd.problems.oracle import Oracle


class SGP(Method):
    """DSGD by push-sum. P's columns sum to 1, and the weight w travels in the same message as u:

    u = P (u - η_k g(x)),   w = P w,   x = u / w        η_k = step_size / (1 + step_decay · k)
    """

    saved = ("x", "weight")

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self.weight = self.x.new_ones(len(self.x), 1)

    def step(self, iteration: int) -> None:
        x, tuning = self.x, self.tuning
        assert tuning.step_size is not None
        step = tuning.step_size / (1 + (tuning.step_decay or 0) * iteration)
        g = self.oracle.gradient(x, iteration, tuning.batch_size)
        mixed = self.mix(torch.cat([x * self.weight - step * g, self.weight], dim=1))
        self.weight.copy_(mixed[:, -1:])
        torch.div(mixed[:, :-1], self.weight, out=x)


class SGPRules(Rules[SGP]):
    method = SGP
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION, Need.ONE_WAY})

    def tune(self) -> Tuning:
        tuning, settings = DSGDRules(self.situation).tune(), self.situation.settings
        if settings.step_size != "auto":
            return tuning
        # An agent's own x moves by the step over its weight.
        share = min(1.0, 1.5 * self.situation.spectrum.lightest)
        step, decay = tuning.step_size or 0.0, tuning.step_decay or 0.0
        decay *= share if settings.step_decay == "auto" else 1
        return replace(tuning, step_size=share * step, step_decay=decay)


RULES = SGPRules
