"""Classical standard errors, from the Hessian of an unpenalised fit, and when they do not hold."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from dsagd.data.features.encoding import Encoding
from dsagd.problems.losses import LOSSES
from dsagd.runs.report.coefficients import in_own_units
from dsagd.runs.report.findings import Findings
from dsagd.trainer.ending import Ending
from dsagd.trainer.job import Job

_MOST_COEFFICIENTS = 5000
_LEAST_PIVOT = 1e-6
"""The share of a column that the others must leave unexplained, for three digits to hold."""
_MOST_DRIFT = 1 / 3
"""Standard errors by which the coefficients may be off the optimum, for all that is proven."""


def obstacle(job: Job, ending: Ending) -> str:
    """Why this run cannot have standard errors, as far as that is known without a Hessian."""
    problem, settings = job.problem, job.loaded.settings
    if type(problem.loss) not in LOSSES.values():
        return "they are not known for a custom loss"
    if problem.l2 or problem.l1:
        keys = [f"problem.{key}=0" for key in ("l2", "l1") if getattr(problem, key)]
        why = f"a penalty shrinks the coefficients; fit with {' '.join(keys)} to get them"
        schema = job.loaded.data.encoding.schema
        if schema and any(field.has_gaps for field in schema.fields):
            # Indicators of gaps tend to be collinear, or to separate the classes.
            why += ". Gaps may then need data.missing=drop, and the emptiest columns data.ignore"
        return why
    if settings.problem.class_weight is not None:
        return "with problem.class_weight, the objective is not the rows' likelihood"
    if problem.row_weights is not None or job.loaded.data.total_weight != problem.shards.total_rows:
        return "they depend on whether the weights are counts, precisions or a survey's"
    if ending.status != "converged":
        return "the run has not converged"
    if problem.dimension > _MOST_COEFFICIENTS:
        return f"the model has more than {_MOST_COEFFICIENTS:,} coefficients"
    return ""


def with_standard_errors(
    findings: Findings, hessian: NDArray[np.float64], encoding: Encoding, gap_bound: float
) -> Findings:
    """`hessian` is of the mean loss, for scaled features."""
    rows, rmse = findings.train.rows, findings.train.rmse
    width = encoding.width + encoding.intercept
    outputs, freedom, noise = len(hessian) // width, None, 1.0
    if outputs > 1:
        # Softmax is flat along a shift of all classes. The first is held at 0, as the reference.
        kept = np.arange(len(hessian)) % outputs > 0
        hessian, outputs = hessian[np.ix_(kept, kept)], outputs - 1
    if rmse is not None:
        freedom = rows - width
        if freedom < 1 or not rmse or (findings.train.r2 or 0) > 1 - 1e-15:
            return replace(findings, why_no_errors="the fit is exact, so no noise can be measured")
        noise = rmse**2 * rows / freedom
    root = _inverse_root(hessian * rows)
    if root is None:
        return replace(findings, why_no_errors="some columns are all but collinear")
    if 2 * rows * gap_bound / noise > _MOST_DRIFT**2:
        why = "the coefficients are not proven finely enough; set stop.accuracy=auto"
        return replace(findings, why_no_errors=why)
    # The covariance is root rootᵀ, so each column of the root changes units as the weights do.
    own = in_own_units(root.reshape(width, -1), encoding).reshape(-1, outputs, len(root))
    errors = np.sqrt(noise * np.einsum("tok,tok->to", own, own))
    return replace(findings, standard_errors=errors.tolist(), degrees_of_freedom=freedom)


def _inverse_root(information: NDArray[np.float64]) -> NDArray[np.float64] | None:
    sizes = np.sqrt(information.diagonal())
    if not (np.isfinite(information).all() and (sizes > 0).all()):
        return None
    try:
        factor = linalg.cholesky(information / np.outer(sizes, sizes))
    except linalg.LinAlgError:
        return None
    if factor.diagonal().min() < _LEAST_PIVOT:
        return None
    return np.asarray(linalg.solve_triangular(factor, np.eye(len(factor))) / sizes[:, None])
