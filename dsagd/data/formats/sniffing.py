"""Working out a table's shape from its first lines: delimiter, title, header and label column."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dsagd.config.data import DataSettings
from dsagd.data.formats.numerals import find_decimal_mark, is_number
from dsagd.errors import InputError
from dsagd.text import quote

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_USUAL_LABELS = {"label", "target", "class", "y"}


@dataclass(frozen=True)
class Shape:
    delimiter: str
    decimal: str
    first_line: int
    """Of the data."""
    header: list[str] | None
    features: list[int]
    label: int | None
    width: int


def split_rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that hold anything. A delimiter of " " is any run of blanks."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is a quote unclosed? {error}") from None


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.replace("\u200b", "").split()))


def name_key(cell: str) -> str:
    """Column names match whatever their case and spacing."""
    return re.sub(r"[ _]+", " ", tidy(cell)).casefold()


def sniff(path: Path, text: str, settings: DataSettings, need_labels: bool) -> Shape:
    lines = [line + "\n" for line in text.split("\n")]
    delimiter = max("\t;,| ", key=lambda each: _fit(path, lines[:100], each))
    if not _fit(path, lines[:100], delimiter):
        delimiter = "\t"  # one column, perhaps with decimal commas
    rows = list(islice(split_rows(path, lines, delimiter), 200))
    if not rows:
        raise InputError(f"{path}: no rows; the file is empty")
    width = Counter(len(_trimmed(cells)) for _, cells in rows[::-1]).most_common(1)[0][0]
    header, rows = _split_header(path, rows, width, settings)
    if not rows:
        raise InputError(f"{path}: no rows under the header")
    width = max(width, len(header or ()))
    columns = list(range(width))
    if header:
        header += [""] * (width - len(header))
        # pandas and R write row numbers in a first column without a name.
        columns = columns[not header[0] :]
    columns = [c for c in columns if (header and header[c]) or _filled(rows, c)]
    label = _label_column(path, header, columns, settings.label, need_labels)
    ignored = {name_key(name) for name in settings.ignore}
    if need_labels and (absent := ignored - {name_key(name) for name in header or []}):
        raise InputError(f"{path}: data.ignore names {quote(min(absent))}, which is no column")
    features = [
        c for c in columns if c != label and not (header and name_key(header[c]) in ignored)
    ]
    if not features:
        raise InputError(f"{path}, line {rows[0][0]}: no feature beside the label")
    decimal: str | tuple[int, str] = settings.decimal
    if decimal == "auto":
        data = (row for row in split_rows(path, lines, delimiter) if row[0] >= rows[0][0])
        cells = ((line, cell) for line, row in data for cell in row)
        decimal = find_decimal_mark(cells, delimiter)
    if not isinstance(decimal, str):
        raise InputError(
            f"{path}, line {decimal[0]}: {quote(decimal[1])} may hold a decimal mark or a "
            "thousands separator; set data.decimal to . or ,"
        )
    return Shape(delimiter, decimal, rows[0][0], header, features, label, width)


def _fit(path: Path, lines: list[str], delimiter: str) -> float:
    """The share of the cells that are numbers, when lines are split this way."""
    rows = [_trimmed(cells)[:50] for _, cells in split_rows(path, lines, delimiter)]
    split = [cells for cells in rows if len(cells) > 1]
    if 2 * len(split) <= len(rows):
        return 0.0
    cells = [cell for row in split for cell in row if cell.strip()]
    # Tabs and semicolons are seldom there by chance; commas may be decimal marks.
    return (sum(map(is_number, cells)) + 0.5) / len(cells) + (delimiter in "\t;")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(index for index, cell in enumerate(cells) if cell.strip()) + 1]


def _filled(rows: list[Row], column: int) -> bool:
    return any(column < len(cells) and cells[column].strip() for _, cells in rows)


def _split_header(
    path: Path, rows: list[Row], width: int, settings: DataSettings
) -> tuple[list[str] | None, list[Row]]:
    """Drop the title, and tell the header from the data."""
    numbers = [sum(map(is_number, cells)) for _, cells in rows]
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    wide = [n for n in range(len(rows)) if filled[n] >= max(width - 1, min(width, 2))]
    # A title may hold a year, but it neither fills a row with numbers nor is all numbers.
    start = next(
        (n for n, count in enumerate(numbers) if count >= max(1, min(width - 1, filled[n]))),
        len(rows),
    )
    above = [n for n in wide if n < start and not numbers[n]]
    named = []
    if isinstance(settings.label, str):
        named = [n for n in wide if name_key(settings.label) in map(name_key, rows[n][1])]
    if settings.header is not False and named and (named[0] <= start or not numbers[named[0]]):
        position = named[0]
    elif settings.header is not False and above:
        position = above[-1]
    elif settings.header is True and wide:
        position = wide[0]
    else:
        data = rows[min([start, *(n for n in wide if filled[n] >= width or numbers[n])]) :]
        if data and settings.header == "auto":
            _require_plain_data(path, data)
        return None, data
    return [tidy(cell) for cell in _trimmed(rows[position][1])], rows[position + 1 :]


def _require_plain_data(path: Path, rows: list[Row]) -> None:
    """A first row of 0, 1, 2 ... is how pandas names columns that have no names."""
    line, cells = rows[0]
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    counting = len(numbers) > 2 and numbers == [str(n) for n in range(len(numbers))]
    odd_text = len(rows) > 1 and any(
        cell.strip()
        and not is_number(cell)
        and all(column < len(row) and is_number(row[column]) for _, row in rows[1:])
        for column, cell in enumerate(cells)
    )
    if counting or odd_text:
        raise InputError(
            f"{path}, line {line}: this may be a header or a row of data; "
            "set data.header to true or false"
        )


def _label_column(
    path: Path, header: list[str] | None, columns: list[int], label: int | str | None, needed: bool
) -> int | None:
    keys = [name_key(name) for name in header or []]
    if isinstance(label, int):
        if not -len(columns) <= label < len(columns):
            raise InputError(f"{path}: data.label={label}, but there are {len(columns)} columns")
        return columns[label]
    wanted = _USUAL_LABELS if label is None else {name_key(label)}
    found = [column for column, key in enumerate(keys) if key in wanted]
    if len(found) == 1:
        return found[0]
    if not found and not needed:
        return None
    if header is None:
        raise InputError(
            f"{path}: the table has no header; set data.label to the label column's position, "
            "from 0 (-1 is the last)"
        )
    names = ", ".join(map(quote, header[:12])) + (", ..." if len(header) > 12 else "")
    if label is None:
        raise InputError(f"{path}: set data.label to the label column, one of {names}")
    count = "more than one" if found else "no"
    raise InputError(f"{path}: data.label={label} names {count} column; they are {names}")
