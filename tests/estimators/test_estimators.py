import os
import pickle

import numpy as np
import pandas
import pytest
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import dsagd
from dsagd.estimators import LogisticRegression, Ridge
from tests.support import make_rows

WEIGHTS = np.random.default_rng(1).integers(0, 5, 240) * 0.7


def assert_same_model(ours, theirs):
    for name in ("coef_", "intercept_"):
        found, expected = getattr(ours, name), getattr(theirs, name)
        assert np.shape(found) == np.shape(expected)
        if name == "intercept_" and len(getattr(theirs, "classes_", ())) > 2:
            expected = expected - expected.mean()  # a common shift is free, and theirs drifts
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("estimator", [LogisticRegression(), Ridge()], ids=repr)
def test_scikit_learns_own_checks_pass_and_leave_nothing_behind(estimator):
    check_estimator(estimator, on_skip=None)
    assert not os.listdir()


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize(
    "arguments",
    [{}, {"C": 0.01, "fit_intercept": False}, {"C": np.inf}, {"class_weight": "balanced"}],
    ids=str,
)
def test_logistic_regression_is_scikit_learns(arguments, loss, weights):
    features, labels = make_rows(loss)
    features = features * np.logspace(-1, 2, 8) + 3
    theirs = linear_model.LogisticRegression(solver="newton-cg", tol=1e-13, **arguments)
    ours = LogisticRegression(agents=5, graph="ring", **arguments)
    assert_same_model(ours.fit(features, labels, weights), theirs.fit(features, labels, weights))
    np.testing.assert_allclose(
        ours.predict_proba(features), theirs.predict_proba(features), 0, 1e-6
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"l1_ratio": 1, "C": 0.05, "solver": "saga"},
        {"l1_ratio": 0.5, "C": 0.05, "solver": "saga", "class_weight": {"no": 2}},
        {"solver": "liblinear", "C": 0.05},
    ],
    ids=str,
)
def test_each_penalty_means_what_it_does_in_scikit_learn(arguments):
    features, labels = make_rows(density=0.5)
    labels = np.where(labels > 0, "yes", "no")
    theirs = linear_model.LogisticRegression(tol=1e-12, max_iter=10_000, random_state=0)
    theirs.set_params(**arguments).fit(features.toarray(), labels)
    ours = LogisticRegression(agents=3, **arguments).fit(features, labels)
    assert_same_model(ours, theirs)
    assert np.array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert np.array_equal(ours.predict(features), theirs.predict(features))


def test_the_older_names_of_penalties_hold():
    rows = make_rows()
    for old, new in [({"penalty": "l1"}, {"l1_ratio": 1}), ({"penalty": None}, {"C": np.inf})]:
        assert_same_model(
            LogisticRegression(**old).fit(*rows), LogisticRegression(**new).fit(*rows)
        )


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "arguments", [{}, {"alpha": 0}, {"alpha": 300, "fit_intercept": False}], ids=str
)
def test_ridge_is_scikit_learns(arguments, size, weights):
    features, targets = make_rows("least_squares")
    features, targets = features * np.logspace(-2, 3, 8) + 50, (targets + 1000) * size
    theirs = linear_model.Ridge(**arguments).fit(features, targets, weights)
    assert_same_model(Ridge(agents=4, **arguments).fit(features, targets, weights), theirs)


@pytest.mark.parametrize("alpha", [[2.0], [1.0, 10.0, 100.0]])
def test_ridge_takes_a_column_and_an_alpha_for_each_target(alpha):
    features, targets = datasets.load_linnerud(return_X_y=True)
    targets = targets[:, : len(alpha)]
    ours, theirs = (
        kind(np.array(alpha)).fit(features, targets) for kind in (Ridge, linear_model.Ridge)
    )
    assert_same_model(ours, theirs)
    assert ours.predict(features).shape == theirs.predict(features).shape


