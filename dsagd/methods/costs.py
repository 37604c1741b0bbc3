"""A rough model of what an iteration and an evaluation cost, in microseconds of one core.

It spaces the evaluations. A clock would do that better, but `auto` acts on evaluations, and a
result must not depend on the machine or on how agents are packed.
"""

import math

from dsagd.methods.base import Tuning
from dsagd.methods.situation import Situation

_TRAINING_PER_EVALUATION = 6


class Costs:
    def __init__(self, situation: Situation) -> None:
        problem, agents = situation.problem, len(situation.sizes)
        products = situation.constants.mean_entries * math.sqrt(problem.outputs)
        self._agents = agents
        self._pass = int(situation.sizes.sum()) * (0.002 * products + 0.005 * problem.outputs)
        self._sampled_row = 0.004 * products + 0.01 * problem.outputs
        self._vector = 0.001 * agents * problem.dimension
        self.evaluation = 450 + 2 * self._pass + 8 * self._vector

    def iteration(self, tuning: Tuning) -> float:
        gradient = self._pass
        if tuning.batch_size:
            gradient = min(gradient, self._agents * tuning.batch_size * self._sampled_row)
        return 70 + gradient + 8 * self._vector

    def next_check(self, iteration: int, tuning: Tuning) -> int:
        """Close together at first, while `auto` has most to learn, and ever rarer late."""
        spaced = math.ceil(_TRAINING_PER_EVALUATION * self.evaluation / self.iteration(tuning))
        return iteration + max(min(spaced, max(10, iteration)), iteration // 25)
