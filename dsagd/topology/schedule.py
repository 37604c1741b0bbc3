"""Which agents are neighbours in each round."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from dsagd.config.graph import GraphSettings
from dsagd.config.loading import validate
from dsagd.errors import InputError
from dsagd.files import user_path
from dsagd.topology import geometry, graphs
from dsagd.topology.edges import Edges, arcs_of, as_edges, components, require_connected
from dsagd.topology.graph_files import edges_of, read_rounds

HORIZON = 4096
"""The rounds within which a schedule that does not repeat must connect the agents."""

Draw = Callable[[np.random.Generator, int, int], list[Edges]]
"""(generator, first round, rounds) -> the edges of each"""


class Schedule:
    """A graph over agents 0 to `agents` - 1 for every round from 0 on.

    Build one with `from_graphs`, `from_kind` or `from_function`.
    """

    def __init__(
        self, agents: int, edges: Callable[[int], Edges], period: int | None, directed: bool = False
    ) -> None:
        self.agents = agents
        self.period = period
        """The rounds after which the graphs repeat, if they do."""
        self.directed = directed
        """Whether each link carries messages one way only."""
        self._edges = edges

    @classmethod
    def from_graphs(cls, graphs: Iterable[Any], agents: int | None = None) -> "Schedule":
        """Repeat networkx graphs in a cycle. Lists of pairs do too, given `agents`.

        A `DiGraph` among them makes the schedule directed.
        """
        if isinstance(graphs, nx.Graph):
            graphs = [graphs]
        rounds = list(graphs)
        if not rounds:
            raise InputError("a schedule needs at least one graph")
        if agents is None:
            if not all(isinstance(graph, nx.Graph) for graph in rounds):
                raise InputError("expected networkx graphs, or lists of pairs with `agents`")
            agents = max(1, len({node for graph in rounds for node in graph}))
        directed = any(isinstance(graph, nx.DiGraph) for graph in rounds)
        edges = [edges_of(graph, agents, f"graph {n}", directed) for n, graph in enumerate(rounds)]
        return _connected(_cycle(edges, agents, directed))

    @classmethod
    def from_kind(cls, kind: str, agents: int, *, seed: int = 0, **options: Any) -> "Schedule":
        """A built-in graph. `options` are the other `graph` settings, such as `schedule`."""
        if agents < 1:
            raise InputError(f"agents: got {agents}, expected 1 or more")
        settings = validate(GraphSettings, {"kind": kind, **options}, "graph.")
        return build_schedule(settings, agents, seed)

    @classmethod
    def from_function(cls, function: Callable[[int], Any], agents: int) -> "Schedule":
        """`function(round)` gives a networkx graph or pairs, the same in every process.

        The schedule is directed if round 0 is a `DiGraph`.
        """
        directed = isinstance(function(0), nx.DiGraph)

        def edges(round: int) -> Edges:
            return edges_of(function(round), agents, f"round {round}", directed)

        return _connected(cls(agents, edges, None, directed))

    @property
    def static(self) -> bool:
        return self.period == 1

    def edges(self, round: int) -> Edges:
        """[edges, 2]: the pairs of neighbours in this round; (sender, receiver) if directed."""
        return self._edges(round)

    def arcs(self, round: int) -> Edges:
        """[messages, 2]: (sender, receiver) of each message that this round allows."""
        return arcs_of(self.edges(round), self.directed)


def build_schedule(
    settings: GraphSettings,
    agents: int,
    seed: int,
    files: Sequence[str] = (),
    progress: Callable[[float], None] = lambda _: None,
) -> Schedule:
    """`files` are the agents' own data files, after which a graph file may name them."""
    directed = settings.directed
    if settings.path is not None:
        rounds = read_rounds(user_path(settings.path), agents, directed, files, progress)
        advice = f"Add edges to {settings.path}."
        require_connected(np.concatenate(rounds), agents, advice, directed)
        if len(rounds) > 1:
            if settings.schedule != "static":
                raise InputError(f"graph.schedule: {settings.path} has rounds of its own")
            return _cycle(rounds, agents, directed)
        base = rounds[0]
    else:
        base = graphs.build_graph(settings, agents, seed)
    if settings.schedule == "static" or agents == 1:
        return _cycle([base], agents, directed)
    if settings.schedule == "matchings":
        return _cycle(graphs.matchings(settings, base, agents), agents, directed)
    draw = _RANDOM[settings.schedule](settings, base, agents, seed)
    return _connected(Schedule(agents, _in_blocks(draw, agents, seed), None, directed))


