"""`gap_bound` is never below the true gap, whatever the objective, the point or the precision."""

import numpy as np
import pytest
import torch
from scipy import sparse

import dsagd
from dsagd.gossip.world import World
from dsagd.problems.curvature import hessian
from dsagd.problems.evaluation import evaluate
from tests.problems.awkward import Case, plain
from tests.support import make_rows

LOSSES = ["logistic", "softmax", "least_squares"]
OBJECTIVES = {
    "free": {},
    "weighted": {"weights": np.random.default_rng(1).exponential(size=300)},
    "elastic": {"l1": 0.02},
    "lasso": {"l1": 0.02, "l2": 0.0},
    "lasso through zero": {"l1": 0.02, "l2": 0.0, "intercept": False},
}


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("loss", LOSSES)
def test_the_bound_without_a_hessian_holds_near_and_far(loss, objective):
    case = plain(loss, **OBJECTIVES[objective])
    ending, job = case.train(**{"stop.accuracy": 1e-12})
    best = ending.evaluation.mean.numpy()
    lowest, generator, bounds = case.lowest(best), np.random.default_rng(0), []
    for distance in np.geomspace(10, 1e-7, 25):
        point = best + distance * generator.normal(size=len(best))
        now = evaluate(job.problem, torch.from_numpy(point).repeat(case.agents, 1), World())
        assert now.objective == pytest.approx(float(case.value(point)), rel=1e-12)
        assert now.gap_bound >= case.value(point) - lowest - 1e-15
        bounds.append(now.gap_bound)
    assert bounds[-1] < 1e-4


@pytest.mark.parametrize("loss", LOSSES)
def test_the_hessian_is_the_gradients_derivative(loss):
    case = plain(loss, l2=1e-300, **OBJECTIVES["weighted"])
    problem = case.train(**{"stop.iterations": 1})[1].problem
    point = np.random.default_rng(0).normal(size=problem.dimension)
    steps = 1e-5 * np.eye(len(point))
    expected = [(case.smooth(point + h)[1] - case.smooth(point - h)[1]) / 2e-5 for h in steps]
    assert np.allclose(hessian(problem, point), expected, atol=1e-8)


@pytest.mark.parametrize("method", ["dsagd", "tracked_dsagd", "newton"])
def test_float32_claims_nothing_that_its_rounding_hides(method):
    generator = np.random.default_rng(0)
    features = generator.normal(size=(2000, 5))
    labels = 3e5 + features.sum(1) + generator.normal(size=2000)
    case = Case(features, labels, "least_squares", l2=1.0, intercept=True, agents=1)
    settings = {"dtype": "float32", "stop.accuracy": 1e-6, "method.name": method}
    ending, _ = case.train(**settings | {"stop.iterations": 200})
    design = case.design
    curvature = design.T @ design / 2000 + np.eye(6)
    error = ending.evaluation.mean.double().numpy()
    error -= np.linalg.solve(curvature, design.T @ labels / 2000)
    gap = error @ curvature @ error / 2
    assert ending.evaluation.gap_bound >= gap > 1e-6
    assert ending.status == "finished"
    assert "dtype=float64" in ending.message


def test_the_allowance_for_rounding_leaves_room_for_sparse_columns_far_from_zero():
    features, labels = make_rows(density=0.1)
    far = 1e6 + np.random.default_rng(0).normal(size=(len(labels), 1))
    rows = sparse.hstack([features, far]), labels
    assert dsagd.train({"data.scale": "standard"}, data=rows).status == "converged"


@pytest.mark.parametrize("size", [1e-3, 100, 1e9])
def test_auto_accuracy_follows_the_size_of_the_labels(size):
    case = plain("least_squares")
    unit = case.train(**{"stop.accuracy": "auto"})[0].evaluation.mean
    case.labels = case.labels * size
    ending, job = case.train(**{"stop.accuracy": "auto"})
    assert ending.status == "converged"
    assert not job.plan.warnings
    assert torch.allclose(ending.evaluation.mean / size, unit, rtol=1e-8)


def test_an_accuracy_that_tiny_labels_meet_at_once_gets_a_warning():
    case = plain("least_squares", intercept=True)
    case.labels = case.labels * 1e-4
    (warning,) = case.train(**{"method.name": "dsagd"})[1].plan.warnings
    assert "stop.accuracy=auto" in warning
