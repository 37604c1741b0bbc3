"""Averaging over one-way links: push-sum, by Kempe, Dobra and Gehrke (2003).

A round on a directed graph keeps the agents' sum, but piles it up where many links arrive. A
weight that starts at 1 and travels in the same message piles up alike, so their ratio tends to the
mean.
"""

import numpy as np
import torch
from torch import Tensor

from dsagd.errors import InputError
from dsagd.gossip.mixer import Mixer
from dsagd.topology.edges import dense_weights
from dsagd.topology.schedule import Schedule


def push_sum(mixer: Mixer, values: Tensor, rounds: int, weight: Tensor | None = None) -> Tensor:
    """Each agent's estimate of the mean of `values` [agents of this process, columns].

    To go on averaging the same quantity from call to call, pass one `weight` [agents, 1] that
    began as ones. It is updated in place.
    """
    held = values.new_ones(len(values), 1) if weight is None else weight.to(values)
    mixed = mixer.mix(torch.cat([values * held, held], dim=1), rounds)
    if weight is not None:
        weight.copy_(mixed[:, -1:])
    return mixed[:, :-1] / mixed[:, -1:]


def rounds_to_average(schedule: Schedule, first: int, tolerance: float, limit: int) -> int:
    """The plain rounds, from round `first` on, that leave this share of the disagreement.

    It holds for two-way links too, where every weight stays 1.
    """
    agents = schedule.agents
    product, weight = np.eye(agents) - 1 / agents, np.ones((agents, 1))
    for rounds in range(limit + 1):
        # The Frobenius norm is cheap, and bounds the contraction from above.
        if np.linalg.norm(product / weight) <= tolerance:
            return rounds
        matrix = dense_weights(schedule.edges(first + rounds), agents, schedule.directed)
        product, weight = matrix @ product, matrix @ weight
        product -= weight * product.mean(axis=0)  # zero but for rounding, which would never fade
    raise InputError(f"from round {first} on, the schedule leaves agents apart")
