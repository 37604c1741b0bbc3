from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn.linear_model import Lasso, LogisticRegression

import dsagd
from tests.problems.awkward import Case, draw, plain
from tests.support import agents_of, make_rows, solve, summary_of

LOSSES = ["logistic", "softmax", "least_squares"]
FINE = {"stop.accuracy": 1e-13}


def weights_of(case, **settings):
    ending, _ = case.train(**FINE | settings)
    assert ending.status == "converged", ending.message
    return ending.evaluation.mean.numpy().reshape(len(case.covered), -1).T


@pytest.mark.parametrize("seed", range(45))
def test_auto_proves_an_awkward_problem_and_the_proof_is_true(seed):
    case = draw(seed)
    ending, _ = case.train(**{"stop.accuracy": 1e-6})
    assert ending.status == "converged", ending.message
    point = ending.evaluation.mean.numpy()
    assert case.value(point) - case.lowest(point) <= ending.evaluation.gap_bound + 1e-15


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("name", ["breast_cancer", "wine"])
def test_unscaled_data_takes_tens_of_rounds_to_a_tight_proof(name, accuracy):
    features, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    case = Case(features, labels, "softmax" if name == "wine" else "logistic", 1e-3, agents=8)
    ending, job = case.train(**{"stop.accuracy": accuracy})
    gap = ending.evaluation.objective - case.lowest(weights_of(case).T.ravel())
    assert gap <= ending.evaluation.gap_bound <= min(3 * gap + 1e-14, accuracy)
    assert job.method.gossip.rounds + job.loaded.ledger.rounds < 80


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("distance", [0.3, 30, 1e6])
def test_it_converges_from_any_start(loss, distance):
    case = plain(loss)
    best = weights_of(case)
    start = distance * np.random.default_rng(0).normal(size=best.size)
    assert np.allclose(weights_of(case, start=start), best, atol=1e-5)


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_it_agrees_with_scikit_learn_under_weights_and_a_free_intercept(loss):
    case = plain(loss, weights=np.random.default_rng(1).exponential(size=300))
    strength = 1 / (case.l2 * case.weights.sum())
    theirs = LogisticRegression(C=strength, solver="newton-cg", tol=1e-12)
    theirs.fit(case.features, case.labels, case.weights)
    assert np.allclose(weights_of(case), np.c_[theirs.coef_, theirs.intercept_], atol=1e-6)


