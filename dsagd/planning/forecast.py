"""What a run is expected to cost, by playing `auto`'s rules against the textbook rate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsagd.gossip.ledger import Ledger
from dsagd.gossip.world import World
from dsagd.methods.base import Tuning
from dsagd.methods.situation import Progress, Situation
from dsagd.planning.plan import Plan
from dsagd.problems.sampling import mean_samples
from dsagd.topology.schedule import Schedule


@dataclass(frozen=True)
class Forecast:
    first: Tuning
    last: Tuning
    iterations: int
    rounds: int
    samples_per_agent: int
    bytes_sent: int
    exact_sums: int = 0


def forecast(plan: Plan, schedule: Schedule) -> Forecast:
    """The curvature is taken at x = 0, where it is largest, so this tends to be high."""
    situation, rules, tuning = plan.situation, plan.rules, plan.first
    iterations = math.ceil(min(plan.iterations, rules.expected_iterations()))
    rounds = samples = 0.0
    marks = np.unique(np.linspace(0, iterations, 100).astype(int))
    for begin, length in zip(marks.tolist(), np.diff(marks).tolist(), strict=False):
        if rules.guard == "retune":
            fallen = math.exp(-rules.rate(plan.first) * begin) / (1 + begin)
            gap = max(situation.opening.level * fallen, 1e-300)
            tuning = rules.retune(Progress(replace(situation.start, gap_bound=gap), gap, 0))
        rounds += length * rules.rounds(begin, tuning)
        samples += length * mean_samples(situation.sizes, tuning.batch_size)
    volume = rounds * rules.method.vectors_per_message * situation.bytes_per_round
    sums, numbers = rules.exact_sums(iterations)
    if sums:
        one = Ledger(World(), schedule)
        one.charge(8)
        rounds, volume = rounds + sums * one.rounds, volume + numbers * one.bytes
    totals = round(rounds), round(samples), round(volume)
    return Forecast(plan.first, tuning, iterations, *totals, sums)


def at_fixed_pace(situation: Situation, tuning: Tuning, iterations: int) -> Forecast:
    rounds = iterations * (tuning.gossip_rounds or 1)
    samples = round(iterations * mean_samples(situation.sizes, tuning.batch_size))
    volume = round(rounds * situation.bytes_per_round)
    return Forecast(tuning, tuning, iterations, rounds, samples, volume)
