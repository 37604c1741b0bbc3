"""Spreadsheets: the largest sheet, read by the rules of a CSV file."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from dsagd.data.formats.cells import Lexicon
from dsagd.data.formats.delimited import describe, read_rows
from dsagd.data.formats.dialect import Row, holds_anything
from dsagd.data.formats.header import SAMPLE, Hints, find_shape
from dsagd.data.frame import Block, Heading
from dsagd.errors import InputError
from dsagd.text import quote, reading, require_modest_archive

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read_excel(path: Path, heading: Heading, hints: Hints) -> Iterator[Block]:
    sheets = _read_sheets(path)
    if not sheets:
        raise InputError(f"{path}: no rows; every sheet is empty")
    # A cover sheet or a legend is small beside the data.
    name = max(sheets, key=lambda each: len(sheets[each]) * len(sheets[each][0][1]))
    if len(sheets) > 1:
        heading.remarks.append(
            f"read {quote(name)}, the largest of {len(sheets)} sheets; save another as its own file"
        )
    heading.unit = "row"
    shape = find_shape(path, sheets[name][:SAMPLE], hints)
    describe(shape, heading)
    rows = [row for row in sheets[name] if row[0] >= shape.first_line]
    yield from read_rows(path, rows, shape, heading, Lexicon(heading))


def _read_sheets(path: Path) -> dict[str, list[Row]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    sheets = {}
    try:
        with reading(path), path.open("rb") as file:
            if zipfile.is_zipfile(path):
                require_modest_archive(path)
            book = CalamineWorkbook.from_filelike(file)
            for about in book.sheets_metadata:
                if about.visible != SheetVisibleEnum.Visible:
                    continue
                sheet = book.get_sheet_by_name(about.name)
                values = enumerate(sheet.to_python(), (sheet.start or (0, 0))[0] + 1)
                rows = [(number, list(map(_as_text, row))) for number, row in values]
                sheets[about.name] = [row for row in rows if holds_anything(row[1])]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a spreadsheet that can be read: {error}") from error
    return {name: rows for name, rows in sheets.items() if rows}


def _as_text(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