def test_l1_gives_the_lassos_own_zeros():
    case = plain("least_squares", width=40, rows=30, l1=0.4, l2=0.0)
    theirs = Lasso(0.4, tol=1e-14, max_iter=10**5).fit(case.features, case.labels)
    (ours,) = weights_of(case, **{"stop.accuracy": 1e-10})
    assert 10 < (theirs.coef_ == 0).sum() < 40
    assert np.array_equal(ours[:-1] == 0, theirs.coef_ == 0)
    assert np.allclose(ours, np.append(theirs.coef_, theirs.intercept_), atol=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
def test_without_a_penalty_the_gradient_vanishes(loss):
    case = plain(loss, l2=0.0)
    assert abs(case.smooth(weights_of(case).T)[1]).max() < 1e-6


@pytest.mark.parametrize("loss", LOSSES)
def test_collinear_columns_are_named(loss):
    case = plain(loss, l2=0.0)
    case.features[:, 4] = 1e3 * case.features[:, 1] - case.features[:, 2]
    with pytest.raises(dsagd.InputError, match="'1', '2' and '4' are collinear"):
        case.train()


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize("rows", [3, 300])
def test_a_column_that_separates_some_rows_or_all_is_named(loss, rows):
    case = plain(loss, l2=0.0)
    case.features[:, 3] = (case.labels == 1) & (np.cumsum(case.labels == 1) <= rows)
    with pytest.raises(dsagd.InputError, match=r"separable, .* by '3':"):
        case.train()


def test_a_reference_level_that_separates_is_blamed_on_its_column(cli):
    rows = [f"{n % 7},{'pqr'[n % 3]},{n % 2}" for n in range(60)] + ["1,a,0", "2,a,0", "3,a,0"]
    Path("t.csv").write_text("\n".join(["x,group,y", *rows]))
    ran = cli("fit", "t.csv", "problem.l2=0")
    assert ran.status == 2
    assert "separable, in all rows or in some, by 'group':" in ran.err


def test_a_stray_huge_value_is_not_taken_for_separation():
    case = plain("logistic", l2=0.0)
    case.features[np.argmax(case.labels), 0] = 1e6
    assert abs(case.smooth(weights_of(case).T)[1][1:]).max() < 1e-6


def test_powers_of_a_year_are_not_taken_for_collinear():
    years = np.arange(2010.0, 2024)
    labels = np.sin(years)
    case = Case(years[:, None] ** [1, 2, 3], labels, "least_squares", l2=0.0)
    cubic = np.polynomial.Polynomial.fit(years, labels, 3)
    fitted = case.design @ weights_of(case, **{"stop.accuracy": 1e-9})[0]
    assert np.allclose(fitted, cubic(years), atol=1e-4)


@pytest.mark.parametrize("loss", ["logistic", "least_squares"])
def test_l1_copes_with_time_stamps(loss):
    case = plain(loss, rows=80, width=3, l1=1e-3)
    case.features[:, 0] *= 10
    lowest = case.lowest(weights_of(case).T.ravel())
    case.features[:, 0] += 1.7e9
    ending, _ = case.train(**{"stop.accuracy": 1e-6})
    assert ending.status == "converged"
    assert ending.evaluation.objective == pytest.approx(float(lowest), abs=2e-6)


def test_the_proof_of_a_softmax_lasso_is_tight():
    case = Case(*datasets.load_iris(return_X_y=True), "softmax", l2=0.0, l1=1e-2)
    now = case.train(**{"stop.accuracy": 1e-6})[0].evaluation
    gap = now.objective - case.lowest(now.mean.numpy())
    assert gap - 1e-15 <= now.gap_bound <= 3 * gap + 1e-14


@pytest.mark.parametrize("scale", ["none", "standard"])
@pytest.mark.parametrize(("loss", "width", "density"), [("logistic", 90, 0.05), ("softmax", 32, 1)])
def test_sampled_hessians_end_in_an_exact_proof_and_resume_bit_for_bit(loss, width, density, scale):
    features, labels = rows = make_rows(loss, rows=14_000, width=width, density=density)
    settings = {"agents": 5, "method.name": "newton", "graph.schedule": "edge_drop"}
    settings |= {"stop.accuracy": 1e-8, "data.scale": scale}
    whole = dsagd.train(settings | {"output": "whole"}, data=rows)
    for cap in (2, "auto"):
        dsagd.train(settings | {"output": "parts", "stop.iterations": cap}, data=rows)
    assert np.array_equal(agents_of("whole"), agents_of("parts"))
    assert summary_of("whole")["total_bytes"] == summary_of("parts")["total_bytes"]
    if scale == "standard":
        features = features.toarray() if sparse.issparse(features) else features
        features = (features - features.mean(0)) / features.std(0)
    last = whole.history[-1]
    assert -1e-14 < last.objective - solve(features, labels, loss, 1e-3)[0] < last.gap_bound + 1e-14
    assert last.gap_bound <= 1e-8


def test_the_totals_count_checks_but_not_lines_of_the_log():
    settings = {"agents": 6, "graph.kind": "ring", "method.name": "tracked_dsagd"}
    lines = [
        dsagd.train(settings | {"output": f"{every}", "log.every": every}, data=make_rows()).history
        for every in ("auto", 1)
    ]
    sparse_log, dense_log = (history[-1] for history in lines)
    assert sparse_log.total_rounds == dense_log.total_rounds
    assert sparse_log.total_bytes == dense_log.total_bytes > dense_log.bytes_sent
    # Each check takes two sums, and no sum crosses a ring of 6 in fewer than 3 rounds.
    assert sparse_log.total_rounds >= sparse_log.rounds + 6 * (len(lines[0]) - 1)
