"""Agents in the unit square, joined when they are close."""

import math
import random

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dsagd.topology.edges import Edges, as_edges, components

Points = NDArray[np.float64]


def default_radius(agents: int) -> float:
    """Nearly twice the radius at which such graphs become connected: 0.4 for 20 agents."""
    return 1.83 * math.sqrt(math.log(max(agents, 2)) / (math.pi * agents))


def scatter(agents: int, seed: int) -> Points:
    """[agents, 2]: the positions of `networkx.random_geometric_graph(agents, r, seed=seed)`."""
    generator = random.Random(seed)
    return np.array([[generator.random(), generator.random()] for _ in range(agents)])


def neighbours(points: Points, radius: float, connect: bool) -> list[Edges]:
    """The graph of each round of `points` [rounds, agents, 2].

    With `connect`, each stray group gets the shortest link to the largest one.
    """
    rounds, agents, _ = points.shape
    # Side by side and out of each other's reach, all the rounds share one search.
    spread = (points + np.arange(rounds)[:, None, None] * np.array([4.0, 0.0])).reshape(-1, 2)
    tree = KDTree(spread, balanced_tree=False)
    edges = tree.query_pairs(min(radius, 1.5), output_type="ndarray").astype(np.int64)
    if connect:
        labels = components(edges, rounds * agents).reshape(rounds, agents)
        split = np.flatnonzero(labels.min(axis=1) != labels.max(axis=1))
        links = [_links(points[each], labels[each]) + each * agents for each in split]
        edges = np.concatenate([edges, *links])
    edges = as_edges(edges, rounds * agents)
    return np.split(edges % agents, np.searchsorted(edges[:, 0], agents * np.arange(1, rounds)))


def drift(start: Points, velocity: Points, rounds: NDArray[np.int64]) -> Points:
    """[rounds, agents, 2]: straight paths that bounce off the walls."""
    unfolded = start + velocity * rounds[:, None, None]
    return np.asarray(1 - np.abs(unfolded % 2 - 1))


def _links(points: Points, labels: NDArray[np.int32]) -> Edges:
    inside = labels == np.bincount(labels).argmax()
    main, strays = np.flatnonzero(inside), np.flatnonzero(~inside)
    distances, nearest = KDTree(points[main]).query(points[strays])
    order = np.argsort(distances, kind="stable")
    closest = order[np.unique(labels[strays[order]], return_index=True)[1]]
    return np.stack([strays[closest], main[nearest[closest]]], axis=1)
