"""Decentralized SGD: a local step, then gossip."""

import torch

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.methods.rules import Need, Rules
from dsagd.problems.oracle import Oracle

_BATCH = 32


class DSGD(Method):
    """x = W (x - η_k g(x)), with η_k = step_size / (1 + step_decay · k)."""

    def __init__(self, oracle: Oracle, gossip: Mixer, tuning: Tuning) -> None:
        super().__init__(oracle, gossip, tuning)
        self._g = oracle.zeros()

    def step(self, iteration: int) -> None:
        x, tuning = self.x, self.tuning
        assert tuning.step_size is not None
        step = tuning.step_size / (1 + (tuning.step_decay or 0) * iteration)
        g = self.oracle.gradient(x, iteration, tuning.batch_size, out=self._g)
        self.mix(torch.add(x, g, alpha=-step, out=g), out=x)


class DSGDRules(Rules[DSGD]):
    method = DSGD
    handles = frozenset({Need.CUSTOM_LOSS, Need.COMPRESSION})

    def tune(self) -> Tuning:
        situation = self.situation
        batch_size = situation.batch_or(_BATCH)
        row_smoothness = situation.constants.smoothness_bound / batch_size if batch_size else 0.0
        step = self.step_or(lambda: 1 / (situation.max_smoothness + row_smoothness))
        decay = situation.settings.step_decay
        if decay == "auto":
            # A step that the user gave stays constant; ours ends at the usual 2/(μk).
            is_ours = situation.settings.step_size == "auto"
            decay = step * situation.strong_convexity / 2 if is_ours else 0.0
        return self.fixed(step, batch_size=batch_size, decay=decay)


RULES = DSGDRules
