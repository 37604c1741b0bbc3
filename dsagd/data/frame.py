"""A table's cells as they were read: each is a number, a word or a gap.

What a column is, numbers or levels or dates, is not decided here, since other agents' files
have a say in it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.spelling import name_key
from dsagd.data.threads import Result, in_order
from dsagd.errors import InputError
from dsagd.text import quote

Rows = NDArray[np.intp]

_CELLS_PER_CHUNK = 200_000
"""Few enough to stay in the processor's cache."""


@dataclass
class Heading:
    """What a reader learns about a table beside its cells."""

    names: list[str] | None = None
    texts: list[str] = field(default_factory=lambda: [""])
    """The text of each word's code. Code 0 is no word."""
    declared: list[int] = field(default_factory=list)
    """The columns that the file itself calls categorical."""
    booleans: list[int] = field(default_factory=list)
    """The columns that it calls boolean."""
    decimal: str = "."
    unit: str = "line"
    """What `Frame.lines` counts."""
    shortest: tuple[int, int] | None = None
    """The line and the cell count of the shortest row, if it lacks cells."""
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Block:
    """Consecutive rows, as a reader yields them."""

    numbers: NDArray[np.float64]
    """[rows, columns]: NaN where a cell is no number."""
    words: sparse.csr_array
    """[rows, columns]: codes. A cell such as `true` or `5%` is both a word and a number."""
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class Frame:
    source: str
    numbers: NDArray[np.float64]
    """[rows, columns], possibly mapped from disk."""
    words: sparse.csc_array
    lines: NDArray[np.int64]
    heading: Heading
    columns: Mapping[str, int]
    """Where each column in use lies. Without a header, its name is its position."""
    layout: list[str]
    """All the file's columns, which settings count positions in."""
    named: bool
    gap_numbers: tuple[float, ...] = ()
    """Numbers that stand for a gap."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.numbers), len(self.columns)

    def find(self, name: str) -> str | None:
        """The column that a setting means: by its name, or else by its position."""
        same = [each for each in self.layout if name_key(each) == name_key(name)]
        if same:
            return name if name in same else same[0]
        is_position = name.isascii() and name.removeprefix("-").isdigit() and len(name) < 10
        if is_position and -len(self.layout) <= int(name) < len(self.layout):
            return self.layout[int(name)]
        return None

    def without(self, names: Iterable[str | None]) -> "Frame":
        gone = set(names)
        return replace(self, columns={n: at for n, at in self.columns.items() if n not in gone})

    def values(self, name: str, rows: Rows | slice = slice(None)) -> NDArray[np.float64]:
        """A copy of one column's numbers."""
        return self._blank(np.array(self.numbers[rows, self.columns[name]]))

    def codes(self, name: str) -> NDArray[np.int32]:
        """[rows]: one column's words."""
        start, stop = self.words.indptr[self.columns[name] :][:2]
        codes = np.zeros(len(self.numbers), np.int32)
        codes[self.words.indices[start:stop]] = self.words.data[start:stop]
        return codes

    def has_words(self, name: str) -> bool:
        start, stop = self.words.indptr[self.columns[name] :][:2]
        return bool(stop > start)

    def is_empty(self, name: str) -> bool:
        column = self.numbers[:, self.columns[name]]
        return not self.has_words(name) and bool(np.isnan(column[0]) and np.isnan(column).all())

    def map(
        self, work: Callable[[slice, NDArray[np.float64]], Result], names: Iterable[str], rows: Rows
    ) -> Iterator[Result]:
        """What `work` makes of each part of `rows`, given a copy of these columns' numbers."""
        places = np.array([self.columns[name] for name in names], np.intp)
        step = _CELLS_PER_CHUNK // self.numbers.shape[1] + 1

        def run(start: int) -> Result:
            part = slice(start, start + step)
            chunk = _pick(_pick(self.numbers, rows[part], 0), places, 1)
            return work(part, self._blank(np.require(chunk, requirements=["C", "O"])))

        return in_order(run, range(0, len(rows), step))

    def require_cells(self, names: Iterable[str]) -> None:
        """A row may end early only if none of these columns is cut off."""
        if self.heading.shortest:
            line, cells = self.heading.shortest
            if any(self.columns[name] >= cells for name in names):
                raise InputError(
                    f"{self.source}, {self.heading.unit} {line}: {cells} cells, where others have "
                    f"{self.numbers.shape[1]}; complete the {self.heading.unit} or remove it"
                )

    def where(self, row: int, name: str | None = None) -> str:
        """How a message points at a row or a cell."""
        place = f"{self.source}, {self.heading.unit} {self.lines[row]}"
        return place if name is None else f"{place}, column {quote(name) if self.named else name}"

    def _blank(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.gap_numbers:
            values[np.isin(values, self.gap_numbers)] = np.nan
        return values


def make_frame(source: str, block: Block, heading: Heading) -> Frame:
    """Names the columns, and leaves out those that only number the rows or pad them."""
    positions = {str(n): n for n in range(block.numbers.shape[1])}
    words = sparse.csc_array(block.words)
    frame = Frame(source, block.numbers, words, block.lines, heading, positions, [], False)
    if heading.names is None:
        # An empty last column may be a gap at this site or a trailing delimiter: it is kept,
        # but position -1 does not mean it.
        layout = list(positions)
        while layout and frame.is_empty(layout[-1]):
            layout.pop()
        return replace(frame, layout=layout)
    # pandas and R write row numbers in a first column without a name.
    kept = [n for n, name in enumerate(heading.names) if name or (n and not frame.is_empty(str(n)))]
    names = distinct_names(heading.names[n] or str(place) for place, n in enumerate(kept))
    return replace(frame, columns=dict(zip(names, kept, strict=True)), layout=names, named=True)


def frame_of_numbers(source: str, matrix: NDArray[Any]) -> Frame:
    words = sparse.csr_array(matrix.shape, dtype=np.int32)
    block = Block(matrix.astype(np.float64, copy=False), words, np.arange(len(matrix)))
    return make_frame(source, block, Heading(unit="row"))


def _pick(array: NDArray[Any], places: Rows, axis: int) -> NDArray[Any]:
    """Like `take`, but a view where the places are consecutive."""
    if len(places) and (np.diff(places) == 1).all():
        return array[(slice(None),) * axis + (slice(places[0], places[-1] + 1),)]
    return array.take(places, axis)


def distinct_names(names: Iterable[str]) -> list[str]:
    """A name that comes again gets a number."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        chosen = name
        while seen[chosen]:
            seen[name] += 1
            chosen = f"{name} ({seen[name]})"
        seen[chosen] += 1
        result.append(chosen)
    return result
