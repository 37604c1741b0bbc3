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
from dsagd.problems.exact import ROUNDING, Array, ExactRows, gradient_error
from dsagd.problems.losses import Curved
from dsagd.problems.quadratic import Quadratic

_LARGEST_T = 0.9
"""Classes that can be separated have no minimum, and a t that tends to 1."""


class Certificate:
    """`pull` is any subgradient of the l1 part: that part is never below its plane."""

    def __init__(self, model: Quadratic, pull: Array, loss: Curved) -> None:
        assert model.root is not None
        at, self._root, self._loss = model.at, model.root, loss
        self._at, x = at, at.point.ravel()
        # Each score is off by a share of its terms, and each entry of g by a share of its own.
        terms = float(at.columns @ np.square(at.point).sum(1))
        lengths = np.square(self._root).sum(1).reshape(at.point.shape).sum(1)
        error = math.sqrt(loss.curvature * terms) + math.sqrt(at.moment * (lengths @ at.columns))
        self._nu = float(np.linalg.norm(self._root.T @ (model.gradient + pull))) + ROUNDING * error
        covered = model.penalty.covered(np.abs(at.point))
        slack = max(0.0, model.penalty.l1 * float(covered.sum()) - float(pull @ x))
        self._slack = slack + model.unbalanced

    def bound(self, reach: float) -> float:
        """Given R², or anything above it. Infinite while x is too far from the minimum."""
        t = self._nu * math.sqrt(reach)
        if not t <= _LARGEST_T:
            return math.inf
        factor = 0.5 + t / 5 if t < 0.01 else (t + (1 - t) * math.log1p(-t)) / t**2
        return self._nu**2 * factor + self._slack

    def rough_reach(self) -> float:
        """A bound on R² from the columns' extents, which needs no further exchange."""
        if self._loss.is_quadratic:
            return 0.0
        outputs = self._at.point.shape[1]
        root = self._root * np.repeat(self._at.extents, outputs)[:, None]
        return min(outputs, 2) * self._at.entries * float(np.abs(root @ root.T).sum(1).max())

    def own_reach(self, rows: ExactRows) -> float:
        """R² over this process's rows; for softmax, a bound on it."""
        outputs, largest = self._at.point.shape[1], 0.0
        for output in range(outputs):
            # Its triangular factor gives the same lengths with fewer columns.
            root = np.linalg.qr(self._root[output::outputs].T, mode="r").T
            for _, dense in dense_chunks(rows, rows.shards.features):
                largest = max(largest, float(np.square(dense @ root).sum(1).max()))
        # Softmax feels the difference of two scores.
        return largest * (1 if outputs == 1 else 4)


def loose_bound(model: Quadratic, loss: Curved, is_exact: bool) -> float:
    """The bound that needs no inverse, and no Hessian at all unless the intercept is free."""
    at, penalty = model.at, model.penalty
    objective, gradient, cost = at.loss + penalty.value(at.point), at.gradient, 0.0
    if penalty.free:
        if not is_exact:
            return objective
        outputs = at.point.shape[1]
        along = at.hessian[:, -outputs:]
        shift, cost = intercept.levelling(loss, gradient[-1], along[-outputs:])
        gradient = gradient - (along @ shift).reshape(gradient.shape)
    terms = float(at.columns @ np.square(at.point).sum(1))
    error = gradient_error(loss.curvature, float(at.columns.sum()), terms, at.moment)
    return min(objective, penalty.duality_gap(at.point, at.loss, gradient, error) + cost)
