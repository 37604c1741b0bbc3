"""A report as plain text, which reads the same on a terminal and in a file."""

import textwrap

from rich.cells import cell_len, set_cell_size

from dsagd.escaping import printable
from dsagd.runs.report.content import Report
from dsagd.runs.report.sections import Grid, sections

_LONGEST_TABLE = 150
_WIDEST_CELL = 48


def as_text(report: Report, width: int) -> str:
    blocks = []
    for section in sections(report, _LONGEST_TABLE):
        lines = [section.title]
        for sentence in section.sentences:
            lines += _wrap(printable(sentence), width)
        for grid in section.grids:
            lines += ([""] if len(lines) > 1 else []) + _grid(grid)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def _wrap(text: str, width: int) -> list[str]:
    """Paths and settings stay whole, so that they can be copied."""
    return textwrap.wrap(
        text,
        width,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _grid(grid: Grid) -> list[str]:
    rows = [[_shorten(printable(cell)) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            cell + pad if column < grid.text_columns else pad + cell
            for column, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ]
        lines.append(("  " + "  ".join(cells)).rstrip())
    return lines


def _shorten(cell: str) -> str:
    """From the middle: paths and one-hot names differ at their ends."""
    if cell_len(cell) <= _WIDEST_CELL:
        return cell
    start, end = set_cell_size(cell, 15), set_cell_size(cell[::-1], _WIDEST_CELL - 18)[::-1]
    return f"{start}...{end}"
