"""A tight bound on f(x) - f*, from the Hessian at x.

With ν² = gᵀH⁻¹g, let R be the most that a step of length 1 in H's norm can change a row's scores.
The Hessian shrinks no faster than exp(-that change) (Bach, *Self-concordant analysis for logistic
regression*), so for t = νR < 1

    f(x) - f* ≤ ν² (t + (1 - t) log(1 - t)) / t²

which falls to ν²/2 with t. For least squares, R is 0 and ν²/2 is the gap itself.
"""

import math

import numpy as np

from dsagd.problems import intercept
from dsagd.problems.curvature import dense_chunks
from dsagd.problems.exact import ROUNDING, Array, ExactRows
from dsagd.problems.expansion import Expansion
from dsagd.problems.losses import Curved
from dsagd.problems.quadratic import Quadratic

_LARGEST_T = 0.9
"""Classes that can be separated have no minimum, and a t that tends to 1."""
_LEFT_OUT = 0.01


class Certificate:
    """`pull` is any subgradient of the l1 part: that part is never below its plane."""

    def __init__(self, model: Quadratic, pull: Array, loss: Curved) -> None:
        assert model.factors.root is not None
        at, self._root, self._loss = model.at, model.factors.root, loss
        self._at, x = at, at.point.ravel()
        lengths = np.square(self._root).sum(1).reshape(at.point.shape).sum(1)
        error = _score_error(at) + ROUNDING * math.sqrt(lengths @ at.terms)
        self._nu = float(np.linalg.norm(self._root.T @ (model.gradient + pull))) + error
        covered = model.penalty.covered(np.abs(at.point))
        slack = max(0.0, model.penalty.l1 * float(covered.sum()) - float(pull @ x))
        self._slack = slack + model.unbalanced
        # Weights that the inverse leaves out stay zero while l1 outweighs their slopes.
        out = model.left_out
        noise = ROUNDING * np.sqrt(np.repeat(at.terms, at.point.shape[1])[out])
        room = model.penalty.l1 - np.abs(model.gradient[out]) - noise
        speed = np.sqrt(at.hessian.diagonal()[out]) + 1e-150
        self._leeway = float((room / speed).min(initial=np.inf))
        """How far the minimum may lie, in H's norm, before one of them could leave zero."""
        self._left_out = 0.0 if loss.is_quadratic or out.any() else _LEFT_OUT

    def bound(self, reach: float) -> float:
        """Given R², or anything above it. Infinite while x is too far from the minimum."""
        kept = 1 - self._left_out
        t = self._nu * math.sqrt(reach) / kept
        # On the way to the minimum a slope changes by at most ν / (1 - t) in those terms.
        if not (t <= _LARGEST_T and self._nu <= (1 - t) * self._leeway):
            return math.inf
        factor = 0.5 + t / 5 if t < 0.01 else (t + (1 - t) * math.log1p(-t)) / t**2
        return float(self._nu**2 / kept * factor + self._slack)

    def rough_reach(self) -> float:
        """A bound on R² from the columns' extents, which needs no further exchange."""
        if self._loss.is_quadratic:
            return 0.0
        outputs = self._at.point.shape[1]
        root = self._root * np.repeat(self._at.extents, outputs)[:, None]
        return min(outputs, 2) * self._at.entries * float(np.abs(root @ root.T).sum(1).max())

    def own_reach(self, rows: ExactRows) -> float:
        """R² over this process's rows; for softmax, a bound on it.

        A row that is fitted far beyond doubt has no curvature to lose, and its tangent bounds its
        loss. Such rows are left out, up to `_LEFT_OUT` of the Hessian in all.
        """
        outputs = self._at.point.shape[1]
        leverages = np.empty((rows.count, outputs))
        for output in range(outputs):
            # Its triangular factor gives the same lengths with fewer columns.
            root = np.asarray(np.linalg.qr(self._root[output::outputs].T, mode="r")).T
            for span, dense in dense_chunks(rows, rows.shards.features):
                leverages[span, output] = np.square(dense @ root).sum(1)
        # Softmax feels the difference of two scores.
        reaches = leverages.max(1) * (1 if outputs == 1 else 4)
        parts = self._loss.bends(rows.scores(self._at.point)).sum(1) * rows.shares * reaches
        return float(reaches[parts >= self._left_out / rows.shards.total_rows].max(initial=0))


def loose_bound(model: Quadratic, loss: Curved) -> float:
    """The bound that needs no inverse, and no Hessian at all unless the intercept is free."""
    at, penalty = model.at, model.penalty
    objective, gradient, cost = at.loss + penalty.value(at.point), at.gradient, 0.0
    if penalty.free:
        if not at.is_exact:
            return objective
        outputs = at.point.shape[1]
        along = at.hessian[:, -outputs:]
        shift, cost = intercept.levelling(loss, gradient[-1], along[-outputs:])
        gradient = gradient - (along @ shift).reshape(gradient.shape)
    error = _score_error(at) * math.sqrt(at.hessian.trace()) + ROUNDING * math.sqrt(at.terms.sum())
    return min(objective, penalty.duality_gap(at.point, at.loss, gradient, error) + cost)


def _score_error(at: Expansion) -> float:
    """Each score is off by a share of its terms; this is what that does to ν."""
    return ROUNDING * math.sqrt(at.hessian.diagonal() @ np.square(at.point).ravel())
