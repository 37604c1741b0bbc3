"""A graph as an array of edges: its connected groups and its Metropolis weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from dsagd.errors import InputError

Edges = NDArray[np.int64]
"""[edges, 2]: each undirected edge once, without self-loops."""


def as_edges(pairs: Any, agents: int) -> Edges:
    """Sort, and drop loops and repeats, so that equal graphs give equal arrays."""
    edges = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    low, high = edges.min(axis=1), edges.max(axis=1)
    return np.stack(np.divmod(np.unique((low * agents + high)[low != high]), agents), axis=1)


def components(edges: Edges, agents: int) -> NDArray[np.int32]:
    """[agents]: the number of each agent's connected group."""
    adjacency = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(agents, agents))
    labels: NDArray[np.int32] = csgraph.connected_components(adjacency, directed=False)[1]
    return labels


def require_connected(edges: Edges, agents: int, advice: str = "") -> None:
    labels = components(edges, agents)
    if count := int(labels.max()):
        groups = [_abridge(np.flatnonzero(labels == label)) for label in range(min(count + 1, 6))]
        raise InputError(
            f"the graph never connects the agents; they form {count + 1} separate groups: "
            f"{', '.join(groups)}{', ...' if count >= 6 else ''}{advice and '. ' + advice}"
        )


def metropolis(edges: Edges, agents: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The weight of each edge, 1 / (1 + the larger degree), and what each agent keeps."""
    ends = edges.ravel()
    degrees = np.bincount(ends, minlength=agents)
    weights = 1 / (1.0 + np.maximum(degrees[edges[:, 0]], degrees[edges[:, 1]]))
    return weights, np.ones(agents) - np.bincount(ends, np.repeat(weights, 2), minlength=agents)


def dense_weights(edges: Edges, agents: int) -> NDArray[np.float64]:
    weights, kept = metropolis(edges, agents)
    matrix = np.diag(kept)
    matrix[edges[:, 0], edges[:, 1]] = matrix[edges[:, 1], edges[:, 0]] = weights
    return matrix


def sparse_weights(edges: Edges, agents: int) -> sparse.csr_array:
    weights, kept = metropolis(edges, agents)
    everyone = np.arange(agents)
    rows = np.concatenate([edges[:, 1], everyone, edges[:, 0]], dtype=np.int32, casting="unsafe")
    columns = np.concatenate([edges[:, 0], everyone, edges[:, 1]], dtype=np.int32, casting="unsafe")
    values = np.concatenate([weights, kept, weights])
    return sparse.csr_array((values, (rows, columns)), shape=(agents, agents))


def _abridge(group: NDArray[np.intp]) -> str:
    shown = ", ".join(map(str, group[:10]))
    return f"{{{shown}}}" if len(group) <= 10 else f"{{{shown} and {len(group) - 10} more}}"
