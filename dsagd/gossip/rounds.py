"""One gossip round as one process sees it: what to send, what to expect, and the weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from dsagd.tensors import Layout
from dsagd.topology.edges import Edges, arcs_of, dense_weights, sparse_weights

DENSE_AGENTS = 128
"""Up to this many agents, a dense product is faster than a sparse one."""


@dataclass(frozen=True, slots=True)
class Round:
    messages: int
    """In the whole network: two on each edge, or one if it is one-way."""
    local: Tensor
    """[block, block]: the weights among this process's agents."""
    remote: Tensor | None
    """[block, halo]: the weights of their neighbours elsewhere, ordered by rank, then agent."""
    sends: list[tuple[int, Tensor | None]]
    """For each peer, the rows of the block that it needs; None for all of them."""
    receives: list[tuple[int, int]]
    """For each peer, the rows of the halo that it fills."""
    halo: int = 0
    """Their sum."""


def plan_round(
    edges: Edges, owners: NDArray[np.int64], rank: int, layout: Layout, directed: bool = False
) -> Round:
    agents, messages = len(owners), len(edges) * (1 if directed else 2)
    weights = (dense_weights if agents <= DENSE_AGENTS else sparse_weights)(edges, agents, directed)
    mine = owners == rank
    if mine.all():
        return Round(messages, _operator(weights, layout), None, [], [])
    block, arcs = mine.nonzero()[0], arcs_of(edges, directed)
    from_here, to_here = mine[arcs].T
    leaving, theirs = arcs[from_here & ~to_here], arcs[to_here & ~from_here, 0]
    ours, listeners, speakers = (
        block.searchsorted(leaving[:, 0]),
        owners[leaving[:, 1]],
        owners[theirs],
    )
    sends: list[tuple[int, Tensor | None]] = []
    receives, halo = [], []
    for peer in sorted(set(listeners.tolist())):
        rows = np.bincount(ours[listeners == peer]).nonzero()[0]
        sends.append((peer, None if len(rows) == len(block) else layout.indices(rows)))
    for peer in sorted(set(speakers.tolist())):
        halo.append(np.bincount(theirs[speakers == peer]).nonzero()[0])
        receives.append((peer, len(halo[-1])))
    weights = weights[block]
    remote = _operator(weights[:, np.concatenate(halo)], layout) if halo else None
    local = _operator(weights[:, block], layout)
    return Round(messages, local, remote, sends, receives, sum(map(len, halo)))


def _operator(weights: NDArray[np.float64] | sparse.csr_array, layout: Layout) -> Tensor:
    if isinstance(weights, np.ndarray):
        return layout.values(weights)
    if weights.shape[0] * weights.shape[1] <= DENSE_AGENTS**2:
        return layout.values(weights.toarray())
    weights.sort_indices()
    return layout.csr(weights)
