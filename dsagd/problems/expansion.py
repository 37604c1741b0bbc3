"""The loss over all agents' rows at one point, to second order, from a single exact sum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsagd.problems.exact import Array, ExactRows

Reduce = Callable[[Array, Array], tuple[Array, Array]]
"""Each process's (sums, maxima) -> those of all."""


@dataclass(frozen=True)
class Expansion:
    point: Array
    """[width, outputs]"""
    loss: float
    gradient: Array
    """[width, outputs]"""
    hessian: Array
    """[dimension, dimension]"""
    terms: Array
    """[width]: the mean square of the terms of the gradient, or more."""
    is_exact: bool
    """Whether the Hessian is of all rows."""
    columns: Array
    """[width]: `ExactRows.column_squares`"""
    extents: Array
    """[width]: `ExactRows.extents`"""
    entries: float
    """The most non-zeros of any row."""


@np.errstate(all="ignore")  # a step that overflows is rejected, not warned about
def expand(
    rows: ExactRows, point: Array, scores: Array, hessian: Array, is_exact: bool, reduce: Reduce
) -> Expansion:
    slopes, upper = rows.slopes(scores), _upper(point.size)
    if is_exact:
        terms = rows.term_squares(np.square(slopes).sum(1) * rows.shares)
    else:
        terms = rows.column_squares * rows.loss.slope**2
    parts = [
        np.array([rows.value(scores)]),
        terms,
        rows.gradient(slopes).ravel(),
        rows.column_squares,
        hessian[upper],
    ]
    # Hosts may round their linear algebra differently. The maximum of their nearly equal points
    # gives all of them the same one, and is exact where they agree.
    own = np.concatenate([[rows.most_entries], rows.extents, point.ravel()])
    sums, maxima = reduce(np.concatenate(parts), own)
    scalars, terms, gradient, columns, packed = np.split(
        sums, np.cumsum([len(p) for p in parts[:-1]])
    )
    whole = np.empty_like(hessian)
    whole[upper] = whole.T[upper] = packed
    entries, extents, common = np.split(maxima, [1, 1 + rows.width])
    return Expansion(
        point=common.reshape(point.shape),
        loss=float(scalars[0]),
        gradient=gradient.reshape(point.shape),
        hessian=whole,
        terms=terms,
        is_exact=is_exact,
        columns=columns,
        extents=extents,
        entries=float(entries[0]),
    )


@lru_cache(maxsize=1)
def _upper(dimension: int) -> NDArray[np.bool_]:
    return ~np.tri(dimension, k=-1, dtype=bool)
