"""The exact minimum of a small quadratic with an l1 penalty, by an active-set method."""

import numpy as np

from dsagd.problems.exact import Array


def minimise_with_l1(
    hessian: Array, gradient: Array, limits: Array, start: Array
) -> tuple[Array, Array]:
    """z that minimises gᵀd + dᵀHd/2 + Σ limits·|z|, with d = z - start; and -(g + Hd) there.

    With the signs of z fixed the problem is a linear system. Each pass lets in the coordinates
    that pull hardest, solves, and goes as far as the signs hold, so the value always falls.
    """

    def gain(z: Array, to: Array, pull: Array) -> float:
        move = to - z
        return float(pull @ move - move @ hessian @ move / 2 - limits @ (np.abs(to) - np.abs(z)))

    z, is_solved = start.copy(), False
    for _ in range(50 + 10 * len(z)):
        pull = -gradient - hessian @ (z - start)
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
            move[active] = np.linalg.solve(hessian[np.ix_(active, active)], force)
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
    return z, -gradient - hessian @ (z - start)
