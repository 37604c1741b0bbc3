"""What a run is expected to cost, by playing `auto`'s rules against the textbook rate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsagd.methods.base import Tuning
from dsagd.methods.situation import Progress, Situation
from dsagd.planning.plan import Plan
from dsagd.problems.sampling import mean_samples


@dataclass(frozen=True)
class Forecast:
    first: Tuning
    last: Tuning
    iterations: int
    rounds: int
    samples_per_agent: int
    bytes_sent: int


def forecast(plan: Plan) -> Forecast:
    """The curvature is taken at x = 0, where it is largest, so this tends to be high."""
    situation, rules, tuning = plan.situation, plan.rules, plan.first
    start, level = situation.start, situation.opening.level
    rate, iterations = rules.rate(tuning), plan.iterations
    if situation.accuracy and rate:
        needed = math.log(max(level / situation.accuracy, 1)) / rate
        iterations = min(iterations, math.ceil(needed))
    rounds = samples = volume = 0.0
    marks = np.unique(np.linspace(0, iterations, 100).astype(int))
    for begin, length in zip(marks.tolist(), np.diff(marks).tolist(), strict=False):
        expected = max(level * math.exp(-rate * begin) / (1 + begin), 1e-300)
        tuning = rules.retune(Progress(replace(start, gap_bound=expected), expected, 0))
        rounds += length * rules.rounds(begin, tuning)
        volume += length * rules.bytes_sent(begin, tuning)
        samples += length * mean_samples(situation.sizes, tuning.batch_size)
    return Forecast(plan.first, tuning, iterations, round(rounds), round(samples), round(volume))


def at_fixed_pace(situation: Situation, tuning: Tuning, iterations: int) -> Forecast:
    rounds = iterations * (tuning.gossip_rounds or 1)
    samples = round(iterations * mean_samples(situation.sizes, tuning.batch_size))
    volume = round(rounds * situation.bytes_per_round)
    return Forecast(tuning, tuning, iterations, rounds, samples, volume)
