import math

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsagd import InputError, Schedule
from dsagd.gossip.mixer import Mixer
from dsagd.topology.edges import as_edges, dense_weights, sparse_weights
from dsagd.topology.spectrum import measure


def mixer_of(schedule):
    return Mixer(schedule, measure(schedule), np.zeros(schedule.agents, int))


def operator(schedule, rounds, polynomial):
    return (
        mixer_of(schedule)
        .mix(torch.eye(schedule.agents, dtype=torch.float64), rounds, polynomial)
        .numpy()
    )


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7))))
def test_weights_are_metropolis_doubly_stochastic_and_zero_off_the_edges(pairs):
    edges = as_edges(pairs, 8)
    weights, graph = dense_weights(edges, 8), nx.Graph(edges.tolist())
    expected = np.zeros((8, 8))
    for i, j in graph.edges:
        expected[i, j] = expected[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    assert weights - np.diag(weights.diagonal()) == pytest.approx(expected)
    assert weights.sum(0) == pytest.approx(1)
    assert weights.sum(1) == pytest.approx(1)
    assert weights.min() >= 0
    assert np.array_equal(sparse_weights(edges, 8).toarray(), weights)


@given(
    st.sampled_from([2, 9, 150]),
    st.integers(0, 9),
    st.integers(1, 7),
    st.sampled_from(
        [("static", p) for p in ("plain", "chebyshev", "lifted", "heavy_ball")]
        + [("resample", "plain")]
    ),
)
def test_gossip_keeps_the_mean_and_its_input(agents, seed, rounds, case):
    mixer = mixer_of(Schedule.from_kind("random_geometric", agents, seed=seed, schedule=case[0]))
    values = torch.from_numpy(np.random.default_rng(seed).normal(size=(agents, 3)))
    before = values.clone()
    mixed = mixer.mix(values, rounds, case[1])
    assert torch.allclose(mixed.mean(0), values.mean(0), rtol=0, atol=1e-13)
    assert torch.equal(values, before)


@pytest.mark.parametrize("agents", [6, 200])
@pytest.mark.parametrize("kind", ["matchings", "edge_drop"])
def test_the_round_counter_runs_on_and_bytes_follow_the_edges(agents, kind):
    schedule = Schedule.from_kind("exponential", agents, schedule=kind)
    mixer, values = mixer_of(schedule), torch.eye(agents, dtype=torch.float64)
    expected = np.linalg.multi_dot(
        [dense_weights(schedule.edges(t), agents) for t in range(6, -1, -1)]
    )
    assert mixer.mix(mixer.mix(values, 3), 4).numpy() == pytest.approx(expected)
    assert mixer.bytes_sent == sum(2 * len(schedule.edges(t)) * agents * 8 for t in range(7))


@pytest.mark.parametrize("kind", ["ring", "star", "complete", "random_geometric"])
@pytest.mark.parametrize("rounds", [1, 2, 5, 40])
def test_each_polynomial_contracts_as_predicted(kind, rounds):
    schedule = Schedule.from_kind(kind, 20)
    for polynomial in ("plain", "chebyshev", "lifted", "heavy_ball"):
        actual = np.linalg.eigvalsh(operator(schedule, rounds, polynomial) - 1 / 20)
        predicted = measure(schedule).contraction(rounds, polynomial)
        assert abs(actual).max() <= predicted + 1e-12
        if polynomial in ("plain", "chebyshev"):
            assert abs(actual).max() == pytest.approx(predicted, abs=1e-12)
        if polynomial == "lifted":
            assert actual.min() > -1e-12


@pytest.mark.parametrize("agents", [20, 2000])
def test_a_ring_has_its_closed_form_spectrum(agents):
    spectrum = measure(Schedule.from_kind("ring", agents))
    assert spectrum.gap == pytest.approx((2 - 2 * math.cos(2 * math.pi / agents)) / 3, rel=0.02)
    assert spectrum.lowest == pytest.approx(-1 / 3, rel=0.03)
    assert spectrum.estimated == (agents == 2000)


@pytest.mark.parametrize("agents", [10, 120])
def test_tau_rounds_of_a_cycle_contract_by_lambda(agents):
    schedule = Schedule.from_kind("ring", agents, schedule="matchings")
    spectrum = measure(schedule)
    actual = np.linalg.norm(operator(schedule, spectrum.tau, "plain") - 1 / agents, 2)
    assert 1 - actual == pytest.approx(spectrum.gap, rel=0.01)


def test_the_figures_of_a_random_schedule_are_labelled_estimates():
    assert measure(Schedule.from_kind("ring", 8, schedule="edge_drop")).estimated


@pytest.mark.parametrize("shape", [(4,), (1, 3), (4, 3, 2)])
def test_values_of_the_wrong_shape_are_refused_by_their_own_process(shape):
    with pytest.raises(InputError, match="a row for each of this process's 4 agents"):
        mixer_of(Schedule.from_kind("ring", 4)).mix(torch.ones(shape))


@pytest.mark.parametrize("agents", [5, 600])
def test_mixing_in_place_equals_mixing_into_a_new_tensor(agents):
    mixer = mixer_of(Schedule.from_kind("ring", agents))
    values = torch.arange(3.0 * agents).view(agents, 3) % 7
    expected = mixer.mix(values, 4, "chebyshev")
    assert torch.equal(mixer.mix(values, 4, "chebyshev", out=values), expected)