def test_rows_too_wide_for_a_hessian_get_the_same_model_too():
    generator = np.random.default_rng(0)
    features = sparse.random_array((200, 20_000), density=0.002, rng=generator, format="csr")
    labels = generator.random(200) < 0.3
    theirs = linear_model.LogisticRegression(solver="newton-cg", tol=1e-13).fit(features, labels)
    ours = LogisticRegression(agents=2).fit(features, labels)
    assert np.abs(ours.coef_ - theirs.coef_).max() < 1e-5 * np.abs(theirs.coef_).max()
    assert ours.intercept_ == pytest.approx(theirs.intercept_, rel=1e-5)


def test_each_group_is_an_agent_and_the_graph_sets_the_cost():
    features, labels = make_rows()
    groups = np.array(list("abcdefgh"))[np.argsort(np.argsort(labels)) // 30]
    path, star, alone = (
        LogisticRegression(graph=graph).fit(features, labels, groups=given)
        for graph, given in [("path", groups), ({"kind": "star"}, groups), ("path", None)]
    )
    assert path.total_rounds_ > star.total_rounds_ > alone.total_rounds_ == 0
    assert_same_model(path, alone)
    ring = dsagd.Schedule.from_kind("ring", 6)
    assert_same_model(LogisticRegression(graph=ring).fit(features, labels), alone)
    with pytest.raises(ValueError, match="agents=3, but there are 8 groups"):
        LogisticRegression(agents=3).fit(features, labels, groups=groups)


def test_a_grid_search_over_a_pipeline_pickles_and_checks_the_columns():
    features, labels = make_rows()
    frame = pandas.DataFrame(features, columns=list("abcdefgh"))
    ours, theirs = (
        GridSearchCV(
            make_pipeline(StandardScaler(), kind(tol=1e-8)),
            {"logisticregression__C": np.logspace(-3, 1, 3)},
            cv=2,
            scoring="neg_log_loss",
        ).fit(frame, labels)
        for kind in (LogisticRegression, linear_model.LogisticRegression)
    )
    assert ours.best_score_ == pytest.approx(theirs.best_score_, rel=1e-5)
    assert np.array_equal(pickle.loads(pickle.dumps(ours)).predict(frame), theirs.predict(frame))
    with pytest.raises(ValueError, match="X has 7 features"):
        Ridge().fit(features, labels).predict(features[:, 1:])
    assert not os.listdir()


def test_a_fit_without_a_single_optimum_is_refused_in_the_estimators_own_terms():
    features, values = make_rows("least_squares")
    with pytest.raises(ValueError, match=r"separable.*C=inf"):
        LogisticRegression(C=np.inf).fit(features, features[:, 0] > 0)
    with pytest.raises(ValueError, match=r"collinear.*alpha=0"):
        Ridge(alpha=0).fit(features[:, [0, 1, 1]], values)


def test_a_cap_warns_and_a_warm_start_goes_on():
    rows, model = make_rows(), LogisticRegression(max_iter=3, warm_start=True)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model.fit(*rows)
    cold = LogisticRegression().fit(*rows)
    assert model.set_params(max_iter=None).fit(*rows).n_iter_ < cold.n_iter_
    assert_same_model(model, cold)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (LogisticRegression(C=0), "C must be above 0"),
        (LogisticRegression(l1_ratio=2), "l1_ratio must be"),
        (LogisticRegression(penalty="l3"), "penalty must be"),
        (LogisticRegression(class_weight={1: 0}), "class 1 all have a weight of zero"),
        (LogisticRegression(solver="adam"), "^solver: got 'adam'"),
        (LogisticRegression(graph="rnig"), "graph.kind"),
        (LogisticRegression(agents=500), "more than the 240 rows"),
        (Ridge(alpha=[1, 2]), "one for each target"),
        (Ridge(positive=True), "not supported"),
        (Ridge(max_iter=0), "^max_iter: got"),
    ],
)
def test_a_mistaken_argument_is_named(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*make_rows())
