"""A graph as an array of edges: its connected groups and its weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from dsagd.errors import InputError

Edges = NDArray[np.int64]
"""[edges, 2], without self-loops: each two-way edge once, or (sender, receiver) if directed."""
MAX_EDGES = 30_000_000
MAX_MESSAGES = 5_000_000_000
"""For one average. Simulating more takes minutes for every iteration."""


def as_edges(pairs: Any, agents: int, directed: bool = False) -> Edges:
    """Sort, and drop loops and repeats, so that equal graphs give equal arrays."""
    first, second = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    codes = np.sort((first * agents + second)[first != second])
    return np.stack(np.divmod(codes[np.diff(codes, prepend=-1) != 0], agents), axis=1)


def arcs_of(edges: Edges, directed: bool) -> Edges:
    """[messages of a round, 2]: (sender, receiver)."""
    return edges if directed else np.concatenate([edges, edges[:, ::-1]])


def components(edges: Edges, agents: int, directed: bool = False) -> NDArray[np.int32]:
    """[agents]: the number of each agent's group, within which all can reach all."""
    adjacency = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(agents, agents))
    labels: NDArray[np.int32] = csgraph.connected_components(adjacency, directed, "strong")[1]
    return labels


def require_connected(edges: Edges, agents: int, advice: str = "", directed: bool = False) -> None:
    labels, advice = components(edges, agents), advice and ". " + advice
    if count := int(labels.max()):
        groups = [_abridge(np.flatnonzero(labels == label)) for label in range(min(count + 1, 6))]
        raise InputError(
            f"the graph never connects the agents; they form {count + 1} separate groups: "
            f"{', '.join(groups)}{', ...' if count >= 6 else ''}{advice}"
        )
    if directed and (labels := components(edges, agents, directed)).any():
        senders, receivers = labels[edges].T
        deaf = np.setdiff1d(labels, receivers[senders != receivers])[0]
        raise InputError(
            "the one-way graph is not strongly connected: no link leads from the other agents to "
            f"{_abridge(np.flatnonzero(labels == deaf))}{advice}"
        )


def require_narrow(edges: Edges, agents: int, directed: bool) -> None:
    """Refuse a connected graph that is too wide for its size."""
    messages = len(edges) * (1 if directed else 2)
    if agents * messages > MAX_MESSAGES:
        adjacency = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(agents, agents))
        hops = csgraph.dijkstra(adjacency, directed, indices=0, unweighted=True).max()
        require_affordable(hops, messages)


def require_affordable(hops: float, messages: float) -> None:
    if hops * messages > MAX_MESSAGES:
        raise InputError(
            f"one average over this graph takes at least {hops:,.0f} rounds of {messages:,.0f} "
            f"messages, more than the limit of {MAX_MESSAGES:,} in all; use fewer agents, or a "
            "graph that is fewer hops across, such as graph.kind=exponential"
        )


def dense_weights(edges: Edges, agents: int, directed: bool = False) -> NDArray[np.float64]:
    """[receiver, sender]. Columns sum to 1, and so do rows unless the graph is directed."""
    arcs, weights, kept = _weights(edges, agents, directed)
    matrix = np.diag(kept)
    matrix[arcs[:, 1], arcs[:, 0]] = weights
    return matrix


def sparse_weights(edges: Edges, agents: int, directed: bool = False) -> sparse.csr_array:
    arcs, weights, kept = _weights(edges, agents, directed)
    everyone = np.arange(agents)
    rows = np.concatenate([arcs[:, 1], everyone], dtype=np.int32, casting="unsafe")
    columns = np.concatenate([arcs[:, 0], everyone], dtype=np.int32, casting="unsafe")
    values = np.concatenate([weights, kept])
    return sparse.csr_array((values, (rows, columns)), shape=(agents, agents))


def _weights(
    edges: Edges, agents: int, directed: bool
) -> tuple[Edges, NDArray[np.float64], NDArray[np.float64]]:
    """The arcs, the weight of each, and what each agent keeps."""
    if directed:
        # A sender hears nothing back, so it can only split its value evenly.
        kept = 1 / (1.0 + np.bincount(edges[:, 0], minlength=agents))
        return edges, kept[edges[:, 0]], kept
    # Metropolis: 1 / (1 + the larger degree).
    ends = edges.ravel()
    degrees = np.bincount(ends, minlength=agents)
    weights = 1 / (1.0 + np.maximum(degrees[edges[:, 0]], degrees[edges[:, 1]]))
    kept = np.ones(agents) - np.bincount(ends, np.repeat(weights, 2), minlength=agents)
    return arcs_of(edges, directed), np.concatenate([weights, weights]), kept


def _abridge(group: NDArray[np.intp]) -> str:
    shown = ", ".join(map(str, group[:10]))
    return f"{{{shown}}}" if len(group) <= 10 else f"{{{shown} and {len(group) - 10} more}}"
