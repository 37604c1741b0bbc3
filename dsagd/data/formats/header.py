"""Telling a table's title, header and units from its data, by its first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low
from typing import Literal

from dsagd.data.formats.cells import is_gap, is_numeric
from dsagd.data.formats.dialect import Row, trimmed
from dsagd.data.spelling import name_key, tidy_name
from dsagd.errors import InputError

SAMPLE = 200
"""Rows that are looked at."""
USUAL_LABELS = ("label", "target", "class", "y")

_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/%°µ²³$€£].*|-|deg ?[CFK]?|[kmcn]?(m|g|l|s|Pa|W|Wh|V|Hz|mol)|mmHg|bpm|ppm"
    r"|min|h|years?|days?|units?|text|count|USD|EUR"
)


@dataclass(frozen=True)
class Hints:
    """What the settings, or a trained model, say about the header."""

    header: Literal["auto"] | bool = "auto"
    names: tuple[str, ...] = ()
    """Names that it would hold."""
    predicting: bool = False
    """`names` are all of them, so a row without any is data."""
    position: int | None = None
    """Of the label. Past the last column, it is a name such as 2011."""


@dataclass(frozen=True)
class Shape:
    names: list[str] | None
    header: list[str] | None
    """As it was written. Files that were joined repeat it."""
    first_line: int
    """Of the data."""
    width: int
    skipped: list[int]
    """The lines above the data that are not the header."""
    numeric: set[int]
    """The columns that start with numbers."""


def find_shape(path: Path, rows: list[Row], hints: Hints) -> Shape:
    if not rows:
        raise InputError(f"{path}: no rows; the file is empty")
    sample = _Sample(rows)
    place = None if hints.header is False else sample.find_header(path, hints)
    if place is None:
        start = next((n for n, (_, cells) in enumerate(rows) if sample.starts_data(cells)), 0)
        skipped = [line for line, _ in rows[:start]]
        return Shape(None, None, rows[start][0], sample.length, skipped, sample.numeric)
    start = place + 1
    while start < min(place + 3, len(rows) - 1) and sample.is_units(start):
        start += 1
    if start == len(rows):
        raise InputError(f"{path}: no rows under the header")
    header = [tidy_name(cell) for cell in trimmed(rows[place][1])]
    width = max(sample.length, len(header))
    # R names every column but the first, which names the rows.
    firsts = {cells[0] for _, cells in rows[start:]}
    shifted = len(rows[place][1]) == len(header) == width - 1 and len(firsts) == len(rows) - start
    shifted = shifted and any(len(trimmed(cells)) == width for _, cells in rows[start:])
    names = ["", *header] if shifted else header + [""] * (width - len(header))
    skipped = [line for n, (line, _) in enumerate(rows[:start]) if n != place]
    return Shape(names, header, rows[start][0], width, skipped, sample.numeric)


class _Sample:
    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        # Whatever stands above the data, the later half is data.
        body = [cells for _, cells in rows[len(rows) // 2 :]]
        self.length = Counter(map(len, body[::-1])).most_common(1)[0][0]
        self.width = Counter(len(trimmed(cells)) for cells in body[::-1]).most_common(1)[0][0]
        self.filled = median_low(map(_filled, body))
        self.numeric = {c for c in range(self.length) if _is_numeric_column(body, c)}

    def find_header(self, path: Path, hints: Hints) -> int | None:
        cells = [cells for _, cells in self.rows]
        start = next((n for n, row in enumerate(cells) if self._is_full_data(row)), len(cells))
        wide = [n for n, row in enumerate(cells[:50]) if self._is_wide(row)]
        worded = [n for n in wide if n < start and self._is_words(cells[n]) and not self._recurs(n)]
        hinted = {name_key(name) for name in hints.names}
        if hints.position is not None and hints.position >= self.length:
            hinted.add(str(hints.position))
        named = [n for n in wide if _keys(cells[n]) & hinted]
        if named := [n for n in named if n <= start or not any(map(is_numeric, cells[n]))]:
            return max(named, key=lambda n: len(_keys(cells[n]) & hinted))
        if worded:
            return max(reversed(worded), key=lambda n: _likeness(cells[n]))
        if not wide or hints.header is True:
            return wide[0] if wide else None
        first = wide[0]
        if self._leaves_corner(first):
            return first
        if self._recurs(first) and not self._counts(first):
            return None
        if self.numeric:
            is_odd = self._counts(first) or self._has_stray_word(first)
            is_sure = not is_odd and self._stands_out(first) < 2
        elif self._stands_out(first) or _keys(cells[first]) & set(USUAL_LABELS):
            return None if hints.predicting else first
        else:
            is_sure = hints.predicting
        if is_sure:
            return None
        raise InputError(
            f"{path}, line {self.rows[first][0]}: this may be a header or a row of data; "
            "set data.header to true or false"
        )

    def starts_data(self, cells: list[str]) -> bool:
        """A title may hold a year, but it is short and not all numbers."""
        if len(cells) >= self.width and 2 * _filled(cells) > self.filled:
            return True
        numbers = sum(map(is_numeric, cells))
        return numbers > 1 or numbers == sum(not is_gap(cell) for cell in cells)

    def is_units(self, n: int) -> bool:
        cells = [cell.strip() for cell in self.rows[n][1]]
        if not self._is_words(cells) or any(map(is_numeric, cells)) or self._recurs(n):
            return False
        words = [cell for cell in self._under_numbers(cells) if not is_gap(cell)]
        return len(words) > 1 or bool(_UNIT.fullmatch(words[0]))

    def _under_numbers(self, cells: list[str]) -> list[str]:
        return [cells[column] for column in self.numeric if column < len(cells)]

    def _is_wide(self, cells: list[str]) -> bool:
        if len(trimmed(cells)) >= self.width and 2 * _filled(cells) > self.width:
            return True
        return _filled(cells) >= max(min(self.filled, self.width) - 1, min(self.width, 2))

    def _is_full_data(self, cells: list[str]) -> bool:
        present = [cell for cell in self._under_numbers(cells) if not is_gap(cell)]
        return bool(present) and all(map(is_numeric, present)) and _filled(cells) >= self.filled

    def _is_words(self, cells: list[str]) -> bool:
        """Whether it has words, and no numbers, where the data has numbers."""
        under = self._under_numbers(cells)
        return not any(map(is_numeric, under)) and not all(map(is_gap, under))

    def _has_stray_word(self, n: int) -> bool:
        under = self._under_numbers(self.rows[n][1])
        return len(self.rows) > n + 1 and any(not is_numeric(c) and not is_gap(c) for c in under)

    def _counts(self, n: int) -> bool:
        """Columns are also named 0, 1, 2 ..., as pandas does, or by years."""
        numbers = [cell.strip() for cell in self.rows[n][1] if is_numeric(cell)]
        if len(numbers) < 3 or not re.fullmatch(r"0|(19|20)[0-9]{2}", numbers[0]):
            return False
        return numbers == [str(int(numbers[0]) + k) for k in range(len(numbers))]

    def _leaves_corner(self, n: int) -> bool:
        """Whether its first cell alone is blank, above the rows' numbers or names."""
        row, firsts = self.rows[n][1], [cells[0].strip() for _, cells in self.rows[n + 1 :]]
        if row[0].strip() or _filled(row) < self.width - 1 or len(firsts) < 2:
            return False
        if all(first.isascii() and first.isdigit() for first in firsts):
            return firsts[:3] in (["0", "1", "2"][: len(firsts)], ["1", "2", "3"][: len(firsts)])
        return (
            len(set(firsts) - {""}) == len(firsts) and 0 not in self.numeric and not self._recurs(n)
        )

    def _recurs(self, n: int) -> bool:
        """Whether half of its words come again in their columns, as levels do and names do not."""
        row = self.rows[n][1]
        words = [c for c, cell in enumerate(row) if not is_gap(cell) and not is_numeric(cell)]
        if len(set(words) & self.numeric) > 1:
            return False  # one word among numbers may be a typo
        words = [column for column in words if column not in self.numeric]
        others = [cells for _, cells in self.rows[n + 1 :] if trimmed(cells) != trimmed(row)]
        again = [c for c in words if any(cells[c : c + 1] == [row[c]] for cells in others)]
        return bool(again) and 2 * len(again) >= len(words)

    def _stands_out(self, n: int) -> int:
        """The columns of text whose cells repeat, if its own is new in every one of them."""
        below = [cells for _, cells in self.rows[n + 1 :] if len(cells) >= self.width]
        columns = [{cells[c] for cells in below} for c in range(self.width)]
        pairs = zip(self.rows[n][1], columns, strict=False)
        worded = [pair for c, pair in enumerate(pairs) if c not in self.numeric and pair[0].strip()]
        new = [cell not in seen for cell, seen in worded if 2 * len(seen) <= len(below)]
        return len(new) if all(new) else 0


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _keys(cells: list[str]) -> set[str]:
    return set(map(name_key, cells))


def _is_numeric_column(body: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in body[-30:] if column < len(row) and not is_gap(row[column])]
    return 2 * sum(map(is_numeric, cells)) > len(cells)


def _likeness(cells: list[str]) -> int:
    """To a header: group names above it repeat or leave blanks, and units below it are short."""
    names = {cell.strip() for cell in cells if cell.strip() and not _UNIT.fullmatch(cell.strip())}
    return len(names) + len(cells) * bool(_keys(cells) & set(USUAL_LABELS))
