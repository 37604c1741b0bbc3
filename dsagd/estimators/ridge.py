"""`dsagd.Ridge`"""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import validate_data

from dsagd.errors import InputError
from dsagd.estimators.base import Floats, Graph, LinearEstimator, Rows, Solution


class Ridge(MultiOutputMixin, RegressorMixin, LinearEstimator):  # type: ignore[misc]
    """scikit-learn's `Ridge`, fitted by agents that pass only sums along a graph.

    It minimises Σ w_j (y_j - prediction_j)² + alpha |coef|², for each target in turn.

    Args:
        alpha: The penalty's strength, or one for each target. 0 gives ordinary least squares.
        tol: The objective is proven to be within tol² of its minimum, in variances of the target.
        positive: Must be false.
        copy_X: X is never changed.

    `solver`, `max_iter`, `random_state`, `agents` and `graph` are as in `LogisticRegression`.

    Attributes:
        coef_, intercept_, n_iter_: As in scikit-learn.
        gap_bound_: The most by which a target's objective, per unit of weight, may be too high.
        total_rounds_: The rounds of communication that the fit needed.
    """

    _solvers = ("svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs")
    _penalty_terms: ClassVar = {"problem.l2=0": "alpha=0", "problem.l2=auto": "alpha above 0"}

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-8,
        solver: str = "auto",
        positive: bool = False,
        random_state: Any = None,
        agents: int | None = None,
        graph: Graph = "random_geometric",
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.solver, self.tol, self.max_iter, self.copy_X = solver, tol, max_iter, copy_X
        self.random_state, self.agents, self.graph = random_state, agents, graph

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """The rows of each value in `groups` are one agent's."""
        if self.positive:
            raise InputError("positive=True is not supported: coefficients cannot be constrained")
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, multi_output=True, y_numeric=True
        )
        y = np.asarray(y.toarray() if sparse.issparse(y) else y, dtype=np.float64)
        rows, targets = self._rows(X, sample_weight, groups), y.reshape(len(y), -1).T
        pairs = zip(targets, self._alphas(len(targets)), strict=True)
        solutions = [self._fit_one(rows, target, alpha) for target, alpha in pairs]
        coef = np.vstack([solution.coef for solution in solutions])
        intercept = np.concatenate([solution.intercept for solution in solutions])
        self.coef_ = coef[0] if len(targets) == 1 else coef
        self.intercept_ = intercept if y.ndim > 1 and self.fit_intercept else intercept[0]
        self.n_iter_ = np.array([solution.iterations for solution in solutions])
        self.gap_bound_ = max(solution.gap_bound for solution in solutions)
        self.total_rounds_ = sum(solution.total_rounds for solution in solutions)
        return self

    def predict(self, X: Any) -> Floats:
        return self._scores(X)

    def _fit_one(self, rows: Rows, target: Floats, alpha: float) -> Solution:
        # A free intercept absorbs the mean, which would otherwise cost the proof its digits.
        mean = float(np.average(target, weights=rows.weights)) if self.fit_intercept else 0.0
        variance = float(np.average((target - mean) ** 2, weights=rows.weights))
        problem = {"loss": "least_squares", "l2": alpha / rows.total_weight}
        solution = self._solve(rows, target - mean, problem, variance or 1.0)
        solution.intercept[:] += mean
        return solution

    def _alphas(self, targets: int) -> list[float]:
        try:
            alphas = np.broadcast_to(np.asarray(self.alpha, dtype=float), targets)
        except (TypeError, ValueError):
            alphas = np.array([np.nan])
        if not (np.isfinite(alphas).all() and alphas.min() >= 0):
            raise InputError(
                f"alpha must be a number from 0 up, or one for each target, not {self.alpha!r}"
            )
        return list(alphas.tolist())
