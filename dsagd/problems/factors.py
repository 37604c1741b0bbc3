"""The inverse of a Hessian that is known only up to rounding."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dsagd.problems.exact import ROUNDING, Array

_TRUSTED = 100
"""An eigenvalue this many times the Hessian's rounding is known to a hundredth."""


@dataclass(frozen=True)
class Factors:
    solver: Array
    """S, with S Sᵀ close to the inverse: for steps."""
    root: Array | None
    """F, with F Fᵀ no smaller than the true inverse: for proofs. None if there may be none."""
    flat: Array
    """[dimension, any]: directions of the scaled Hessian whose curvature rounding hides."""


def noise_of(hessian: Array) -> float:
    """A bound on the norm of its error, once it is scaled to a unit diagonal."""
    return ROUNDING * max(64, len(hessian))


def scale_of(hessian: Array) -> Array:
    return np.asarray(1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1)))


def factorise(hessian: Array, ridge: Array, basis: Array | None = None) -> Factors:
    """`hessian` is Bᵀ H B for the `basis` B, and H includes the diagonal `ridge`.

    It is scaled to a unit diagonal first, so the columns' units play no part.
    """
    scale, noise = scale_of(hessian)[:, None], noise_of(hessian)
    scaled = hessian * scale * scale.T

    def unscale(vectors: Array) -> Array:
        return np.asarray(scale * vectors if basis is None else basis @ (scale * vectors))

    lower, failed = lapack.dpotrf(scaled, lower=True)
    if not failed:
        inverse = lapack.dtrtri(lower, lower=True)[0] if len(lower) else lower
        doubt = noise * float(np.square(inverse).sum())  # at least noise / the least eigenvalue
        if doubt * _TRUSTED < 1:
            solver = unscale(inverse.T)
            return Factors(solver, solver / np.sqrt(1 - doubt), solver[:, :0])
    values, vectors = np.linalg.eigh(scaled)
    weak, directions = values < _TRUSTED * noise, unscale(vectors)
    solver = directions / np.sqrt(np.maximum(values, noise / 16))
    if weak.any() and not ridge.any():
        return Factors(solver, None, vectors[:, weak])
    # Rounding hides the loss's curvature in the weak directions, but the penalty's is known.
    _, floor, turn = np.linalg.svd(np.sqrt(ridge)[:, None] * directions[:, weak], False)
    floor -= noise * floor.max(initial=0)
    root = None
    if floor.min(initial=1) > 0:
        strong = directions[:, ~weak] / np.sqrt(values[~weak] - noise)
        root = np.hstack([strong, directions[:, weak] @ turn.T / floor])
    return Factors(solver, root, vectors[:, weak])
