"""`dsagd.LogisticRegression`"""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from dsagd.errors import InputError
from dsagd.estimators.base import Floats, Graph, LinearEstimator, Rows


class LogisticRegression(ClassifierMixin, LinearEstimator):  # type: ignore[misc]
    """scikit-learn's `LogisticRegression`, fitted by agents that pass only sums along a graph.

    It minimises C Σ w_j loss_j + (1 - l1_ratio)/2 |coef|² + l1_ratio |coef|₁, with the softmax
    loss for three or more classes.

    Args:
        penalty: `l2`, `l1`, `elasticnet` or None. By default, `l1_ratio` and `C` decide.
        C: The inverse of the penalty's strength; `math.inf` for none.
        tol: The objective is proven to be within tol² of its minimum, for a row of weight 1.
        solver: A `method.name`. The names of scikit-learn's solvers stand for `auto`.
        max_iter: A cap on the method's iterations; by default the method's own.
        random_state: Seeds the graph, and how the rows are dealt.
        agents: By default one for each of `fit`'s groups, or else one.
        graph: A `graph.kind`, a mapping of the `graph` settings, or a `Schedule`.

    The other arguments are scikit-learn's. `dual`, `verbose` and `n_jobs` never change the model
    there, and do nothing here.

    Attributes:
        coef_, intercept_, classes_, n_iter_: As in scikit-learn.
        gap_bound_: How far the objective, per unit of weight, is at most from its minimum.
        total_rounds_: The rounds of communication that the fit needed.
    """

    _solvers = ("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")
    _penalty_terms: ClassVar = {"problem.l2=0": "C=inf", "problem.l2=auto": "a finite C"}

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-8,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: str | Mapping[Any, float] | None = None,
        random_state: Any = None,
        solver: str = "auto",
        max_iter: int | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        agents: int | None = None,
        graph: Graph = "random_geometric",
    ) -> None:
        self.penalty, self.C, self.l1_ratio, self.class_weight = penalty, C, l1_ratio, class_weight
        self.fit_intercept, self.intercept_scaling = fit_intercept, intercept_scaling
        self.solver, self.tol, self.max_iter, self.warm_start = solver, tol, max_iter, warm_start
        self.dual, self.verbose, self.n_jobs = dual, verbose, n_jobs
        self.random_state, self.agents, self.graph = random_state, agents, graph

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """The rows of each value in `groups` are one agent's."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        classes, targets = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError(f"y has only one class, {classes[0]}; a fit needs two or more")
        rows = self._weigh_classes(self._rows(X, sample_weight, groups), classes, targets)
        problem = self._penalty(rows.total_weight)
        problem["loss"] = "logistic" if len(classes) == 2 else "softmax"
        if self.solver == "liblinear" and self.fit_intercept:
            if self.intercept_scaling != 1:
                raise InputError("intercept_scaling must be 1; other solvers do not need it")
            problem["intercept"] = True  # that solver alone penalises it
        solution = self._solve(rows, targets, problem, 1.0, self._start(classes, X.shape[1]))
        self.classes_, self.coef_, self.intercept_ = classes, solution.coef, solution.intercept
        if len(classes) > 2 and self.solver != "liblinear":
            self.intercept_ -= self.intercept_.mean()  # no probability depends on their mean
        self.n_iter_ = np.array([solution.iterations])
        self.gap_bound_, self.total_rounds_ = solution.gap_bound, solution.total_rounds
        return self

    def decision_function(self, X: Any) -> Floats:
        """[rows] for two classes, and [rows, classes] for more."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self.decision_function(X)
        chosen = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)
        return np.asarray(self.classes_[chosen])

    def predict_log_proba(self, X: Any) -> Floats:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return np.asarray(special.log_expit(np.column_stack([-scores, scores])))
        return np.asarray(special.log_softmax(scores, axis=1))

    def predict_proba(self, X: Any) -> Floats:
        return np.exp(self.predict_log_proba(X))

    def _weigh_classes(self, rows: Rows, classes: NDArray[Any], targets: NDArray[np.intp]) -> Rows:
        totals = np.bincount(targets, rows.weights, len(classes))
        factors = np.ones(len(classes))
        if isinstance(self.class_weight, Mapping):
            given = dict(self.class_weight)
            factors = compute_class_weight(given, classes=classes, y=classes[targets])
        elif self.class_weight == "balanced":
            factors = totals.mean() / np.where(totals > 0, totals, 1)
        elif self.class_weight is not None:
            raise InputError(f"class_weight is {self.class_weight!r}, not 'balanced' or a mapping")
        if not (np.isfinite(factors).all() and factors.min() >= 0):
            raise InputError("class_weight must be finite, and not negative")
        if len(empty := classes[totals * factors == 0]):
            raise InputError(f"the rows of class {empty[0]} all have a weight of zero")
        if self.class_weight is None:
            return rows
        return replace(
            rows, weights=factors[targets] * (1 if rows.weights is None else rows.weights)
        )

    def _penalty(self, total_weight: float) -> dict[str, Any]:
        if not (isinstance(self.C, Real) and float(self.C) > 0):
            raise InputError(f"C must be above 0, not {self.C!r}")
        ratios = {
            "deprecated": self.l1_ratio or 0,
            "elasticnet": self.l1_ratio,
            "l1": 1,
            "l2": 0,
            None: 0,
        }
        if self.penalty not in list(ratios):
            raise InputError(f"penalty must be 'l2', 'l1', 'elasticnet' or None: {self.penalty!r}")
        ratio = ratios[self.penalty]
        if not (isinstance(ratio, Real) and 0 <= float(ratio) <= 1):
            raise InputError(f"l1_ratio must be from 0 to 1, not {ratio!r}")
        strength = 1 / (math.inf if self.penalty is None else float(self.C) * total_weight)
        return {"l2": strength * (1 - float(ratio)), "l1": strength * float(ratio)}

    def _start(self, classes: NDArray[Any], width: int) -> Floats | None:
        earlier = getattr(self, "classes_", None) if self.warm_start else None
        if earlier is None or not np.array_equal(earlier, classes) or self.coef_.shape[1] != width:
            return None
        return np.column_stack([self.coef_, self.intercept_]) if self.fit_intercept else self.coef_
