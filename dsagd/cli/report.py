"""`dsagd report`"""

import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from dsagd.data.sources import files_of
from dsagd.errors import InputError
from dsagd.escaping import printable
from dsagd.files import check_output, write_output
from dsagd.runs.report.content import Report, as_json
from dsagd.runs.report.terminal import as_text

_TEXT_WIDTH = 100


def report_command(run: Path, json: bool, output: Path | None) -> None:
    report = Report.load(run)
    if output is None:
        width = min(_TEXT_WIDTH, shutil.get_terminal_size((_TEXT_WIDTH, 0)).columns)
        sys.stdout.writelines(as_json(report) if json else [as_text(report, max(width, 40))])
        return
    inputs = files_of(report.settings.data)
    check_output(output, inputs)
    pieces = _for_file(report, json, output.suffix.lower())
    with write_output(output, inputs) as file:
        file.writelines(piece.encode() for piece in pieces)
    print(f"wrote {printable(str(output))}", file=sys.stderr)


def _for_file(report: Report, json: bool, suffix: str) -> Iterable[str]:
    if json and suffix in (".html", ".htm"):
        raise InputError("--json and an --output that ends in .html: choose one of them")
    if json or suffix == ".json":
        return as_json(report)
    if suffix == ".txt":
        return [as_text(report, _TEXT_WIDTH)]
    if suffix not in (".html", ".htm", ""):
        raise InputError(f"--output: cannot write a {suffix} report; expected .html, .json or .txt")
    from dsagd.runs.report.page import as_page  # Matplotlib takes half a second to import

    return [as_page(report)]
