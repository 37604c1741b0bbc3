"""What Newton's method concludes at a point: its proof, and whether going on can help."""

import math
from dataclasses import dataclass

import numpy as np

from dsagd.problems import degeneracy
from dsagd.problems.certificate import Certificate, loose_bound
from dsagd.problems.exact import ROUNDING, Array, ExactRows
from dsagd.problems.expansion import Reduce
from dsagd.problems.losses import Curved
from dsagd.problems.quadratic import Quadratic

_ONE_STEP = 100
"""About how much the gap falls in a step with a sampled Hessian."""
_RUN_OFF = 1e-11
"""A decrement at which coefficients that are still moving have no minimum to move to."""


@dataclass
class Standing:
    objective: float
    gap_bound: float
    decrement: float
    """What the next step would gain if the objective were its tangent: ν², or twice the gap."""
    lowest_objective: float
    lowest_decrement: float
    stalls: int
    """Iterations in a row that have lowered neither."""
    is_final: bool
    """Whether `gap_bound` is as tight as it will get, so that the run may stop on it."""
    next_is_exact: bool

    def accepts(self, objective: float) -> bool:
        """Armijo's rule, until the gain is too small to tell from rounding."""
        noise = 1e-11 * self.objective
        return objective <= self.objective + (
            noise if self.decrement < noise else -1e-4 * self.decrement
        )


def review(
    model: Quadratic,
    direction: Array,
    pull: Array,
    rows: ExactRows,
    reduce: Reduce,
    before: Standing | None,
    accuracy: float | None,
) -> Standing:
    """It takes an exchange only where the proof needs the rows' largest leverage."""
    at, penalty, loss = model.at, model.penalty, rows.loss
    assert isinstance(loss, Curved)
    objective, step = at.loss + penalty.value(at.point), direction.reshape(at.point.shape)
    shrinkage = penalty.covered(np.abs(at.point) - np.abs(at.point + step)).sum()
    decrement = abs(float(penalty.l1 * shrinkage - model.gradient @ direction))
    last = before or Standing(math.inf, math.inf, math.inf, math.inf, math.inf, 0, False, False)
    advanced = (
        objective < last.lowest_objective * (1 - ROUNDING) or decrement < last.lowest_decrement / 2
    )
    stalls = 0 if advanced else last.stalls + 1

    target, bare = accuracy or 0.0, not (penalty.l2 or penalty.l1)
    may_run_off = bare and not loss.is_quadratic and (decrement < _RUN_OFF or stalls > 0)
    # A step with l1 needs no inverse, so none is made until a proof may be near.
    may_prove = at.is_exact and (not penalty.l1 or decrement < max(1e-6, _ONE_STEP * target))
    has_inverse = may_prove and model.factors.root is not None
    tight, is_tied = math.inf, False
    if has_inverse:
        certificate = Certificate(model, pull, loss)
        tight = certificate.bound(certificate.rough_reach())
        is_tied = math.isinf(certificate.bound(0))
        # While the decrement only creeps down, t is still about 1.
        is_near = decrement < last.decrement / 10 or decrement < _RUN_OFF
        if (certificate.bound(0) <= target < tight and is_near) or (may_run_off and tight > 1):
            reach = reduce(np.zeros(0), np.array([certificate.own_reach(rows)]))[1]
            tight = min(tight, certificate.bound(float(reach[0])))
    if bare and not has_inverse and (before is None or loss.is_quadratic):
        raise degeneracy.collinear(model.factors.flat, rows.width)
    is_suspect = bare and math.isinf(tight) and (may_run_off or not has_inverse)
    if is_suspect and degeneracy.runs_off(rows, at.point, step, reduce):
        raise degeneracy.separable(step, at.columns, penalty.free)

    no_better = not bare and (stalls > 0 or (may_prove and not has_inverse) or is_tied)
    is_slow = decrement > last.decrement / 2
    return Standing(
        objective=objective,
        gap_bound=min(tight, loose_bound(model, loss)),
        decrement=decrement,
        lowest_objective=min(objective, last.lowest_objective),
        lowest_decrement=min(decrement, last.lowest_decrement),
        stalls=stalls,
        is_final=math.isfinite(tight) or no_better,
        next_is_exact=at.is_exact or is_slow or decrement / 2 <= _ONE_STEP * max(target, 1e-10),
    )
