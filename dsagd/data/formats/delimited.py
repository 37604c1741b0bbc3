"""CSV and TSV tables. Arrow parses the regular stretches of a large one, and `csv` the rest."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from dsagd.data.formats.cells import Lexicon, make_block
from dsagd.data.formats.dialect import (
    Row,
    first_rows,
    holds_anything,
    split_records,
    split_rows,
)
from dsagd.data.formats.header import SAMPLE, Hints, Shape, find_shape
from dsagd.data.formats.numerals import find_decimal_mark
from dsagd.data.formats.sniffing import find_delimiter
from dsagd.data.frame import Block, Heading
from dsagd.data.spelling import tidy_name
from dsagd.errors import InputError
from dsagd.text import quote

_WORTH_IMPORTING = 300_000
"""Characters from which Arrow makes up for the time of its import."""


def read_delimited(
    path: Path, texts: Iterator[tuple[int, str]], heading: Heading, hints: Hints, decimal: str
) -> Iterator[Block]:
    _, head = next(texts)
    lines = _lines(head)
    delimiter = find_delimiter(path, lines)
    shape = find_shape(path, first_rows(path, lines, delimiter, SAMPLE), hints)
    heading.decimal = _decimal_mark(path, lines, delimiter, shape) if decimal == "auto" else decimal
    lexicon, fast = Lexicon(heading), None
    describe(shape, heading)
    texts = chain([(shape.first_line, "".join(lines[shape.first_line - 1 :]))], texts)
    if len(head) > _WORTH_IMPORTING:
        from dsagd.data.formats.arrow_csv import FastParser

        fast = FastParser(delimiter, shape, lexicon)
        texts = fast.ahead(texts)
    for first_line, text in texts:
        if fast and (block := fast.parse(first_line, text)):
            yield block
            continue
        for rows in _split_carefully(path, first_line, text, texts, delimiter):
            yield from read_rows(path, rows, shape, heading, lexicon)


def describe(shape: Shape, heading: Heading) -> None:
    heading.names = shape.names
    if shape.skipped:
        lines = ", ".join(map(str, shape.skipped))
        heading.remarks.append(f"skipped {heading.unit} {lines} as a title or units (data.header)")


def read_rows(
    path: Path, rows: Sequence[Row], shape: Shape, heading: Heading, lexicon: Lexicon
) -> Iterator[Block]:
    """The block of those rows that are data, if any are."""
    rows = [row for row in rows if holds_anything(row[1]) and not _is_header(row[1], shape)]
    for line, cells in rows:
        if len(cells) == shape.width:
            continue
        if any(map(str.strip, cells[shape.width :])):
            raise InputError(
                f"{path}, {heading.unit} {line}: {len(cells)} cells, where others have "
                f"{shape.width}"
            )
        if len(cells) < (heading.shortest[1] if heading.shortest else shape.width):
            heading.shortest = line, len(cells)  # harmless, if nothing needs the absent cells
        cells[:] = cells[: shape.width] + [""] * (shape.width - len(cells))
    if rows:
        columns = zip(*(cells for _, cells in rows), strict=True)
        yield make_block([lexicon.read(cells) for cells in columns], [line for line, _ in rows])


def _lines(text: str) -> list[str]:
    return [line + "\n" for line in text.split("\n")[:-1]]


def _split_carefully(
    path: Path, first_line: int, text: str, more: Iterator[tuple[int, str]], delimiter: str
) -> Iterator[list[Row]]:
    """The rows of `text`, and of as much of `more` as a cell with line breaks reaches into."""
    waiting = deque(_lines(text))

    def lines() -> Iterator[str]:
        while waiting:
            yield waiting.popleft()
            if not waiting:
                waiting.extend(_lines(next(more, (0, ""))[1]))

    rows = []
    for record in split_records(path, lines(), delimiter, first_line):
        rows += record
        if not waiting or len(rows) >= 50_000:
            yield rows
            rows = []
        if not waiting:
            return


def _is_header(cells: list[str], shape: Shape) -> bool:
    header = shape.header
    if not header or len(cells) < len(header) or tidy_name(cells[len(header) - 1]) != header[-1]:
        return False
    return [tidy_name(cell) for cell in cells[: len(header)]] == header


def _decimal_mark(path: Path, lines: list[str], delimiter: str, shape: Shape) -> str:
    def cells() -> Iterator[tuple[int, str]]:
        with suppress(InputError):  # the first lines may end inside a quoted cell
            for line, row in split_rows(path, lines[shape.first_line - 1 :], delimiter):
                yield from ((shape.first_line - 1 + line, cell) for cell in row)

    mark = find_decimal_mark(cells(), delimiter)
    if isinstance(mark, str):
        return mark
    raise InputError(
        f"{path}, line {mark[0]}: {quote(mark[1])} may hold a decimal mark or a "
        "thousands separator; set data.decimal to . or ,"
    )
