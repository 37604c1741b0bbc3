"""How a text table separates its cells."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from dsagd.data.formats.cells import is_numeric
from dsagd.errors import InputError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

# Tabs and semicolons are seldom there by chance; commas may be decimal marks.
_PREFERENCE = {"\t": 0.35, ";": 0.3, "|": 0.15, ",": 0.1, " ": 0.0}

csv.field_size_limit(max(csv.field_size_limit(), 2**24))


def split_rows(
    path: Path, lines: Iterable[str], delimiter: str, first_line: int = 1
) -> Iterator[Row]:
    """Every row, with the line on which it starts. A delimiter of " " is any run of blanks."""
    is_over = False

    def feed() -> Iterator[str]:
        nonlocal is_over
        for line in lines:
            yield line.strip().replace("\t", " ") if delimiter == " " else line
        is_over = True

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if is_over:
                raise csv.Error("the file ends inside it")
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: is a quote unclosed? {error}") from None


def holds_anything(cells: list[str]) -> bool:
    """A code fence is what remains of copying the table from a page."""
    return any(map(str.strip, cells)) and not (len(cells) == 1 and cells[0].startswith("```"))


def first_rows(path: Path, lines: Iterable[str], delimiter: str, count: int) -> list[Row]:
    """A sample, which may end inside a quoted cell."""
    rows: list[Row] = []
    try:
        for row in split_rows(path, lines, delimiter):
            if holds_anything(row[1]):
                rows.append(row)
            if len(rows) == count:
                break
    except InputError:
        if not rows:
            raise
    return rows


def trimmed(cells: list[str]) -> list[str]:
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return cells[:length]


def find_delimiter(path: Path, lines: list[str]) -> str:
    fits = {delimiter: _fit(path, lines[:100], delimiter) for delimiter in _PREFERENCE}
    best = max(fits, key=lambda delimiter: fits[delimiter])
    return best if fits[best] else "\t"  # one column, perhaps with decimal commas


def _fit(path: Path, lines: list[str], delimiter: str) -> float:
    """High if the rows come out equally long, with numbers and without other delimiters."""
    try:
        rows = [cells for _, cells in first_rows(path, lines, delimiter, len(lines))]
    except InputError:
        return 0.0
    split = [cells for cells in rows if len(cells) > 1]
    if not split or (2 * len(split) <= len(rows) and len(rows[-1]) < 2):
        return 0.0
    even = max(
        Counter(lengths).most_common(1)[0][1]
        for lengths in (map(len, split), (len(trimmed(cells)) for cells in split))
    )
    cells = [cell.strip() for row in split for cell in row[:50] if cell.strip()]
    words = [cell for cell in cells if cell.endswith(",") or not is_numeric(cell)]
    if delimiter == " " and len(words) == len(cells) and even < len(rows):
        return 0.0
    unsplit = sum(any(other in word for other in "\t;|,") for word in words)
    tidiness = 1 - (len(words) + unsplit) / (2 * max(len(cells), 1))
    return even / len(rows) + tidiness + _PREFERENCE[delimiter]
