"""ARFF, as Weka and OpenML write it, through scikit-learn's parser."""

import re
from collections.abc import Iterator
from pathlib import Path

from dsagd.data.formats.cells import Lexicon, make_block
from dsagd.data.frame import Block, Heading
from dsagd.data.spelling import tidy_name
from dsagd.errors import InputError

_NUMERIC = ("NUMERIC", "REAL", "INTEGER")
_DATE = re.compile(r"""^(@attribute\s+('.*?'|".*?"|\S+)\s+)date\b.*""", re.IGNORECASE)


def is_arff(head: str) -> bool:
    lines = (line.strip() for line in head.split("\n"))
    return next((line for line in lines if line[:1] not in "%"), "").lower().startswith("@relation")


def read_arff(path: Path, text: str, heading: Heading) -> Iterator[Block]:
    from sklearn.externals import _arff

    # The parser knows neither dates nor tabs after a keyword.
    lines = [re.sub(r"^(@\w+)\t", r"\1 ", line.strip()) for line in text.split("\n")]
    lines = [_DATE.sub(r"\1string", line) for line in lines]
    try:
        content = _arff.load("\n".join(lines))
    except (_arff.ArffException, ValueError, IndexError) as error:
        raise InputError(f"{path}: not valid ARFF: {_explain(error)}") from error
    attributes, rows = content["attributes"], content["data"]
    heading.names = [tidy_name(name) for name, _ in attributes]
    heading.declared = [n for n, (_, kind) in enumerate(attributes) if kind not in _NUMERIC]
    numbers = [n for n, line in enumerate(lines, 1) if line and line[0] != "%"]
    lexicon = Lexicon(heading)
    if rows:
        columns = [
            ["" if v is None else str(v) for v in cells] for cells in zip(*rows, strict=True)
        ]
        yield make_block([lexicon.read(cells) for cells in columns], numbers[-len(rows) :])


def _explain(error: Exception) -> str:
    try:
        return str(error)
    except (TypeError, ValueError):  # its message is a format, which a % in a cell breaks
        return f"at line {getattr(error, 'line', '?')}"
