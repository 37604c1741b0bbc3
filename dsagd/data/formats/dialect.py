"""Splitting the lines of a text table into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from dsagd.errors import InputError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

csv.field_size_limit(max(csv.field_size_limit(), 2**24))


def split_rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Every row, with the line on which it starts. A delimiter of " " is any run of blanks."""
    return chain.from_iterable(split_records(path, lines, delimiter, 1))


def split_records(
    path: Path, lines: Iterable[str], delimiter: str, first_line: int
) -> Iterator[list[Row]]:
    """A row at a time, or all the rows that a stray quote would have swallowed."""
    taken: list[str] = []
    is_over = False

    def feed() -> Iterator[str]:
        nonlocal is_over
        for line in lines:
            taken.append(line.strip().replace("\t", " ") if delimiter == " " else line)
            yield taken[-1]
        is_over = True

    number = first_line
    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) == 1 and not is_over:
                yield [(number, cells)]
            elif _has_stray_quote(taken, delimiter, is_over):
                yield [(number + n, _alone(line, delimiter)) for n, line in enumerate(taken)]
            else:
                yield [(number, cells)]
            number += len(taken)
            taken.clear()
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: is a quote unclosed? {error}") from None


def _has_stray_quote(lines: list[str], delimiter: str, is_over: bool) -> bool:
    """Whether these lines are each a row, rather than one with line breaks in a quoted cell."""
    counts = {line.count(delimiter) for line in lines if line.strip()}
    are_rows = len(counts) == 1 and counts != {0} and (len(lines) > 1 or delimiter == "\t")
    if are_rows and delimiter == "\t":
        return True  # quoted cells hardly hold tabs
    try:
        if is_over:
            raise csv.Error("The file ends inside it.")
        tight = [re.sub(r'" +(?=[,;|\t]|$)', '"', line) for line in lines]
        list(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        if are_rows:
            return True
        raise
    return False


def _alone(line: str, delimiter: str) -> list[str]:
    quote = None if line.count('"') % 2 else '"'
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, quotechar=quote), [])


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
