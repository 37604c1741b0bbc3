"""From a cell's text to a number, a word or a gap."""

import math
from collections.abc import Iterable, Sequence
from itertools import count, filterfalse
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.formats.numerals import CURRENCIES, is_number, parse_number
from dsagd.data.frame import Block, Heading
from dsagd.data.spelling import tidy

GAPS = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "\\n"})
"""A gap in any column."""
VAGUE = frozenset({"none", "nil", "missing", "unknown", "n.a.", ".", "..", "-", "--", "—"})
"""A gap among numbers, but a level among text: a house may have `None` for a garage."""
FLAGS = {"true": 1.0, "false": 0.0}

Cells: TypeAlias = tuple[NDArray[np.float64], NDArray[np.int32] | None]
"""One column's numbers, and its words' codes if it has any."""


def is_gap(cell: str) -> bool:
    text = cell.strip().lower()
    return text in GAPS or text in VAGUE


def is_numeric(cell: str) -> bool:
    """Whether it could stand in a column of numbers, with either decimal mark."""
    return is_number(cell.strip().removesuffix("%")) or cell.strip().lower() in FLAGS


class Lexicon:
    """Reads cells, and gives each new word a code in `heading.texts`."""

    def __init__(self, heading: Heading) -> None:
        self.decimal, self._texts = heading.decimal, heading.texts
        self._codes: dict[str, int] = {}

    def read(self, cells: Sequence[str]) -> Cells:
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                numbers = np.array(list(map(float, cells)))
                if np.isfinite(numbers).all():
                    return numbers, None
            except ValueError:
                pass
        places: dict[str, int] = {}
        which = [places.setdefault(cell, len(places)) for cell in cells]
        return self.read_coded(places, np.array(which, np.intp))

    def read_coded(
        self, distinct: Iterable[str], which: NDArray[Any], words: Sequence[str] = ()
    ) -> Cells:
        """The cells `[*words, *distinct][which]`, where -1 is a gap. `words` need no reading."""
        new = list(filterfalse(self._codes.__contains__, words))
        self._codes.update(zip(new, count(len(self._texts))))
        self._texts += new
        numbers, codes = zip(*map(self._read_one, distinct), (math.nan, 0), strict=True)
        values = np.append(np.full(len(words), np.nan), numbers)[which]
        if not words and not any(codes):
            return values, None
        return values, np.array([*map(self._codes.__getitem__, words), *codes], np.int32)[which]

    def _read_one(self, cell: str) -> tuple[float, int]:
        text = tidy(cell)
        lower, number = text.lower(), None
        if lower in GAPS:
            return math.nan, 0
        if text[0].isalpha():
            number = FLAGS.get(lower)
        elif (number := parse_number(text, self.decimal)) is not None:
            if CURRENCIES.isdisjoint(text):
                return number, 0
        elif text[-1] == "%" and (number := parse_number(text[:-1], self.decimal)) is not None:
            number /= 100
        code = self._codes.setdefault(text, len(self._texts))
        if code == len(self._texts):
            self._texts.append(text)
        return math.nan if number is None else number, code


def make_block(columns: Sequence[Cells], lines: Sequence[int] | NDArray[Any]) -> Block:
    numbers = np.ascontiguousarray(np.array([numbers for numbers, _ in columns]).T)
    worded = np.array([n for n, (_, codes) in enumerate(columns) if codes is not None], np.int32)
    codes = np.array([columns[n][1] for n in worded], np.int32).reshape(len(worded), len(numbers))
    stored = codes.T > 0
    starts = np.append(0, np.cumsum(stored.sum(axis=1)))
    indices = np.broadcast_to(worded, stored.shape)[stored]
    words = sparse.csr_array((codes.T[stored], indices, starts), numbers.shape)
    return Block(numbers, words, np.asarray(lines, np.int64))
