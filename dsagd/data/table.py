"""A data file's rows and labels, before any decision about them."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.frame import Frame

MAX_WIDTH = 100_000_000
"""Features. The widest set in the LIBSVM collection has 55 million."""

Features: TypeAlias = sparse.csr_array | NDArray[Any]


@dataclass
class Notes:
    """What a reader learns about a file beside its numbers."""

    indexed: bool = False
    """Columns are a LIBSVM file's own indices, whose base is yet to be decided."""
    zero_line: int | None = None
    """The first line that uses index 0."""
    names: list[str] | None = None
    """Where labels are text: the text behind each label number."""
    boolean: bool = False
    """The labels 0 and 1 were given as False and True."""
    label: str | None = None
    """The column that the labels come from."""


@dataclass(frozen=True)
class Chunk:
    """Consecutive sparse rows, as a reader yields them."""

    labels: NDArray[np.float64]
    features: sparse.csr_array


@dataclass(frozen=True)
class Table:
    source: str
    """How messages name it."""
    features: Features | Frame
    """[rows, columns], possibly mapped from disk."""
    labels: NDArray[np.float64] | None
    """[rows]: NaN for a row that has none."""
    digest: str
    """Of the content, whatever the file's name, compression or line ends. A frame's is empty
    until its columns have their roles."""
    notes: Notes = field(default_factory=Notes)
    weights: NDArray[np.float64] | None = None
    groups: NDArray[np.intp] | None = None
    """[rows]: each row's agent, where the caller chose them."""

    @property
    def rows(self) -> int:
        return int(self.features.shape[0])
