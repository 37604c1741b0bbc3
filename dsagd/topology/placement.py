"""Which process holds which agents."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from dsagd.errors import InputError
from dsagd.topology.edges import as_edges, sparse_weights
from dsagd.topology.schedule import Schedule


def place(schedule: Schedule, processes: int, consecutive: bool) -> NDArray[np.int64]:
    """[agents]: each agent's rank, in blocks as equal as `numpy.array_split` makes them.

    Unless they must be `consecutive`, neighbours share a process where that saves messages.
    """
    agents = schedule.agents
    if processes > agents:
        raise InputError(
            f"agents={agents} is fewer than the {processes} processes; each needs an agent"
        )
    sizes = [len(block) for block in np.array_split(np.arange(agents), processes)]
    in_order = np.repeat(np.arange(processes), sizes)
    if consecutive or processes in (1, agents):
        return in_order
    edges = np.concatenate([schedule.edges(round) for round in range(schedule.period or 4)])
    graph = sparse_weights(as_edges(edges, agents), agents)
    banded = np.empty_like(in_order)
    banded[csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)] = in_order
    return min(in_order, banded, key=lambda owners: np.count_nonzero(np.diff(owners[edges])))
