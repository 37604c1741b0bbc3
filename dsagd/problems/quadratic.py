"""The objective's quadratic model around a point: its minimum, and its inverse Hessian.

Everything is solved with the Hessian scaled to a unit diagonal, so the columns' units play no part.
"""

import numpy as np
import torch

from dsagd.problems.exact import ROUNDING, Array
from dsagd.problems.expansion import Expansion
from dsagd.problems.lasso import minimise_with_l1
from dsagd.problems.penalty import Penalty

_TRUSTED = 100
"""An eigenvalue this many times the Hessian's rounding is known to a hundredth."""


class Quadratic:
    def __init__(self, at: Expansion, penalty: Penalty) -> None:
        self.at, self.penalty = at, penalty
        covered = np.zeros_like(at.point)
        penalty.covered(covered)[:] = 1
        self._covered, self._x = covered.ravel(), at.point.ravel()
        ridge = penalty.l2 * self._covered
        self.gradient: Array = at.gradient.ravel() + ridge * self._x
        """[dimension]: without the l1 part."""
        hessian = at.hessian + np.diag(ridge)
        self.diagonal: Array = hessian.diagonal().reshape(at.point.shape).mean(1)
        """[width]"""
        self.unbalanced = self._fix_gauge(hessian)
        """What the penalty would lose if softmax's weights were made to sum to zero."""
        self._scale = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
        self._scaled = hessian * self._scale * self._scale[:, None]
        self._noise = ROUNDING * max(64, len(hessian))
        self.root: Array | None = None
        """F, with F Fᵀ no smaller than the true inverse Hessian; None if there is no inverse."""
        self.flat: Array = np.zeros((len(hessian), 0))
        """[dimension, any]: scaled directions in which the loss has no curvature to speak of."""
        self._solver = self._factor(ridge * self._scale**2)

    def minimise(self) -> tuple[Array, Array]:
        """The step to the model's minimum, and the subgradient of the l1 part there."""
        if not self.penalty.l1:
            return -self._solver @ (self._solver.T @ self.gradient), np.zeros_like(self._x)
        scale, limits = self._scale, self.penalty.l1 * self._covered
        damped = self._scaled + _TRUSTED * self._noise * np.eye(len(scale))
        target, pull = minimise_with_l1(
            damped, self.gradient * scale, limits * scale, self._x / scale
        )
        pull = np.where(target != 0, limits * np.sign(target), pull / scale).clip(-limits, limits)
        return target * scale - self._x, pull

    def _fix_gauge(self, hessian: Array) -> float:
        """Softmax's loss ignores a number that is added to a feature's weights for every class.

        Unless l1 prefers another, the minimum has weights that sum to zero. Curvature along those
        sums keeps the steps away from them, and changes nothing else.
        """
        width, outputs = self.at.point.shape
        if outputs == 1:
            return 0.0
        first = width - self.penalty.free if self.penalty.l1 else 0
        blocks = hessian.reshape(width, outputs, width, outputs)
        features = np.arange(first, width)
        blocks[features, :, features, :] += self.diagonal[first:, None, None] / outputs
        means = self.penalty.covered(self.at.point).mean(1)[first:]
        return self.penalty.l2 / 2 * outputs * float(np.square(means).sum())

    def _factor(self, ridge: Array) -> Array:
        """Set `root` and `flat`, and return the like of `root` that steps are taken with."""
        scale, trusted = self._scale[:, None], _TRUSTED * self._noise
        lower, failed = torch.linalg.cholesky_ex(torch.from_numpy(self._scaled))
        if not failed:
            identity = torch.eye(len(lower), dtype=lower.dtype, device=lower.device)
            inverse = torch.linalg.solve_triangular(lower, identity, upper=False).numpy()
            steepest = float(np.square(inverse).sum())  # at least 1 / the smallest eigenvalue
            if steepest * trusted < 1:
                solver = np.asarray(scale * inverse.T)
                self.root = solver / np.sqrt(1 - steepest * self._noise)
                return solver
        values, vectors = np.linalg.eigh(self._scaled)
        weak = values < trusted
        self.flat = vectors[:, weak]
        # Rounding hides the loss's curvature in the weak directions, but the penalty's is known.
        floor, turn = np.linalg.eigh((self.flat.T * ridge) @ self.flat)
        floor -= self._noise * floor.max(initial=0)
        if floor.min(initial=1) > 0:
            strong = vectors[:, ~weak] / np.sqrt(values[~weak] - self._noise)
            self.root = scale * np.hstack([strong, self.flat @ turn / np.sqrt(floor)])
        return np.asarray(scale * vectors / np.sqrt(np.maximum(values, self._noise / 16)))
