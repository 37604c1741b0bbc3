"""The objective's quadratic model around a point: its minimum, and its inverse Hessian."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsagd.problems.exact import Array
from dsagd.problems.expansion import Expansion
from dsagd.problems.factors import factorise, noise_of, scale_of
from dsagd.problems.lasso import minimise_with_l1
from dsagd.problems.penalty import Penalty


class Quadratic:
    def __init__(self, at: Expansion, penalty: Penalty) -> None:
        self.at, self.penalty = at, penalty
        covered = np.zeros_like(at.point)
        penalty.covered(covered)[:] = 1
        self._covered, self._x = covered.ravel(), at.point.ravel()
        self._ridge = penalty.l2 * self._covered
        self.gradient: Array = at.gradient.ravel() + self._ridge * self._x
        """[dimension]: without the l1 part."""
        self._hessian = at.hessian + np.diag(self._ridge)
        self.diagonal: Array = self._hessian.diagonal().reshape(at.point.shape).mean(1)
        """[width]"""

        # Softmax's loss ignores a number that is added to a feature's weights for every class.
        # Unless l1 prefers another, the minimum has weights that sum to zero. Curvature along those
        # sums keeps the steps away from them, and changes nothing else.
        width, outputs = at.point.shape
        first = width if outputs == 1 else width - penalty.free if penalty.l1 else 0
        self._gauged = gauged = np.arange(first, width)
        blocks = self._hessian.reshape(width, outputs, width, outputs)
        blocks[gauged, :, gauged, :] += self.diagonal[gauged, None, None] / outputs
        means = penalty.covered(at.point).mean(1)[first:]
        self.unbalanced = penalty.l2 / 2 * outputs * float(np.square(means).sum())
        """What the penalty would lose if those weights were made to sum to zero."""
        self.factors = factorise(self._hessian, self._ridge)

    def sharpen(self, project: Callable[[Array], Array]) -> None:
        """Resolve the curvature that rounding hid, as nearly dependent columns need.

        A Hessian squares the rows' condition number. In the basis of its own factor the rows are
        well conditioned, so a second sum, `project(B)` = Bᵀ H B, recovers the lost digits.
        """
        basis, outputs = self.factors.solver, self.at.point.shape[1]
        sums = basis.reshape(-1, outputs, len(basis)).sum(1)[self._gauged]
        hessian = project(basis) + (basis.T * self._ridge) @ basis
        hessian += (sums.T * self.diagonal[self._gauged] / outputs) @ sums
        finer = factorise(hessian, self._ridge, basis)
        root = self.factors.root
        if finer.root is not None:
            # Turning the rows rounds them, and the inverse magnifies that.
            magnified = np.linalg.norm(finer.root / scale_of(self._hessian)[:, None])
            doubt = float(np.finfo(float).eps * np.sqrt(len(basis)) * magnified)
            root = finer.root / (1 - doubt) if doubt < 0.5 else root
        self.factors = replace(finer, root=root)

    def minimise(self) -> tuple[Array, Array]:
        """The step to the model's minimum, and the subgradient of the l1 part there."""
        solver, x = self.factors.solver, self._x
        if not self.penalty.l1:
            return -solver @ (solver.T @ self.gradient), np.zeros_like(x)
        scale, limits = scale_of(self._hessian), self.penalty.l1 * self._covered
        damped = self._hessian * scale * scale[:, None]
        damped += noise_of(damped) / 4 * np.eye(len(x))
        target, pull = minimise_with_l1(damped, self.gradient * scale, limits * scale, x / scale)
        pull = np.where(target != 0, limits * np.sign(target), pull / scale).clip(-limits, limits)
        return target * scale - x, pull
