"""The exact minimum of a small quadratic with an l1 penalty, by an active-set method."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsagd.problems.exact import Array


@dataclass(frozen=True)
class Whole:
    hessian: Array

    def times(self, vector: Array) -> Array:
        used = np.flatnonzero(vector)  # few, where most weights stay zero
        return np.asarray(vector[used] @ self.hessian[used])

    def solve(self, active: NDArray[np.intp], force: Array) -> Array:
        return np.asarray(np.linalg.solve(self.hessian[np.ix_(active, active)], force))


@dataclass(frozen=True)
class Factored:
    """H as UᵀU, where multiplying that out would lose its small eigenvalues."""

    factor: Array

    def times(self, vector: Array) -> Array:
        return np.asarray((self.factor @ vector) @ self.factor)

    def solve(self, active: NDArray[np.intp], force: Array) -> Array:
        upper = np.asarray(np.linalg.qr(self.factor[:, active], mode="r"))
        return np.asarray(np.linalg.solve(upper, np.linalg.solve(upper.T, force)))


Curvature = Whole | Factored


def minimise_with_l1(
    hessian: Curvature, gradient: Array, limits: Array, start: Array
) -> tuple[Array, Array]:
    """z that minimises gᵀd + dᵀHd/2 + Σ limits·|z|, with d = z - start; and -(g + Hd) there.

    With the signs of z fixed the problem is a linear system. Each pass lets in the coordinates
    that pull hardest, solves, and goes as far as the signs hold, so the value always falls.
    """

    def gain(z: Array, to: Array, pull: Array) -> float:
        move, price = to - z, limits @ (np.abs(to) - np.abs(z))
        return float((pull - hessian.times(move) / 2) @ move - price)

    def pull_at(z: Array) -> Array:
        return -gradient - hessian.times(z - start)

    z, is_solved = start.copy(), False
    for _ in range(50 + 10 * len(z)):
        pull = pull_at(z)
        signs, kept = np.sign(z), (z != 0) | (limits == 0)
        entering = np.zeros(0, int)
        if is_solved:
            urge = np.where(kept, 0, np.abs(pull) - limits * (1 + 1e-12))
            entering = np.argsort(-urge)[: min((urge > 0).sum(), 8 + kept.sum() // 2)]
            if not len(entering):
                break
            signs[entering] = np.sign(pull[entering])
        while True:
            active = np.append(np.flatnonzero(kept), entering)
            move = np.zeros_like(z)
            force = (pull - limits * signs)[active]
            move[active] = hessian.solve(active, force)
            right = move[entering] * signs[entering] > 0
            if right.all():
                break
            entering = entering[right]
        if is_solved and not len(entering):
            break  # what is left of the urges is rounding
        crossing = (limits > 0) & (z != 0) & (signs * (z + move) <= 0)
        is_solved = not crossing.any()
        if is_solved:
            z = z + move
            continue
        shares = np.where(crossing, -z / np.where(crossing, move, 1), np.inf)
        first = np.where(shares == shares.min(), 0, z + shares.min() * move)
        clipped = np.where(crossing, 0, z + move)
        z = clipped if gain(z, clipped, pull) > gain(z, first, pull) else first
    return z, pull_at(z)
