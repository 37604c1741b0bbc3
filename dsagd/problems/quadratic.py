"""The objective's quadratic model around a point: its minimum, and its inverse Hessian."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsagd.problems.exact import Array
from dsagd.problems.expansion import Expansion
from dsagd.problems.factors import Factors, factorise, noise_of, scale_of
from dsagd.problems.lasso import Curvature, Factored, Whole, minimise_with_l1
from dsagd.problems.penalty import Penalty


class Quadratic:
    def __init__(self, at: Expansion, penalty: Penalty) -> None:
        self.at, self.penalty, self._is_sharpened = at, penalty, False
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

    @cached_property
    def factors(self) -> Factors:
        if not self.is_restricted:
            return factorise(self._hessian, self._ridge)
        support = np.flatnonzero(~self.left_out)
        inner = factorise(self._hessian[np.ix_(support, support)], self._ridge[support])
        if inner.root is None:
            return inner
        root = np.zeros((len(self._x), len(support)))
        root[support] = inner.root
        return replace(inner, root=root)

    @property
    def is_restricted(self) -> bool:
        """Under l1 alone H need have no inverse, so `factors` covers the weights in use only."""
        return bool(self.penalty.l1 and not self.penalty.l2 and self._x.any())

    @property
    def left_out(self) -> NDArray[np.bool_]:
        """[dimension]"""
        return np.asarray((self._x == 0) & (self._covered > 0) & self.is_restricted)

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
            # Without a penalty, the rounding of the data itself must not pass for curvature.
            root = finer.root / (1 - doubt) if doubt < (0.5 if self.penalty.l2 else 1e-6) else root
        self.factors = replace(self.factors, solver=finer.solver, root=root)
        self._is_sharpened = True

    def minimise(self) -> tuple[Array, Array]:
        """The step to the model's minimum, and the subgradient of the l1 part there."""
        x = self._x
        if not self.penalty.l1:
            solver = self.factors.solver
            return -solver @ (solver.T @ self.gradient), np.zeros_like(x)
        scale, limits = scale_of(self._hessian), self.penalty.l1 * self._covered
        if self._is_sharpened:
            factor = np.linalg.inv(self.factors.solver / scale[:, None])
            curvature: Curvature = Factored(np.asarray(factor, float))
        else:
            scaled = self._hessian * scale * scale[:, None]
            curvature = Whole(scaled + noise_of(scaled) / 4 * np.eye(len(x)))
        target, pull = minimise_with_l1(curvature, self.gradient * scale, limits * scale, x / scale)
        pull = np.where(target != 0, limits * np.sign(target), pull / scale).clip(-limits, limits)
        return target * scale - x, pull
