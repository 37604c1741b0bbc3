import itertools

import numpy as np
import pytest
from accuracy_grid import GRAPHS
from measuring import benchmark_graph

import dsagd
from tests.support import agents_of, make_rows, solve, summary_of

METHODS = ["dsagd", "tracked_dsagd"]
PARTITIONS = ["iid", "by_label", "dirichlet"]
SAMPLE = [
    (data, partition, graph)
    for number, (partition, graph) in enumerate(itertools.product(PARTITIONS, GRAPHS))
    for data in [["heart_scale", "mushrooms", "a9a"][number % 3]]
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("data", "partition", "graph"), SAMPLE)
def test_auto_proves_a_gap_of_1e_6_with_a_bound_that_holds(optima, method, data, partition, graph):
    settings = {
        "agents": 20,
        "data.train": data,
        "data.partition": partition,
        "method.name": method,
    }
    result = dsagd.train(settings | GRAPHS[graph] | {"stop.accuracy": 1e-6})
    gaps = [line.objective - optima[data, 1e-3]["minimum"] for line in result.history]
    assert result.status == "converged"
    assert gaps[-1] <= 1e-6
    assert all(
        line.gap_bound >= gap - 1e-13 for line, gap in zip(result.history, gaps, strict=True)
    )


@pytest.mark.parametrize(
    ("method", "rounds", "passes"), [("tracked_dsagd", 1000, 25), ("dsagd", 6500, 400)]
)
def test_a9a_by_label_stays_within_its_budget(optima, method, rounds, passes):
    settings = {
        "data.train": "a9a",
        "data.test": "a9a.t",
        "data.partition": "by_label",
        "problem.l2": 1e-4,
    }
    result = dsagd.train(
        settings | {"method.name": method, "stop.accuracy": 1e-6}, schedule=benchmark_graph()
    )
    reference = optima["a9a", 1e-4]
    within = [
        line
        for line in result.history
        if line.rounds <= rounds and line.samples_per_agent <= passes * 32561 / 20
    ]
    assert within[-1].objective - reference["minimum"] <= 1e-6
    assert result.history[-1].test_accuracy == pytest.approx(reference["test_accuracy"], abs=3e-4)


@pytest.mark.parametrize("method", [*METHODS, "dsgd"])
def test_on_stopping_each_agent_is_within_twice_the_accuracy(method):
    features, labels = make_rows()
    settings = {"agents": 12, "graph.kind": "path", "data.partition": "by_label", "problem.l2": 0.1}
    result = dsagd.train(
        settings | {"method.name": method, "stop.accuracy": 1e-3}, data=(features, labels)
    )
    agents = agents_of(result.folder)
    own = np.logaddexp(0, -labels[:, None] * (features @ agents.T)).mean(0) + 0.05 * (
        agents**2
    ).sum(1)
    assert result.status == "converged"
    assert own.max() - solve(features, labels, "logistic", 0.1)[0] <= 2e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "features",
    [np.zeros((40, 3)), np.ones((40, 3)), np.arange(40.0)[:, None] / 40, np.eye(40)],
    ids=["zeros", "equal rows", "one feature", "identity"],
)
def test_degenerate_data_converges(method, features):
    settings = {"agents": 4, "method.name": method, "stop.accuracy": 1e-8}
    assert dsagd.train(settings, data=(features, np.arange(40) % 3 == 0)).status == "converged"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_running_on_at_the_limit_of_precision_upsets_nothing(method, dtype):
    settings = {
        "agents": 4,
        "method.name": method,
        "dtype": dtype,
        "stop": {"accuracy": None, "iterations": 2000},
    }
    result = dsagd.train(settings, data=make_rows(rows=2000))
    assert result.status == "finished"
    assert result.history[-1].gap_bound < {"float32": 1e-8, "float64": 1e-22}[dtype]
    assert summary_of(result.folder)["events"] == []


@pytest.mark.parametrize(("kind", "agents"), [("ring", 4), ("exponential", 8)])
@pytest.mark.parametrize("changes", [{}, {"method.name": "tracked_dsagd", "problem.l1": 0.01}])
def test_a_cycle_of_rounds_that_averages_exactly_is_run_to_its_end(kind, agents, changes):
    graph = {"agents": agents, "graph": {"kind": kind, "schedule": "matchings"}}
    problem = {"data.partition": "by_label", "problem.l2": 0.01, "stop.iterations": 300}
    assert dsagd.train(graph | problem | changes, data=make_rows()).status == "converged"
