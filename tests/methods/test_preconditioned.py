from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import sparse
from sklearn.linear_model import ElasticNet, LogisticRegression

import dsagd
from dsagd.methods.metric import Metric
from dsagd.methods.sketch import sketch
from tests.problems.awkward import draw, plain
from tests.support import agents_of, make_rows, solve, summary_of

LOSSES = ["logistic", "softmax", "least_squares"]
GRAPHS = {
    "fixed": {},
    "changing": {"graph.schedule": "edge_drop"},
    "one-way": {"graph.kind": "ring", "graph.directed": True},
}


@pytest.fixture(autouse=True)
def _every_problem_is_wide(monkeypatch):
    monkeypatch.setattr("dsagd.methods.newton._AFFORDABLE", 0)


def proven(case, accuracy=1e-12, **settings):
    """The weights [outputs, width], and the iterations that they took."""
    ending, job = case.train(**{"stop.accuracy": accuracy, "stop.iterations": 1500} | settings)
    assert (ending.status, job.method_name) == ("converged", "tracked_dsagd"), ending.message
    return ending.evaluation.mean.numpy().reshape(len(case.covered), -1).T, ending.iteration


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_it_agrees_with_scikit_learn_under_weights_and_a_free_intercept(loss, graph):
    case = plain(loss, width=90, weights=np.random.default_rng(1).exponential(size=300))
    theirs = LogisticRegression(C=1 / (case.l2 * case.weights.sum()), solver="newton-cg", tol=1e-12)
    theirs.fit(case.features, case.labels, case.weights)
    ours = proven(case, **GRAPHS[graph])[0]
    assert np.allclose(ours, np.c_[theirs.coef_, theirs.intercept_], atol=1e-4)


@pytest.mark.parametrize("graph", ["fixed", "changing"])
@pytest.mark.parametrize("l2", [0.0, 0.01])
def test_l1_gives_the_elastic_nets_own_zeros(l2, graph):
    case = plain("least_squares", rows=80, width=150, l1=0.5, l2=l2)
    theirs = ElasticNet(0.5 + l2, l1_ratio=0.5 / (0.5 + l2), tol=1e-12, max_iter=10**5)
    theirs.fit(case.features, case.labels)
    ours = proven(case, 1e-9, **GRAPHS[graph])[0][0]
    assert 10 < np.count_nonzero(theirs.coef_) < 80
    assert np.array_equal(ours[:-1] == 0, theirs.coef_ == 0)
    assert np.allclose(ours, np.r_[theirs.coef_, theirs.intercept_], atol=1e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_units_and_offsets_hardly_slow_it(loss):
    case, generator = plain(loss, rows=1500, width=100), np.random.default_rng(2)
    case.labels[::3] = generator.permutation(case.labels[::3])
    odd = (case.features + 30 * generator.normal(size=100)) * 10 ** generator.uniform(-3, 3, 100)
    usual = proven(case, 1e-6)[1]
    # The proof is in the columns' units, so it asks for twice the digits here.
    assert proven(replace(case, features=odd), 1e-6)[1] <= 6 * usual


@pytest.mark.parametrize("seed", range(16))
def test_it_proves_an_awkward_problem_and_the_proof_is_true(seed):
    case = draw(seed)
    ending, _ = case.train(**{"stop.accuracy": 1e-6})
    assert ending.status == "converged", ending.message
    point = ending.evaluation.mean.numpy()
    assert case.value(point) - case.lowest(point) <= ending.evaluation.gap_bound + 1e-15


def test_it_converges_from_a_far_start():
    case = plain("logistic")
    far = proven(case, start=1e3 * np.random.default_rng(0).normal(size=7))[0]
    assert np.allclose(far, proven(case)[0], atol=1e-4)


def test_a_custom_loss_that_understates_its_curvature_is_still_minimised():
    class Squares(dsagd.Loss):
        curvature = 0.1

        def value(self, scores, targets):
            return (scores - targets).square().view(-1) / 2

    data = make_rows("least_squares")
    settings = {"agents": 3, "method.name": "auto", "stop.accuracy": 1e-9}
    result = dsagd.train(settings, data=data, loss=Squares())
    assert result.status == "converged"
    assert result.history[-1].objective == pytest.approx(solve(*data, "least_squares", 1e-3)[0])


def test_it_says_when_rounding_has_stopped_it():
    ending, _ = plain("logistic").train(**{"dtype": "float32", "stop.accuracy": 1e-20})
    assert (ending.status, "dtype=float64" in ending.message) == ("finished", True)
    assert ending.iteration < 2000


@pytest.mark.parametrize(("graph", "l1"), [("fixed", 0.0), ("changing", 0.01)])
def test_a_run_in_parts_equals_the_whole_bit_for_bit(graph, l1):
    settings = {"agents": 4, "method.name": "auto", "problem.l1": l1} | GRAPHS[graph]
    data = make_rows("softmax", width=80, density=0.2)
    for output, stops in {"whole": [35], "parts": [7, 20, 35]}.items():
        for iterations in stops:
            stop = {"iterations": iterations, "accuracy": None}
            dsagd.train(settings | {"stop": stop, "output": output}, data=data)
    assert np.array_equal(agents_of("whole"), agents_of("parts"))
    assert summary_of("whole")["total_rounds"] == summary_of("parts")["total_rounds"]


def test_the_sketch_covers_the_hessian_of_centred_sparse_rows():
    generator = np.random.default_rng(0)
    features = sparse.csr_array(make_rows(rows=200, width=60, density=0.2)[0] * np.arange(1, 61))
    case = replace(plain("logistic", rows=200), features=features)
    settings = {"data.scale": "standard", "data.partition": "contiguous", "stop.iterations": 1}
    problem = case.train(**settings)[1].problem
    bends, rows = generator.exponential(size=200), problem.exact
    blank = torch.zeros(61, 1, dtype=torch.float64), torch.zeros(61, 8, dtype=torch.float64)
    diagonal, factor = sketch(rows, bends, problem.penalty, blank, 1e-10, lambda part: part)
    dense = features.toarray()
    design = np.c_[(dense - dense.mean(0)) / dense.std(0), np.ones(200)]
    hessian = design.T * bends @ design / 200 + np.diag([0.01] * 60 + [0])
    bound = (torch.diag(diagonal[:, 0]) + factor @ factor.T).numpy()
    assert rows.shards.offset is not None
    assert 0.9 < np.linalg.eigvals(np.linalg.solve(bound, hessian)).real.max() < 1.2


@pytest.mark.parametrize("steepness", [1.0, 1e3])
def test_shrinking_meets_the_conditions_of_its_minimum(steepness):
    draws = torch.Generator().manual_seed(0)
    diagonal = torch.rand(40, 1, dtype=torch.float64, generator=draws) + 0.1
    factor = steepness * torch.randn(40, 5, dtype=torch.float64, generator=draws)
    z = torch.randn(3, 80, dtype=torch.float64, generator=draws)
    l1 = torch.full((40,), 0.5, dtype=torch.float64)
    x = Metric(diagonal, factor, z).shrink(z, l1, near=torch.zeros_like(z))
    pull = ((torch.diag(diagonal[:, 0]) + factor @ factor.T) @ (z - x).view(3, 40, 2)).view(3, 80)
    assert 20 < x.count_nonzero() < 220
    assert torch.allclose(pull[x != 0], 0.5 * x[x != 0].sign(), atol=1e-5)
    assert pull.abs().max() <= 0.5 + 1e-5
