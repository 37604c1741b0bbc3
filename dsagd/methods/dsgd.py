"""Decentralized SGD: a local step, then gossip."""

import torch

from dsagd.gossip.mixer import Mixer
from dsagd.methods.base import Method, Tuning
from dsagd.problems.oracle import Oracle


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
