import networkx as nx
import numpy as np
import pytest

from dsagd import InputError, Schedule
from dsagd.topology.placement import place

KINDS = [
    "random_geometric",
    "ring",
    "path",
    "star",
    "grid",
    "torus",
    "complete",
    "erdos_renyi",
    "exponential",
]


def pairs(schedule, round=0):
    return set(map(tuple, schedule.edges(round).tolist()))


def connects(edges, agents):
    graph = nx.empty_graph(agents)
    graph.add_edges_from(edges)
    return len(graph) == agents and nx.is_connected(graph)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("agents", [1, 2, 7, 12])
def test_every_kind_is_connected_at_every_size(kind, agents):
    assert connects(pairs(Schedule.from_kind(kind, agents)), agents)


@pytest.mark.parametrize(
    ("kind", "edges"),
    [
        ("ring", 16),
        ("path", 15),
        ("star", 15),
        ("grid", 24),
        ("torus", 32),
        ("complete", 120),
        ("exponential", 56),
    ],
)
def test_fixed_kinds_have_their_textbook_edge_counts(kind, edges):
    assert len(pairs(Schedule.from_kind(kind, 16))) == edges


def test_a_geometric_graph_is_the_one_that_networkx_draws():
    expected = set(nx.random_geometric_graph(20, 0.4, seed=0).edges)
    assert pairs(Schedule.from_kind("random_geometric", 20, radius=0.4)) == expected


def test_geometric_graphs_are_connected_however_small_the_radius():
    schedule = Schedule.from_kind("random_geometric", 30, radius=0.1, schedule="resample")
    assert all(connects(pairs(schedule, round), 30) for round in range(70))


@pytest.mark.parametrize(
    ("kind", "schedule"),
    [
        *(("random_geometric", s) for s in ("resample", "edge_drop", "matchings", "mobile")),
        ("ring", "resample"),
        ("erdos_renyi", "resample"),
    ],
)
def test_a_round_follows_from_the_seed_and_its_number_alone(kind, schedule):
    forwards, backwards, other = (
        Schedule.from_kind(kind, 15, schedule=schedule, seed=s) for s in (1, 1, 2)
    )
    rounds = [pairs(forwards, round) for round in range(150)]
    assert rounds[::-1] == [pairs(backwards, round) for round in reversed(range(150))]
    assert rounds != [pairs(other, round) for round in range(150)]
    assert len(set(map(frozenset, rounds))) > 2


def test_matchings_use_every_edge_once_and_every_agent_at_most_once_a_round():
    schedule = Schedule.from_kind("random_geometric", 20, schedule="matchings")
    rounds = [schedule.edges(round) for round in range(schedule.period)]
    assert all(len(np.unique(edges)) == edges.size for edges in rounds)
    assert (
        sorted(np.concatenate(rounds).tolist())
        == Schedule.from_kind("random_geometric", 20).edges(0).tolist()
    )


def test_edge_drop_drops_its_share():
    schedule = Schedule.from_kind("complete", 20, schedule="edge_drop", drop=0.3)
    assert np.mean([len(schedule.edges(t)) for t in range(100)]) == pytest.approx(
        0.7 * 190, rel=0.02
    )


def test_a_schedule_that_never_connects_names_the_groups():
    with pytest.raises(InputError, match=r"2 separate groups: \{0, 1, 4\}, \{2, 3\}"):
        Schedule.from_graphs([[(0, 1), (2, 3)], [(1, 4)]], agents=5)
    with pytest.raises(InputError, match=r"\{0, 1\}, \{2\}"):
        Schedule.from_function(lambda round: [(0, 1)], 3)
    with pytest.raises(InputError, match=r"separate groups.*graph\.probability"):
        Schedule.from_kind("erdos_renyi", 30, probability=0.01)


def test_placement_keeps_neighbours_together_unless_blocks_must_be_consecutive():
    schedule = Schedule.from_kind("random_geometric", 50)
    free, fixed = (place(schedule, 4, consecutive) for consecutive in (False, True))
    assert fixed.tolist() == [0] * 13 + [1] * 13 + [2] * 12 + [3] * 12 == sorted(free)
    crossing = [np.count_nonzero(np.diff(owners[schedule.edges(0)])) for owners in (free, fixed)]
    assert crossing[0] < 0.7 * crossing[1]
