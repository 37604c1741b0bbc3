import networkx as nx
import numpy as np
import pytest
import torch

import dsagd
from dsagd import InputError, Schedule
from dsagd.gossip.mixer import Mixer
from dsagd.gossip.push_sum import push_sum, rounds_to_average
from dsagd.topology.spectrum import measure
from tests.support import agents_of, make_rows, solve

RING = [(i, (i + 1) % 8) for i in range(8)]
UNEVEN = nx.DiGraph([*RING, (0, 2), (0, 3), (0, 5), (4, 0), (6, 0)])
SCHEDULES = {
    "ring": Schedule.from_kind("ring", 8, directed=True),
    "uneven": Schedule.from_graphs(UNEVEN),
    "one peer": Schedule.from_kind("exponential", 8, directed=True, schedule="matchings"),
    "lossy": Schedule.from_kind("exponential", 8, directed=True, schedule="edge_drop"),
}


def mixer_of(schedule):
    return Mixer(schedule, measure(schedule), np.zeros(schedule.agents, dtype=int))


@pytest.mark.parametrize("agents", [6, 8])
def test_the_one_peer_schedule_doubles_its_stride_each_round(agents):
    schedule = Schedule.from_kind("exponential", agents, directed=True, schedule="matchings")
    for round, stride in enumerate([1, 2, 4, 1]):
        assert schedule.edges(round).tolist() == [[i, (i + stride) % agents] for i in range(agents)]


def test_a_graph_that_is_not_strongly_connected_names_who_hears_nothing():
    with pytest.raises(InputError, match=r"not strongly connected: .* to \{2, 3\}"):
        Schedule.from_graphs(nx.DiGraph([(0, 1), (1, 0), (2, 3), (3, 2), (3, 0)]))
    with pytest.raises(InputError, match="ring, exponential or file"):
        Schedule.from_kind("star", 4, directed=True)


@pytest.mark.parametrize("name", SCHEDULES)
def test_push_sum_reaches_the_mean_in_the_rounds_that_were_forecast(name):
    schedule = SCHEDULES[name]
    mixer = mixer_of(schedule)
    values = torch.tensor(np.random.default_rng(0).normal(5, 1, (8, 3)))
    rounds = rounds_to_average(schedule, 0, 1e-8, limit=1000)
    error = push_sum(mixer, values, rounds) - values.mean(0)
    assert error.norm() <= 1e-8 * (values - values.mean(0)).norm()
    assert mixer.bytes_sent == sum(len(schedule.edges(t)) for t in range(rounds)) * (3 + 1) * 8


def test_a_weight_that_is_kept_lets_single_rounds_add_up():
    mixer, weight = mixer_of(SCHEDULES["uneven"]), torch.ones(8, 1, dtype=torch.float64)
    values = torch.arange(8.0, dtype=torch.float64)[:, None]
    for _ in range(100):
        values = push_sum(mixer, values, 1, weight)
    assert values.numpy() == pytest.approx(3.5)


@pytest.mark.parametrize("name", ["sgp", "push_diging"])
def test_the_iterates_are_those_of_the_papers_recursion(name):
    features, labels = make_rows("least_squares")
    shards = list(zip(np.split(features, 8), np.split(labels, 8), strict=True))
    links = nx.to_numpy_array(UNEVEN, range(8)) + np.eye(8)
    matrix = (links / links.sum(axis=1, keepdims=True)).T

    def gradients(x):
        return np.array([a.T @ (a @ w - b) / 30 for (a, b), w in zip(shards, x, strict=True)]) + x

    u, x, v = np.zeros((8, 8)), np.zeros((8, 8)), np.ones((8, 1))
    y = gradients(x)
    for _ in range(12):
        before = gradients(x)
        u, v = matrix @ (u - 0.01 * y), matrix @ v
        x = u / v
        y = gradients(x) + (matrix @ y - before if name == "push_diging" else 0)
    settings = {
        "data.partition": "contiguous",
        "problem": {"loss": "least_squares", "l2": 1},
        "method": {"name": name, "step_size": 0.01, "batch_size": "full", "gossip_rounds": 1},
        "stop": {"iterations": 12, "accuracy": None},
    }
    result = dsagd.train(settings, data=(features, labels), schedule=SCHEDULES["uneven"])
    np.testing.assert_allclose(agents_of(result.folder), x, atol=1e-12)


@pytest.mark.parametrize("name", SCHEDULES)
def test_push_diging_proves_the_optimum_untuned(name):
    data = make_rows()
    settings = {"data.partition": "by_label", "problem.l2": 0.1, "stop.accuracy": 1e-8}
    result = dsagd.train(
        settings | {"method.name": "push_diging"}, data=data, schedule=SCHEDULES[name]
    )
    assert result.status == "converged"
    assert result.history[-1].objective == pytest.approx(solve(*data, "logistic", 0.1)[0], abs=1e-8)


@pytest.mark.parametrize("name", ["dsagd", "diging", "extra"])
def test_a_method_that_needs_two_way_links_is_refused(name):
    with pytest.raises(InputError, match=rf"{name} .*-way links.*push_diging"):
        dsagd.train({"method.name": name}, data=make_rows(), schedule=SCHEDULES["ring"])
