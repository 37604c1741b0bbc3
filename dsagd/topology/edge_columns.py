"""Where the two agents stand on the lines of an edge list."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from dsagd.errors import InputError
from dsagd.text import quote

Block = tuple[int, str]
"""The number of its first line, and whole lines."""

_SENDERS = {"source", "from", "src", "sender"}
_RECEIVERS = {"target", "to", "dst", "dest", "destination", "receiver"}
_ARROW = re.compile(
    r"(?m)^([^\n,;|\t]+?)(?: *(?:<?-+>|[→↔←]) *|[ \t]+(?:<?-+>?)[ \t]+)(?=[^\n,;|]+$)"
)
_POINTS_BACK = re.compile(r"(?m)^[^\n#%]*?(<-+>?|[↔←])")
_COMMENT = re.compile(r"\s*(?:%|#(?!N/A|[A-Z/0]+[!?]))")
_TUPLE = re.compile(r"(?m)^[ \t]*\((.*)\),?[ \t]*$")


class _Heading(NamedTuple):
    lines: int
    """Its own, and any title above it."""
    columns: tuple[int, int] | None
    """The sender's and the receiver's; None if they come first, with one more at most."""


def ends_first(blocks: Iterator[Block], source: str, directed: bool) -> Iterator[Block]:
    """The same lines, each beginning with its sender and its receiver."""
    start, first = next(blocks)
    head = first.split("\n", 20)[:20]
    heading = _find_heading(head)
    first = "\n" * heading.lines + first.split("\n", heading.lines)[-1]
    is_drawn = any(_ARROW.match(line[:200]) or _TUPLE.match(line) for line in head)
    for number, text in itertools.chain([(start, first)], blocks):
        if heading.columns:
            text = "\n".join(_pick(text, number, heading.columns, source))
        elif is_drawn:
            if directed and (back := _POINTS_BACK.search(text)):
                line = number + text.count("\n", 0, back.start())
                raise InputError(
                    f"{source}, line {line}: {quote(back[1])} in a one-way graph (graph.directed); "
                    "write each link as `sender -> receiver`, on a line of its own"
                )
            text = _ARROW.sub("\\1\t", _TUPLE.sub(lambda m: m[1].replace("'", '"'), text))
        yield number, text


def cells_of(line: str) -> list[str]:
    """Where a delimiter or quotes set them apart, names may hold spaces."""
    delimiter = next((mark for mark in "\t;,|" if mark in line), " ")
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_heading(head: list[str]) -> _Heading:
    rows = [[] if _COMMENT.match(line) else cells_of(line.casefold()) for line in head]
    for number, (cells, below) in enumerate(itertools.pairwise(rows)):
        # R saves quoted row names without a heading; pandas gives its row numbers an empty one.
        is_r = head[number].startswith('"') and head[number + 1].startswith('"')
        shift = int(is_r and len(below) == len(cells) + 1)
        senders = [n for n, cell in enumerate(cells) if cell in _SENDERS]
        receivers = [n for n, cell in enumerate(cells) if cell in _RECEIVERS]
        if senders and receivers and len(below) > max(senders[0], receivers[0]):
            # A heading or a title that begins with an agent is an edge.
            agents = {cell for row in rows[number + 1 :] for cell in row if cell}
            if any(
                len(row) > 1 and (agents.intersection(row[:2]) or "".join(row[:2]).isdigit())
                for row in rows[: number + 1]
            ):
                break
            columns = senders[0] + shift, receivers[0] + shift
            return _Heading(number + 1, columns if columns != (0, 1) or len(cells) > 3 else None)
        is_index = len(cells) > 2 and not cells[0] and (cells[1][:1].isalpha() or cells[1] == "0")
        if not number and ((is_index and below[:1] != [""]) or (shift and cells[:1] == ["v1"])):
            return _Heading(1, (1, 2))
    return _Heading(0, None)


def _pick(text: str, start: int, columns: tuple[int, int], source: str) -> Iterator[str]:
    for number, line in enumerate(text.split("\n"), start):
        cells = cells_of(line)
        if not any(cells) or _COMMENT.match(line):
            yield ""
        elif len(cells) > max(columns) and all(cells[column] for column in columns):
            yield "\t".join(cells[column] for column in columns)
        else:
            raise InputError(f"{source}, line {number}: expected two agents, got {quote(line)}")
