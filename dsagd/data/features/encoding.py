"""The decisions that turn a file's rows into the problem's rows.

They are made once, on the training set, and hold for the test set, every agent's file and
prediction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.features.encoder import encode
from dsagd.data.features.labels import UNSEEN as UNSEEN
from dsagd.data.features.labels import Classes
from dsagd.data.features.schema import Schema
from dsagd.data.frame import Frame, frame_of_numbers
from dsagd.data.table import Features, Table
from dsagd.errors import InputError

_ENTRIES_PER_STEP = 2**16


@dataclass(frozen=True)
class Encoding:
    width: int
    """The features, without the intercept."""
    index_base: int
    classes: list[float] | list[str] | None
    """The labels, of two the positive one last; or None where they are values to predict."""
    intercept: bool
    schema: Schema | None = None
    """Where the training set is a table."""
    unit_rows: bool = False
    factors: NDArray[np.float64] | None = None
    """[width]: multiplies each column."""
    offset: NDArray[np.float64] | None = None
    """[width]: is then subtracted."""
    positive: list[float] | list[str] | None = None
    """The labels that count as positive, where the user chose them."""
    negative: list[float] | list[str] | None = None
    """The training set's other labels."""
    boolean: bool = False
    """The classes 0 and 1 were given as False and True."""
    indexed: bool = False
    """The training set was in LIBSVM's format, whose indices name the features."""

    @property
    def names(self) -> list[str]:
        """[width]: each feature's name."""
        first = self.index_base if self.indexed else 0
        return self.schema.names if self.schema else [str(first + n) for n in range(self.width)]

    @property
    def labelling(self) -> Classes | None:
        """How labels become classes; None for a regression."""
        return None if self.classes is None else Classes(self.classes, self.positive, self.negative)

    @property
    def table_schema(self) -> Schema:
        """How a table is read, even by a model that was not trained on one."""
        return self.schema or Schema.plain([str(n) for n in range(self.width)], named=False)

    def select(self, table: Table, rows: NDArray[np.intp] | None = None) -> Features:
        """A private copy of these rows as features, with the intercept's last; not yet scaled."""
        features = table.features
        if self.schema and not self.schema.is_plain and not isinstance(features, Frame):
            if not isinstance(features, np.ndarray):
                raise InputError(f"{table.source}: the rows are sparse, but training had a table")
            features = frame_of_numbers(table.source, features)
        if isinstance(features, Frame):
            rows = np.arange(table.rows) if rows is None else rows
            return encode(self.table_schema, features, rows, self.intercept)
        notes = table.notes
        shift = self.index_base if notes.indexed else 0
        if shift and notes.zero_line is not None:
            raise InputError(
                f"{table.source}, line {notes.zero_line}: index 0, but the training set's "
                "indices start at 1; if all the files start at 0, set data.index_base=0"
            )
        matrix = features.copy() if rows is None else features[rows]
        matrix = matrix.astype(np.float64, copy=False)
        if isinstance(matrix, np.ndarray):
            if matrix.shape[1] == self.width:
                return np.hstack([matrix, np.ones((len(matrix), 1))]) if self.intercept else matrix
            matrix = sparse.csr_array(matrix)
        if matrix.shape[1] > self.width + shift:
            matrix = matrix[:, : self.width + shift]  # features never seen have no weight
        matrix.indices -= shift
        matrix = sparse.csr_array(
            (matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self.width)
        )
        return _with_ones(matrix) if self.intercept else matrix

    def scale(self, matrix: Features) -> tuple[Features, NDArray[np.float64] | None]:
        """Scale what `select` gave, in place.

        Centring would fill in sparse rows, so for those the offset is returned instead.
        """
        factors, offset = self.factors, self.offset
        if self.intercept:
            factors = None if factors is None else np.append(factors, 1.0)
            offset = None if offset is None else np.append(offset, 0.0)
        if self.unit_rows:
            _shorten_rows(matrix, self.intercept)
        if isinstance(matrix, np.ndarray):
            if factors is not None:
                matrix *= factors
            if offset is not None:
                matrix -= offset
            return matrix, None
        if factors is None:
            return matrix, offset
        shifts = None
        if offset is not None and self.schema:
            # A table's numeric columns have an entry in every row, and are centred as they are.
            is_full = _entries_by_column(matrix) == matrix.shape[0]
            shifts, offset = offset * is_full, offset * ~is_full
            offset = offset if offset.any() else None
        for start in range(0, matrix.nnz, _ENTRIES_PER_STEP):
            part = slice(start, start + _ENTRIES_PER_STEP)
            columns = matrix.indices[part].astype(np.intp)
            matrix.data[part] *= factors[columns]
            if shifts is not None:
                matrix.data[part] -= shifts[columns]
        return matrix, offset

    def targets(self, table: Table) -> NDArray[np.float64]:
        """Each row's class number, or its value; NaN for a row without a label."""
        labels, names = table.labels, table.notes.names
        assert labels is not None
        if (labelling := self.labelling) is None:
            if names is not None:
                raise InputError(f"{table.source}: the labels are text, expected numbers")
            return labels
        distinct = np.unique(labels[~np.isnan(labels)])
        known: list[Any] = [names[int(d)] if names else d for d in distinct.tolist()]
        numbers = labelling.number(known, table.source)
        return np.append(numbers, np.nan)[np.searchsorted(distinct, labels)]


def _shorten_rows(matrix: Any, has_ones: bool) -> None:
    """To length 1, without counting or changing the intercept's column."""
    is_dense = isinstance(matrix, np.ndarray)
    values, ones = (matrix, np.s_[:, -1]) if is_dense else (matrix.data, matrix.indptr[1:] - 1)
    if has_ones:
        values[ones] = 0
    norms = np.sqrt(squared_norms(matrix))
    norms[norms == 0] = 1
    values /= norms[:, None] if is_dense else np.repeat(norms, np.diff(matrix.indptr))
    if has_ones:
        values[ones] = 1


def _entries_by_column(matrix: sparse.csr_array) -> NDArray[np.int64]:
    counts = np.zeros(matrix.shape[1], np.int64)
    step = max(_ENTRIES_PER_STEP, len(counts))
    for start in range(0, matrix.nnz, step):
        counts += np.bincount(matrix.indices[start : start + step], minlength=len(counts))
    return counts


def _with_ones(matrix: sparse.csr_array) -> sparse.csr_array:
    """With a last column of ones. `sparse.hstack` would hold the entries three times over."""
    (rows, width), ends = matrix.shape, matrix.indptr[1:]
    parts = np.insert(matrix.data, ends, 1.0), np.insert(matrix.indices, ends, width)
    starts = matrix.indptr + np.arange(rows + 1)
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return sparse.csr_array((*parts, starts), shape=(rows, width + 1))


def squared_norms(matrix: Features) -> NDArray[np.float64]:
    """[rows]"""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", matrix, matrix))
    squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)
    return np.asarray(squares @ np.ones(matrix.shape[1]))
