"""CSV and TSV tables of numbers, with one column of labels."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
from scipy import sparse

from dsagd.config.data import DataSettings
from dsagd.data.formats.numerals import parse_number
from dsagd.data.formats.sniffing import Row, Shape, name_key, sniff, split_rows, tidy
from dsagd.data.table import Chunk, Notes
from dsagd.errors import InputError
from dsagd.text import is_decoded, quote

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?"}
_CELLS_PER_CHUNK = 500_000


def read_delimited(
    path: Path,
    blocks: Iterator[tuple[int, str]],
    notes: Notes,
    settings: DataSettings,
    need_labels: bool,
) -> Iterator[Chunk]:
    _, head = next(blocks)
    shape = sniff(path, head, settings, need_labels)
    if shape.header:
        notes.columns = [shape.header[column] for column in shape.features]
    notes.delimited = True
    texts = chain([head], (text for _, text in blocks))
    lines = (line + "\n" for text in texts for line in text[:-1].split("\n"))
    rows = (row for row in split_rows(path, lines, shape.delimiter) if _is_data(row, shape))
    labels = _Labels(path, shape, need_labels)
    while batch := list(islice(rows, _CELLS_PER_CHUNK // shape.width + 1)):
        values = [_features(path, row, shape) for row in batch]
        yield Chunk(
            np.array([labels.read(row) for row in batch]), sparse.csr_array(np.array(values))
        )
    notes.names = labels.finish()


def _is_data(row: Row, shape: Shape) -> bool:
    """Files that were joined repeat their header."""
    line, cells = row
    if line < shape.first_line:
        return False
    header, column = shape.header, shape.features[-1]
    if header is None or column >= len(cells) or cells[column].strip() != header[column]:
        return True
    return [tidy(cell) for cell in cells[: len(header)]] != header


def _features(path: Path, row: Row, shape: Shape) -> list[float]:
    line, cells = row
    if len(cells) <= shape.features[-1] or any(cell.strip() for cell in cells[shape.width :]):
        raise InputError(
            f"{path}, line {line}: {len(cells)} cells, where others have {shape.width}"
        )
    chosen = [cells[column] for column in shape.features]
    if shape.decimal == "." and "_" not in "".join(chosen):
        try:
            values = list(map(float, chosen))
            if math.isfinite(sum(values)):
                return values
        except ValueError:
            pass
    values = []
    for column, cell in zip(shape.features, chosen, strict=True):
        if (value := parse_number(cell, shape.decimal)) is None:
            name = quote(shape.header[column]) if shape.header else column
            raise InputError(f"{path}, line {line}, column {name}: {_complaint(cell, shape)}")
        values.append(value)
    return values


def _complaint(cell: str, shape: Shape) -> str:
    if cell.strip().lower() in _MISSING:
        return f"the value is missing ({quote(cell)}); fill it in or remove the row"
    if parse_number(cell, "," if shape.decimal == "." else ".") is not None:
        return f"{quote(cell)} does not use this table's decimal mark, {shape.decimal!r}"
    return f"{quote(cell)} is not a finite number; to leave a column out, name it in data.ignore"


class _Labels:
    """Reads the label column as numbers or, if its first cell is text, as numbered texts."""

    def __init__(self, path: Path, shape: Shape, needed: bool) -> None:
        self._path, self._shape, self._needed = path, shape, needed
        self._kind: str | None = None
        self._codes: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._newest: tuple[int, str] | None = None

    def read(self, row: Row) -> float:
        line, cells = row
        column = self._shape.label
        if column is None:
            return math.nan
        text = tidy(cells[column]) if column < len(cells) else ""
        number = None if text.isalpha() else parse_number(text, self._shape.decimal)
        kind = "missing" if text.lower() in _MISSING else "text" if number is None else "number"
        self._kind = self._kind or kind
        where = f"{self._path}, line {line}"
        if kind == "missing" and (self._needed or self._kind != kind):
            raise InputError(f"{where}: the label is missing ({quote(text)})")
        if kind != self._kind:
            raise InputError(
                f"{where}: the label {quote(text)} is {kind}, but earlier ones are {self._kind}; "
                "write all labels as numbers, or none"
            )
        if kind != "text":
            return math.nan if number is None else number
        self._newest = None
        if text not in self._codes:
            self._add(where, text)
            self._newest = line, text
        return self._codes[text]

    def finish(self) -> list[str] | None:
        if self._newest and self._newest[1].lower().rstrip("s:") in ("total", "sum", "grand total"):
            line, text = self._newest
            raise InputError(f"{self._path}, line {line}: remove this row of {quote(text)}")
        return list(self._codes) or None

    def _add(self, where: str, text: str) -> None:
        if not is_decoded(text):
            raise InputError(
                f"{where}: the label {quote(text)} is not UTF-8; set data.encoding, such as cp1252"
            )
        # Single letters are classes of their own in either case.
        other = self._spellings.setdefault(name_key(text) if len(text) > 1 else text, text)
        if other != text:
            raise InputError(f"{where}: the label {quote(text)} is also spelled {quote(other)}")
        self._codes[text] = len(self._codes)
