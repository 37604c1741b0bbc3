"""The decisions that turn a file's rows into the problem's rows.

They are made once, on the training set, and hold for the test set, every agent's file and
prediction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.formats.sniffing import name_key
from dsagd.data.table import Features, Table
from dsagd.errors import InputError
from dsagd.text import quote

UNSEEN = -1.0
"""The target of a label that the training set does not have."""


@dataclass(frozen=True)
class Encoding:
    width: int
    """The features, without the intercept."""
    index_base: int
    classes: list[float] | list[str] | None
    """The labels in rising order, or None where they are values to predict."""
    intercept: bool
    columns: list[str] | None = None
    unit_rows: bool = False
    factors: NDArray[np.float64] | None = None
    """[width]: multiplies each column."""
    offset: NDArray[np.float64] | None = None
    """[width]: is then subtracted."""

    @property
    def names(self) -> list[str]:
        """[width]: each feature's name."""
        return self.columns or [str(n) for n in range(self.width)]

    def select(self, table: Table, rows: NDArray[np.intp] | None = None) -> Features:
        """A private copy of these rows with the training set's columns, not yet scaled."""
        notes = table.notes
        shift = self.index_base if notes.indexed else 0
        if shift and notes.zero_line is not None:
            raise InputError(
                f"{table.source}, line {notes.zero_line}: index 0, but the training set's "
                "indices start at 1; if all the files start at 0, set data.index_base=0"
            )
        matrix = table.features.copy() if rows is None else table.features[rows]
        matrix = matrix.astype(np.float64, copy=False)
        if self.columns and notes.columns and self.columns != notes.columns:
            matrix = matrix[:, self._positions(table)]
        elif notes.delimited and matrix.shape[1] != self.width:
            # Without names to go by, there is no telling which column is missing or extra.
            raise InputError(
                f"{table.source}: {matrix.shape[1]} columns of features, but the training set "
                f"has {self.width}"
            )
        if isinstance(matrix, np.ndarray):
            if matrix.shape[1] == self.width:
                return matrix
            matrix = sparse.csr_array(matrix)
        if matrix.shape[1] > self.width + shift:
            matrix = matrix[:, : self.width + shift]  # features never seen have no weight
        matrix.indices -= shift
        return sparse.csr_array(
            (matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self.width)
        )

    def scale(self, matrix: Features) -> tuple[Features, NDArray[np.float64] | None]:
        """Scale what `select` gave, in place, and add the intercept's column.

        Centring would fill in sparse rows, so for those the offset is returned instead.
        """
        offset = self.offset
        if self.unit_rows:
            norms = np.sqrt(squared_norms(matrix))
            norms[norms == 0] = 1
            if isinstance(matrix, np.ndarray):
                matrix /= norms[:, None]
            else:
                matrix.data /= np.repeat(norms, np.diff(matrix.indptr))
        if isinstance(matrix, np.ndarray):
            if self.factors is not None:
                matrix *= self.factors
            if offset is not None:
                matrix -= offset
            ones = np.ones((len(matrix), 1))
            return (np.hstack([matrix, ones]) if self.intercept else matrix), None
        if self.factors is not None:
            matrix.data *= self.factors[matrix.indices]
        if self.intercept:
            matrix = sparse.hstack([matrix, sparse.csr_array(np.ones((matrix.shape[0], 1)))], "csr")
            offset = None if offset is None else np.append(offset, 0.0)
        return matrix, offset

    def targets(self, table: Table) -> NDArray[np.float64]:
        """Each row's class number, or its value."""
        labels, names = table.labels, table.notes.names
        assert labels is not None
        if (names is not None) != bool(self.classes and isinstance(self.classes[0], str)):
            kinds = ("text", "numbers") if names else ("numbers", "text")
            raise InputError(f"{table.source}: the labels are {kinds[0]}, expected {kinds[1]}")
        if self.classes is None:
            return labels
        numbers: dict[Any, float] = {label: float(n) for n, label in enumerate(self.classes)}
        distinct = np.unique(labels)
        known = [numbers.get(names[int(d)] if names else d, UNSEEN) for d in distinct.tolist()]
        return np.array(known)[np.searchsorted(distinct, labels)]

    def _positions(self, table: Table) -> list[int]:
        keys = [name_key(name) for name in table.notes.columns or []]
        positions = {key: position for position, key in enumerate(keys)}
        if len(positions) < len(keys):
            raise InputError(f"{table.source}: two columns have the same name")
        for name in self.columns or []:
            if name_key(name) not in positions:
                raise InputError(f"{table.source}: no column {quote(name)}, which training has")
        return [positions[name_key(name)] for name in self.columns or []]


def squared_norms(matrix: Features) -> NDArray[np.float64]:
    """[rows]"""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", matrix, matrix))
    squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)
    return np.asarray(squares @ np.ones(matrix.shape[1]))
