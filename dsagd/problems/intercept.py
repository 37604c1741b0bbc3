"""Proving a gap when the intercept is not penalised.

A tangent plane that slopes along a free intercept has no minimum. So each row's slope α_j becomes
α_j - H_j t, with H_j its Hessian and t the shift that makes the slopes sum to zero. While t's reach
is at most 1 these are still slopes of the loss, at other scores, and their plane lies at most
tᵀH t below the loss at the point: the Kullback-Leibler divergence is at most the χ².
"""

import numpy as np

from dsagd.problems.exact import Array, ExactRows
from dsagd.problems.losses import Curved, Loss


def curvature(rows: ExactRows, scores: Array) -> Array:
    """[outputs, outputs]: this process's part of the Hessian along the intercept."""
    assert isinstance(rows.loss, Curved)
    outputs, coupling = scores.shape[1], rows.loss.coupling(scores)
    bends = np.zeros((outputs, outputs))
    if coupling is not None:
        bends -= (coupling.T * rows.shares) @ coupling
    np.fill_diagonal(bends, rows.shares @ rows.loss.bends(scores))
    return bends


def levelling(loss: Loss, slope: Array, bends: Array) -> tuple[Array, float]:
    """t, and what it costs the bound, which is infinite far from the best intercept."""
    assert isinstance(loss, Curved)
    outputs = len(slope)
    if np.isfinite(bends).all() and np.isfinite(slope).all() and bends.diagonal().min() > 0:
        # Softmax is flat along equal shifts of all scores, where the slope is zero too.
        firm = bends + (bends.trace() / outputs**2 if outputs > 1 else 0)
        if np.linalg.cond(firm) < 1e12:
            shift = np.asarray(np.linalg.solve(firm, slope), float)
            if loss.reach(shift[None]) <= 1:
                return shift, abs(float((shift * slope).sum())) / (2 if loss.is_quadratic else 1)
    return np.zeros(outputs), np.inf


def response(rows: ExactRows, scores: Array, shift: Array) -> Array:
    """[width, outputs]: this process's part of what the shift takes from the gradient."""
    assert isinstance(rows.loss, Curved)
    coupling = rows.loss.coupling(scores)
    if coupling is None:
        return rows.gradient(rows.loss.bends(scores) * shift)
    return rows.gradient(coupling * (shift - (coupling @ shift)[:, None]))
