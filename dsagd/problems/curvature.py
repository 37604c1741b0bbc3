"""A process's part of the loss's Hessian, [dimension, dimension], ordered as x is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from dsagd.problems.exact import Array, ExactRows
from dsagd.problems.losses import Curved
from dsagd.problems.problem import Problem

_CHUNK = 2**17
"""Numbers that are made dense at a time: they stay in the cache until they are multiplied."""
_SPARSE_CHUNK = 4096
"""Rows in a sparse product. It adds them one by one, so its rounding grows with their number."""
_SPARSE_COST = 130
"""Of a multiplication in a sparse product, against one in a dense product."""


def hessian(problem: Problem, point: Tensor | Array) -> Array:
    host = point.double().cpu().numpy() if isinstance(point, Tensor) else point
    return hessian_at(problem.exact, problem.exact.scores(host.reshape(problem.width, -1)))


def hessian_at(rows: ExactRows, scores: Array) -> Array:
    return _assemble(rows, rows.shards.features, scores, rows.shares)


def projected_hessian(rows: ExactRows, scores: Array, basis: Array) -> Array:
    """Bᵀ H B, from rows that are turned into the basis before they are multiplied."""
    assert isinstance(rows.loss, Curved)
    outputs, coupling = scores.shape[1], rows.loss.coupling(scores)
    weights = rows.loss.bends(scores) if coupling is None else coupling
    roots, total = np.sqrt(weights * rows.shares[:, None]), np.zeros_like(basis)
    for span, dense in dense_chunks(rows, rows.shards.features, outputs**2):
        turned = (dense @ basis.reshape(rows.width, -1)).reshape(len(dense), outputs, -1)
        if coupling is not None:
            turned -= coupling[span, None, :] @ turned
        scaled = (turned * roots[span, :, None]).reshape(-1, len(basis))
        total += scaled.T @ scaled
    return total


def sampled_hessian(
    rows: ExactRows, scores: Array, chances: Array, draws: NDArray[np.floating[Any]]
) -> Array:
    """An unbiased estimate, from the rows whose draw in [0, 1) falls below their chance."""
    chosen = np.flatnonzero(draws < chances)
    shares = rows.shares[chosen] / np.minimum(chances[chosen], 1)
    return _assemble(rows, rows.shards.features[chosen], scores[chosen], shares)


def leverages(rows: ExactRows, scores: Array, diagonal: Array) -> Array:
    """[rows]: each row's shares of a Hessian's `diagonal` [width], added up.

    A row with a rare feature or a large value has a large one, and a sample must not miss it.
    """
    assert isinstance(rows.loss, Curved)
    features, inverse = rows.shards.features, 1 / diagonal
    if isinstance(features, np.ndarray):
        sizes = np.einsum("jk,jk,k->j", features, features, inverse)
    else:
        sizes = rows.squared @ inverse
    return np.asarray(rows.loss.bends(scores).sum(1) * rows.shares * sizes)


def restore_rare_columns(sampled: Array, columns: Array, loss: Curved) -> None:
    """A uniform sample misses rare columns, but at zero the Hessian's true diagonal is known."""
    bends = loss.bends(np.zeros((1, len(sampled) // len(columns))))
    known = np.outer(columns, bends).ravel()
    missed = np.flatnonzero(sampled.diagonal() < known / 2)
    sampled[missed, missed] = known[missed]


def dense_chunks(
    rows: ExactRows, features: Any, outputs: int = 1, factors: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """Stretches of `features`, dense, centred and times `factors`. Each lasts until the next."""
    count, offset = features.shape[0], rows.shards.offset
    height = max(_CHUNK // (rows.width * outputs), min(rows.width * outputs, 1024))
    buffer = np.empty((min(height, count), rows.width))  # fresh memory costs more than filling it
    for first in range(0, count, height):
        span, dense = slice(first, first + height), buffer[: count - first]
        pending = None if factors is None else factors[span]
        if isinstance(features, np.ndarray):
            source = features[span]
        else:
            starts = features.indptr[first : first + height + 1]
            values, columns = (a[starts[0] : starts[-1]] for a in (features.data, features.indices))
            if pending is not None and offset is None:
                values, pending = values * np.repeat(pending, np.diff(starts)), None
            part = sparse.csr_array((values, columns, starts - starts[0]), shape=dense.shape)
            source = part.toarray(out=dense)
        if offset is not None:
            source = np.subtract(source, offset, out=dense)
        yield span, source if pending is None else np.multiply(source, pending[:, None], out=dense)


def _assemble(rows: ExactRows, features: Any, scores: Array, shares: Array) -> Array:
    assert isinstance(rows.loss, Curved)
    width, outputs = rows.width, scores.shape[1]
    total = np.zeros((width * outputs, width * outputs))
    coupling = rows.loss.coupling(scores)
    if coupling is not None:
        coupling = coupling * np.sqrt(shares)[:, None]
        for span, dense in dense_chunks(rows, features, outputs):
            spread = (dense[:, :, None] * coupling[span, None, :]).reshape(len(dense), -1)
            total -= spread.T @ spread
    for output, bends in enumerate(rows.loss.bends(scores).T):
        total[output::outputs, output::outputs] = _gram(rows, features, bends * shares)
    return total


def _gram(rows: ExactRows, features: Any, weights: Array) -> Array:
    """Σ_j weights_j a_j a_jᵀ"""
    total = np.zeros((rows.width, rows.width))
    if sparse.issparse(features) and rows.shards.offset is None:
        counts = np.diff(features.indptr)
        if _SPARSE_COST * np.square(counts, dtype=float).sum() < len(counts) * rows.width**2:
            for first in range(0, len(counts), _SPARSE_CHUNK):
                span = slice(first, first + _SPARSE_CHUNK)
                part = features[span]
                product = (part.T @ (part * weights[span, None]).tocsr()).tocoo()
                total[product.row, product.col] += product.data
            return total
    for _, dense in dense_chunks(rows, features, factors=np.sqrt(weights)):
        total += dense.T @ dense
    return total
