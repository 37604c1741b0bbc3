"""A diagonal and low-rank bound on G = Σ_j bend_j a_j a_jᵀ / m, from a few exact sums.

The low-rank part is Nyström's, F Fᵀ = G Q (Qᵀ G Q)⁻¹ Qᵀ G, which is below G for any Q. It takes
out what makes G steep: uncentred or correlated columns, and rows far larger than the others. The
diagonal is that of the rest, G - F Fᵀ, which undoes the columns' units; it is scaled up until it
covers the rest.

No branch here depends on a rounded figure, so all processes make the same exchanges.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dsagd.methods.metric import whiten
from dsagd.problems.exact import Array, ExactRows
from dsagd.problems.penalty import Penalty

_LANCZOS_STEPS = 5
SUMS = 1 + _LANCZOS_STEPS
"""The exchanges of a sketch; the first takes three more."""
_MARGIN = 1.15
"""Lanczos approaches the top of the spectrum from below."""
_FLAT = 30.0
"""In units of l2: where rows are few, columns flatter than this are all treated alike."""


def sketch(
    rows: ExactRows,
    bends: Array,
    penalty: Penalty,
    before: tuple[Tensor, Tensor],
    floor: float,
    total: Callable[[Array], Array],
) -> tuple[Tensor, Tensor]:
    """(d, F) with diag(d) + F Fᵀ ≥ G + l2, starting from those `before`, or from zeros.

    `floor` is the least share of G's own diagonal that d keeps, so that M⁻¹ survives rounding.
    """
    scale, factor = before
    width, rank = factor.shape
    noise = torch.from_numpy(np.random.default_rng(0).random((width, rank + 2), np.float32) - 0.5)
    noise = noise.double() / width**0.5
    l2 = torch.zeros(width, 1, dtype=torch.float64)
    penalty.covered(l2.numpy())[:] = penalty.l2

    def rest_scale(rest: Tensor) -> Tensor:
        # With more columns than rows, f has directions where only l2 curves it, whatever the
        # units. A diagonal that follows every column would make those the slowest of all.
        count = rows.shards.total_rows
        least = _FLAT * penalty.l2 * min(1.0, width / count)
        if width > count:
            least += float(rest.view(-1).kthvalue(width - count).values)
        scale = rest + l2
        covered = scale[:-1] if penalty.free else scale
        covered.clamp_(min=least + penalty.l2)
        return _positive(scale)

    is_first = not scale.any()
    own = _own_diagonal(rows, bends)
    if is_first:
        scale = rest_scale(torch.from_numpy(total(own))[:, None])
    for _ in range(3 if is_first else 1):
        # The noise fills the basis where G has a lower rank.
        root = scale.sqrt()
        basis = (factor / root).add_(noise[:, :rank], alpha=1e-5)
        if penalty.free:  # with the intercept in Q, the rest is that of centred columns
            basis[:-1, 0], basis[-1, 0] = 0, 1
        basis = _orthonormal(basis).div_(root)
        scores = rows.scores(basis.numpy())
        bent = scores * bends[:, None]
        core = scores.T @ (bent * rows.shares[:, None])
        sums = total(np.concatenate([own, core.ravel(), rows.gradient(bent).ravel()]))
        diagonal, inner, image = torch.from_numpy(sums).split([width, rank**2, width * rank])
        diagonal, inner = diagonal[:, None], inner.view(rank, rank)
        inner.diagonal().mul_(1 + 1e-11).add_(1e-14 * inner.trace() + 1e-9)
        factor = whiten(image.view(width, -1), inner)
        explained = torch.linalg.vector_norm(factor, dim=1, keepdim=True).square_()
        scale = rest_scale(torch.maximum(diagonal - explained, floor * diagonal))

    def rest(vector: Tensor) -> Tensor:
        point = vector / scale.sqrt()
        image = total(rows.gradient(rows.scores(point.numpy()) * bends[:, None]).ravel())
        return (torch.from_numpy(image)[:, None] - factor @ (factor.T @ point)) / scale.sqrt()

    cover = _MARGIN * _top_eigenvalue(rest, noise[:, rank:])
    return _positive(torch.maximum(cover * scale, floor * diagonal) + l2), factor


def _own_diagonal(rows: ExactRows, bends: Array) -> Array:
    weights, offset = bends * rows.shares, rows.shards.offset
    squares = rows.term_squares(weights)
    if offset is None:
        return squares
    return np.maximum(squares - 2 * offset * (rows.shards.features.T @ weights), 0)


def _positive(diagonal: Tensor) -> Tensor:
    """Without l2, an empty column has no curvature, and no gradient either."""
    return diagonal.masked_fill_(diagonal < 1e-200, 1.0)


def _orthonormal(vectors: Tensor) -> Tensor:
    basis, upper = torch.linalg.qr(vectors)
    # With these signs the basis is continuous in the vectors, and so the same on every host.
    return torch.where(upper.diagonal() < 0, -1.0, 1.0).mul(basis).contiguous()


def _top_eigenvalue(apply: Callable[[Tensor], Tensor], noise: Tensor) -> float:
    """By Lanczos, with full reorthogonalisation."""
    vectors, images = noise[:, :1], list[Tensor]()
    for _ in range(_LANCZOS_STEPS):
        basis = _orthonormal(vectors)
        images.append(apply(basis[:, -1:]))
        vectors = torch.cat([basis, images[-1] + 1e-6 * noise[:, 1:]], 1)[:, : len(noise)]
    projected = basis.T @ torch.cat(images[: basis.shape[1]], 1)
    return max(0.0, float(torch.linalg.eigvalsh(projected)[-1]))
