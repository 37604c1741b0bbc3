"""Numbers as spreadsheets write them: either decimal mark, grouped thousands, a currency."""

import math
import re
from collections.abc import Iterable

_GAPS = " '\u00a0\u202f\u2009\u2019"
CURRENCIES = frozenset("$€£¥₹")
_CURRENCY = re.compile(r"([-+]?)[$€£¥₹]\s?([-0-9.,].*)|()(.*[0-9])\s?[$€£¥₹]")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{group}{_GAPS}][0-9]{{3}})+"
    return re.compile(rf"[-+]?(({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _GAPS),
    ",": str.maketrans(",", ".", "." + _GAPS),
}


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's finite value, or None."""
    cell = cell.strip().replace("\u2212", "-")
    if not _PATTERNS[decimal].fullmatch(cell):
        money = _CURRENCY.fullmatch(cell) if len(cell) < 40 else None
        return parse_number("".join(money.groups("")), decimal) if money else None
    value = float(cell.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def find_decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str | tuple[int, str]:
    """The mark that these (line, cell) prove, or else a cell that reads both ways."""
    doubt = None
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        dot, comma = parse_number(cell, "."), parse_number(cell, ",")
        if (dot is None) != (comma is None):
            return "." if comma is None else ","
        # A dot marks thousands only in the locales that separate fields with semicolons.
        if dot != comma and ("," in cell or delimiter == ";"):
            doubt = doubt or (line, cell)
    return doubt or "."