def fingerprint(schedule: Schedule) -> str:
    """A digest of one period, or of the first rounds."""
    digest = hashlib.sha256(f"{schedule.agents}{'>' if schedule.directed else ''}".encode())
    for round in range(schedule.period or 4):
        digest.update(schedule.edges(round).astype("<i8").tobytes() + b"|")
    return digest.hexdigest()[:16]


def _cycle(rounds: Sequence[Edges], agents: int, directed: bool) -> Schedule:
    if all(np.array_equal(edges, rounds[0]) for edges in rounds):
        rounds = rounds[:1]
    return Schedule(agents, lambda round: rounds[round % len(rounds)], len(rounds), directed)


def _connected(schedule: Schedule) -> Schedule:
    agents, directed, limit = schedule.agents, schedule.directed, schedule.period or HORIZON
    union, seen = schedule.edges(0), 1
    while seen < limit and components(union, agents, directed).any():
        more = [schedule.edges(round) for round in range(seen, min(2 * seen, limit))]
        union, seen = as_edges(np.concatenate([union, *more]), agents, directed), seen + len(more)
    require_connected(union, agents, directed=directed)
    return schedule


def _in_blocks(draw: Draw, agents: int, seed: int) -> Callable[[int], Edges]:
    """Draw many small graphs at once. A round's graph still follows from the seed and the round."""
    length = max(1, min(64, 2048 // agents))
    latest: dict[int, list[Edges]] = {}

    def edges(round: int) -> Edges:
        block, position = divmod(round, length)
        if block not in latest:
            latest.clear()
            latest[block] = draw(np.random.default_rng([seed, 1, block]), block * length, length)
        return latest[block][position]

    return edges


def _resample(settings: GraphSettings, base: Edges, agents: int, seed: int) -> Draw:
    def draw(generator: np.random.Generator, first: int, count: int) -> list[Edges]:
        if settings.kind == "random_geometric":
            points = generator.random((count, agents, 2))
            return geometry.neighbours(points, graphs.radius_of(settings, agents), connect=True)
        if settings.kind == "erdos_renyi":
            probability = graphs.probability_of(settings, agents)
            seeds = generator.integers(2**62, size=count).tolist()
            return [graphs.erdos_renyi(agents, probability, each) for each in seeds]
        # A fixed shape, with the agents in new places.
        shuffled = (generator.permutation(agents)[base] for _ in range(count))
        return [as_edges(edges, agents, settings.directed) for edges in shuffled]

    return draw


def _edge_drop(settings: GraphSettings, base: Edges, agents: int, seed: int) -> Draw:
    def draw(generator: np.random.Generator, first: int, count: int) -> list[Edges]:
        kept = generator.random((count, len(base))) >= settings.drop
        return [base.compress(mask, axis=0) for mask in kept]

    return draw


def _mobile(settings: GraphSettings, base: Edges, agents: int, seed: int) -> Draw:
    start = geometry.scatter(agents, seed)
    heading = np.random.default_rng([seed, 2]).uniform(0, 2 * np.pi, agents)
    velocity = settings.speed * np.stack([np.cos(heading), np.sin(heading)], axis=1)

    def draw(generator: np.random.Generator, first: int, count: int) -> list[Edges]:
        points = geometry.drift(start, velocity, np.arange(first, first + count))
        return geometry.neighbours(points, graphs.radius_of(settings, agents), connect=False)

    return draw


_RANDOM = {"resample": _resample, "edge_drop": _edge_drop, "mobile": _mobile}
