"""What the estimators share: from scikit-learn's objective to a run with no folder."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from dsagd.config.loading import merge, validate
from dsagd.config.settings import Settings
from dsagd.data.formats.arrays import from_arrays
from dsagd.errors import DsagdError, InputError
from dsagd.topology.schedule import Schedule
from dsagd.trainer.api import solve
from dsagd.trainer.inputs import Supplied

Floats = NDArray[np.float64]
Graph = str | Mapping[str, Any] | Schedule

_FINEST_TOL = 1e-8
"""Its square is the rounding of the objective."""
_ROUNDING_GAP = 1e-11
"""A fit that rounding stops this close to the minimum needs nothing from its user."""
_ARGUMENTS = {
    "seed:": "random_state:",
    "method.name": "solver",
    "stop.accuracy": "tol",
    "stop.iterations": "max_iter",
    " with data.ignore": "",
}


@dataclass(frozen=True)
class Rows:
    features: Any
    weights: Floats | None
    groups: NDArray[np.intp] | None

    @property
    def total_weight(self) -> float:
        return float(self.features.shape[0] if self.weights is None else self.weights.sum())


@dataclass(frozen=True)
class Solution:
    coef: Floats
    """[outputs, features]"""
    intercept: Floats
    iterations: int
    gap_bound: float
    total_rounds: int


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool
    tol: float
    max_iter: int | None
    solver: str
    random_state: Any
    agents: int | None
    graph: Graph
    coef_: Floats
    intercept_: Any

    _solvers: tuple[str, ...]
    """scikit-learn's own. They all reach the one optimum, so each stands for `auto`."""
    _penalty_terms: ClassVar[Mapping[str, str]]
    """The arguments that messages should name in place of the penalty's settings."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _scores(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _rows(self, X: Any, sample_weight: Any, groups: Any) -> Rows:
        count, weights = X.shape[0], None
        if isinstance(self.agents, int) and self.agents > count:
            raise InputError(
                f"agents={self.agents} is more than the {count} rows (n_samples={count})"
            )
        if sample_weight is not None:
            given = np.full(count, sample_weight) if np.isscalar(sample_weight) else sample_weight
            weights = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
            if weights.shape != (count,):
                raise InputError(f"sample_weight has shape {weights.shape}, expected ({count},)")
            if weights.min() < 0 or not weights.any():
                raise InputError("sample_weight must not be negative, nor all zero")
        if groups is not None:
            groups = check_array(groups, ensure_2d=False, dtype=None, input_name="groups")
            if groups.shape != (count,):
                raise InputError(f"groups has shape {groups.shape}, expected ({count},)")
            names, groups = np.unique(
                groups.astype(str) if groups.dtype == object else groups, return_inverse=True
            )
            if self.agents not in (None, len(names)):
                raise InputError(f"agents={self.agents}, but there are {len(names)} groups")
        return Rows(X, weights, groups)

    def _solve(
        self,
        rows: Rows,
        targets: Any,
        problem: Mapping[str, Any],
        scale: float,
        start: Floats | None = None,
    ) -> Solution:
        """`problem` has that section's settings, and `scale` is about the loss of a constant.

        `start` is [outputs, features and intercept].
        """
        schedule = self.graph if isinstance(self.graph, Schedule) else None
        table = from_arrays("X", rows.features, targets, rows.weights, rows.groups)
        supplied = Supplied(
            table, schedule=schedule, start=None if start is None else lambda _: start.T
        )
        try:
            ending, job = solve(self._settings(problem, scale), supplied)
        except InputError as error:
            raise InputError(self._in_own_terms(str(error))) from None
        if ending.status == "diverged":
            raise DsagdError(
                f"{type(self).__name__} diverged: {self._in_own_terms(ending.message)}"
            )
        reached = ending.evaluation
        is_rounding = reached.at_limit and reached.gap_bound <= _ROUNDING_GAP * scale
        if ending.status != "converged" and not is_rounding:
            message = (
                f"{type(self).__name__} stopped after {ending.iteration:,} iterations, with its "
                f"objective proven only within {reached.gap_bound:.2g} of the minimum. "
                + ("Rounding is the limit: scale X." if reached.at_limit else "Raise max_iter.")
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        point = reached.mean.cpu().numpy().reshape(-1, job.problem.outputs).T
        width = rows.features.shape[1]
        return Solution(
            coef=point[:, :width].copy(),
            intercept=point[:, width].copy() if self.fit_intercept else np.zeros(len(point)),
            iterations=ending.iteration,
            gap_bound=reached.gap_bound,
            total_rounds=job.method.gossip.rounds + job.loaded.ledger.rounds,
        )

    def _settings(self, problem: Mapping[str, Any], scale: float) -> Settings:
        if not (isinstance(self.tol, Real) and float(self.tol) >= 0):
            raise InputError(f"tol must be a number from 0 up, not {self.tol!r}")
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise InputError(f"fit_intercept must be True or False, not {self.fit_intercept!r}")
        if not isinstance(self.graph, str | Mapping | Schedule):
            raise InputError("graph must be a kind's name, a mapping of settings or a Schedule")
        graph = {"kind": self.graph} if isinstance(self.graph, str) else self.graph
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        tree = {
            "seed": _plain(seed) or 0,
            "agents": "auto" if self.agents is None else _plain(self.agents),
            "device": "cpu",
            "data.train": "(arrays from Python)",
            "problem": {"intercept": "free" if self.fit_intercept else False, **problem},
            "graph": {} if isinstance(graph, Schedule) else graph,
            "method.name": "auto" if self.solver in self._solvers else self.solver,
            "stop.accuracy": max(float(self.tol), _FINEST_TOL) ** 2 * scale,
            "stop.iterations": "auto" if self.max_iter is None else _plain(self.max_iter),
        }
        return validate(Settings, merge(tree))

    def _in_own_terms(self, message: str) -> str:
        for setting, argument in {**_ARGUMENTS, **self._penalty_terms}.items():
            message = message.replace(setting, argument)
        return message


def _plain(value: Any) -> Any:
    """A grid of NumPy numbers gives NumPy numbers."""
    return value.item() if isinstance(value, np.generic) else value
