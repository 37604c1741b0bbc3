"""The built-in kinds of graph."""

import math
from collections.abc import Callable

import networkx as nx
import numpy as np

from dsagd.config.graph import GraphSettings
from dsagd.errors import InputError
from dsagd.topology import geometry
from dsagd.topology.edges import (
    MAX_EDGES,
    Edges,
    as_edges,
    components,
    require_affordable,
    require_connected,
)

_REDRAWS = 100


def radius_of(settings: GraphSettings, agents: int) -> float:
    return geometry.default_radius(agents) if settings.radius == "auto" else settings.radius


def probability_of(settings: GraphSettings, agents: int) -> float:
    """By default, twice the probability at which such graphs become connected."""
    if settings.probability != "auto":
        return settings.probability
    return min(1.0, 2 * math.log(max(agents, 2)) / agents)


def build_graph(settings: GraphSettings, agents: int, seed: int) -> Edges:
    density = {
        "complete": 1.0,
        "erdos_renyi": probability_of(settings, agents),
        "random_geometric": math.pi * min(radius_of(settings, agents), 1.0) ** 2,
    }.get(settings.kind, 0.0)
    if min(density, 1.0) * agents**2 / 2 > MAX_EDGES:
        raise InputError(
            f"graph.kind={settings.kind} on {agents:,} agents would have over {MAX_EDGES:,} "
            "edges; choose a sparser graph"
        )
    if settings.kind == "random_geometric":
        if settings.schedule != "resample":
            # Known before the graph is drawn: some corner is this far from any agent.
            require_affordable(min(0.7 / radius_of(settings, agents), agents), density * agents**2)
        points = geometry.scatter(agents, seed)[None]
        return geometry.neighbours(points, radius_of(settings, agents), connect=True)[0]
    if settings.kind == "erdos_renyi":
        return _connected_erdos_renyi(agents, probability_of(settings, agents), seed)
    return as_edges(_FIXED[settings.kind](agents), agents, settings.directed)


def matchings(settings: GraphSettings, edges: Edges, agents: int) -> list[Edges]:
    """Split the graph into rounds in which an agent sends to one peer at most, and hears one."""
    if not settings.directed:
        return colour_edges(edges, agents)
    if settings.kind == "exponential":
        return [as_edges(_circulant(agents, [s]), agents, True) for s in _powers_of_two(agents)]
    # An agent's mouth and its ear are two nodes of a bipartite graph.
    return [part % agents for part in colour_edges(edges + np.array([0, agents]), 2 * agents)]


def erdos_renyi(agents: int, probability: float, seed: int) -> Edges:
    return as_edges(list(nx.fast_gnp_random_graph(agents, probability, seed=seed).edges), agents)


def colour_edges(edges: Edges, agents: int) -> list[Edges]:
    """Split the edges into matchings, greedily."""
    taken: list[set[int]] = [set() for _ in range(agents)]
    colours = np.zeros(len(edges), dtype=np.int64)
    # Shortest first: a ring then splits into its two alternating matchings.
    for index in np.argsort(edges[:, 1] - edges[:, 0], kind="stable"):
        first, second = (taken[end] for end in edges[index])
        colour = next(c for c in range(2 * agents) if c not in first and c not in second)
        first.add(colour)
        second.add(colour)
        colours[index] = colour
    return [edges[colours == colour] for colour in range(colours.max(initial=0) + 1)]


def _connected_erdos_renyi(agents: int, probability: float, seed: int) -> Edges:
    for attempt in range(_REDRAWS):
        edges = erdos_renyi(agents, probability, seed + attempt * 2**62)
        if not components(edges, agents).any():
            return edges
    require_connected(edges, agents, "Raise graph.probability.")
    return edges


def _powers_of_two(agents: int) -> list[int]:
    return [2**power for power in range((agents - 1).bit_length())]


def _circulant(agents: int, strides: list[int]) -> Edges:
    """From each agent i to i + each stride."""
    senders = np.repeat(np.arange(agents), len(strides))
    return np.stack([senders, (senders + np.tile(strides, agents)) % agents], axis=1)


def _lattice(agents: int, periodic: bool) -> Edges:
    """The most nearly square lattice with exactly this many nodes."""
    height = max(side for side in range(1, math.isqrt(agents) + 1) if agents % side == 0)
    rows, pairs = np.arange(agents).reshape(height, -1), []
    for lines in (rows, rows.T):
        steps = np.stack([lines, np.roll(lines, -1, axis=1)], axis=2)
        pairs.append((steps if periodic else steps[:, :-1]).reshape(-1, 2))
    return np.concatenate(pairs)


_FIXED: dict[str, Callable[[int], Edges]] = {
    "ring": lambda agents: _circulant(agents, [1]),
    "path": lambda agents: _circulant(agents, [1])[:-1],
    "star": lambda agents: np.arange(agents)[:, None] * np.array([0, 1]),
    "grid": lambda agents: _lattice(agents, periodic=False),
    "torus": lambda agents: _lattice(agents, periodic=True),
    "complete": lambda agents: np.stack(np.triu_indices(agents, 1), axis=1),
    "exponential": lambda agents: _circulant(agents, _powers_of_two(agents)),
}
