"""Dealing a common file's rows to the agents. Every process deals the same hands."""

import numpy as np
from numpy.typing import NDArray

from dsagd.config.data import DataSettings
from dsagd.errors import InputError

_VALUE_BINS = 10


def partition(
    targets: NDArray[np.float64], classes: int, agents: int, settings: DataSettings, seed: int
) -> list[NDArray[np.intp]]:
    """Each agent's rows: every row once, and no agent without any. `classes` is 0 for values."""
    rows = len(targets)
    if agents > rows:
        raise InputError(f"agents={agents} is more than the {rows} rows; each agent needs one")
    generator = np.random.default_rng([seed, 3])
    if settings.partition == "contiguous":
        return np.array_split(np.arange(rows), agents)
    if settings.partition == "iid":
        return np.array_split(generator.permutation(rows), agents)
    by_label = np.argsort(targets, kind="stable")
    if settings.partition == "by_label":
        return np.array_split(by_label, agents)
    if classes:
        groups = np.split(by_label, np.flatnonzero(np.diff(targets[by_label])) + 1)
    else:
        groups = np.array_split(by_label, _VALUE_BINS)
    owners = np.empty(rows, np.int64)
    for group in groups:
        shares = generator.dirichlet(np.full(agents, settings.concentration))
        owners[group] = generator.choice(agents, len(group), p=shares)
    sizes = np.bincount(owners, minlength=agents)
    for agent in np.flatnonzero(sizes == 0):
        richest = sizes.argmax()
        owners[(owners == richest).argmax()] = agent
        sizes[[richest, agent]] += (-1, 1)
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(sizes)[:-1])


def by_group(groups: NDArray[np.intp], agents: int) -> list[NDArray[np.intp]]:
    """Each agent's rows, where the caller has numbered them by agent."""
    sizes = np.bincount(groups)
    if len(sizes) != agents or not sizes.all():
        raise InputError(f"agents={agents}, but {np.count_nonzero(sizes)} groups have rows to use")
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])
