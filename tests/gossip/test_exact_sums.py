import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsagd import InputError, Schedule
from dsagd.gossip.ledger import Ledger
from dsagd.gossip.mixer import Mixer
from dsagd.gossip.world import World
from dsagd.topology.journeys import Routes
from tests.gossip.threads import in_each, worlds

SCHEDULES = st.builds(
    lambda kind, agents, seed, options: Schedule.from_kind(kind, agents, seed=seed, **options),
    st.sampled_from(["ring", "exponential"]),
    st.sampled_from([2, 3, 8, 13, 40]),
    st.integers(0, 9),
    st.sampled_from(
        [{"schedule": name} for name in ("static", "matchings", "edge_drop", "resample")]
        + [{"directed": True}, {"directed": True, "schedule": "edge_drop"}]
    ),
)


@given(SCHEDULES, st.integers(0, 50))
def test_a_route_delivers_each_value_once_along_links_of_the_right_rounds(schedule, start):
    route, agents = Routes(schedule).at(start), schedule.agents
    held = np.eye(agents, dtype=int)
    for step in range(route.rounds):
        arcs, before = set(map(tuple, schedule.arcs(start + step).tolist())), held.copy()
        for agent in range(agents):
            if route.up[agent] != agent and route.sent[agent] == step:
                assert (agent, route.up[agent]) in arcs
                held[route.up[agent]] += before[agent]
            if agent not in route.roots and route.heard[agent] == step:
                assert (route.down[agent], agent) in arcs
                held[agent] = before[route.down[agent]]
    assert (held == 1).all()


@pytest.mark.parametrize(
    ("graph", "rounds"),
    [
        (nx.path_graph(2), 1),
        (nx.cycle_graph(4), 3),
        (nx.cycle_graph(5), 4),
        (nx.star_graph(9), 2),
        (nx.lollipop_graph(9, 5), 6),
        (nx.cycle_graph(6, nx.DiGraph), 10),
        (nx.path_graph(3001), 3000),
    ],
)
def test_a_static_graph_is_crossed_twice_from_its_centre(graph, rounds):
    ledger = Ledger(World(), Schedule.from_graphs([graph]))
    ledger.reduce(np.ones(3), np.ones(2))
    assert (ledger.rounds, ledger.bytes) == (rounds, 2 * (len(graph) - 1) * 40)


@given(SCHEDULES, st.integers(2, 5), st.integers(0, 9))
def test_a_sum_keeps_to_the_edges_and_costs_the_same_however_it_is_packed(schedule, size, seed):
    size = min(size, schedule.agents)
    owners = np.random.default_rng(seed).permutation(schedule.agents) % size

    def work(world, owners=owners):
        mixer = Mixer(schedule, None, owners, world.rank, world.transport)
        mixer.rounds = seed
        own = np.flatnonzero(owners == world.rank)
        totals = mixer.reduce(np.array([own.sum()]), np.array([own.max()]), np.ones((2, 2)) / 3)
        return [total.tolist() for total in totals], mixer.rounds, mixer.bytes_sent

    everyone = worlds(size)
    first, *others = in_each(everyone, work)
    assert all(other == first for other in others)
    assert first[0][:2] == [[sum(range(schedule.agents))], [schedule.agents - 1]]
    assert np.allclose(first[0][2], size / 3)
    assert first[1:] == work(World(), 0 * owners)[1:]
    arcs = np.concatenate([schedule.arcs(round) for round in range(seed, first[1])])
    used = {(world.rank, peer) for world in everyone for peer in world.transport.links.sent}
    assert used <= set(map(tuple, owners[arcs].tolist()))


def test_collected_values_are_charged_for_the_links_that_they_cross():
    ledger = Ledger(World(), Schedule.from_graphs([nx.path_graph(5)]))
    ledger.collect({0: 123, 2: 4})
    assert (ledger.rounds, ledger.bytes) == (4, 3 * (2 + 4) + 1 * (0 + 4))


def test_the_estimate_for_a_large_changing_graph_is_near_the_real_journey():
    schedule = Schedule.from_kind("ring", 400, schedule="edge_drop")
    ledger = Ledger(World(), schedule)
    ledger.sum(np.ones(1))
    assert ledger.rounds == pytest.approx(Routes(schedule).at(0).rounds, rel=0.2)


def test_a_schedule_that_falls_apart_stops_a_sum_but_not_the_count():
    schedule = Schedule.from_function(lambda t: [(0, 1), (1, 2)][: 2 if t < 9 else 1], 3)
    with pytest.raises(InputError, match="from round 9 on, the schedule leaves agents apart"):
        Routes(schedule).at(9, limit=64)
    ledger = Ledger(World(), schedule)
    ledger.now = lambda: 9
    ledger.sum(np.ones(1))
    assert ledger.rounds == 2
