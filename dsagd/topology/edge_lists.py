"""A text file with an edge on each line, between agents that are numbered or named."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from dsagd.errors import InputError
from dsagd.text import is_decoded, quote
from dsagd.topology.edge_columns import Block, cells_of, ends_first
from dsagd.topology.edges import MAX_EDGES, Edges
from dsagd.topology.numbering import not_an_agent, number_nodes, whole_number

_ERROR_CELL = r"#(?:N/A|(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!|NAME\?)"
# networkx writes each edge's attributes after it, in braces.
_REMARK = re.compile(rf"^\s*%|\{{|(?!{_ERROR_CELL})(?<![^\W\d])#")
_FIELD = re.compile(r"[^\s,;|\"']+")
_GAP = re.compile(r"\s*(?:[,;]|[^,;\s]+\s*[,;]\s*[,;])")
_NO_NAME = re.compile(rf"{_ERROR_CELL}|NaN|nan|")
_DECIMAL_COMMA = re.compile(r"^([^,]+[;\t][^,]+[;\t]-?\d+),(?=\d+\s*$)")


def read_edge_list(
    blocks: Iterator[Block], agents: int, files: Sequence[str], source: str, directed: bool
) -> Edges:
    """The pairs as the file has them, with agents numbered from 0."""
    blocks = ends_first(blocks, source, directed)
    first = next(blocks)
    blocks = itertools.chain([first], blocks)
    if any(len(ends := _ends(line)) == 2 and None not in ends for _, line in _lines(first)):
        pairs = _read_numbered(blocks, agents, source)
    else:
        pairs = _read_named(blocks, agents, files, source)
    if not len(pairs) and agents > 1:
        raise InputError(f"{source}: no edges; expected two agents on each line")
    return pairs


def _lines(block: Block) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block[1].split("\n"), block[0]):
        if _FIELD.search(line := _REMARK.split(line, maxsplit=1)[0]):
            yield number, line


def _ends(line: str) -> list[int | None]:
    return [whole_number(field) for field in _FIELD.findall(line)[:2]]


def _read_numbered(blocks: Iterable[Block], agents: int, source: str) -> Edges:
    parts: list[Edges] = []
    last: Block | None = None  # the first block to mention agent number `agents`
    for block in blocks:
        pairs = _plain_pairs(block[1], agents)
        parts.append(_checked_pairs(block, not parts, agents, source) if pairs is None else pairs)
        _require_few(sum(map(len, parts)), source)
        last = last or (block if (parts[-1] == agents).any() else None)
    edges = np.concatenate(parts)
    if last and not edges.all():
        number = next(number for number, line in _lines(last) if agents in _ends(line))
        raise not_an_agent(f"{source}, line {number}", agents, agents)
    return edges - 1 if last else edges


def _plain_pairs(text: str, agents: int) -> Edges | None:
    """Nothing but valid numbers is read twenty times as fast as line by line."""
    if re.fullmatch(r"[0-9. \t,\n]*", text) and text.strip():
        with suppress(ValueError):
            table = np.loadtxt(text.split("\n"), delimiter="," if "," in text else None, ndmin=2)
            ends = table[:, :2]
            if table.shape[1] in (2, 3) and ends.max() <= agents and not (ends % 1).any():
                return ends.astype(np.int64)
    return None


def _checked_pairs(block: Block, may_have_heading: bool, agents: int, source: str) -> Edges:
    pairs: list[int] = []
    for number, line in _lines(block):
        fields = _FIELD.findall(_DECIMAL_COMMA.sub(r"\1.", line))
        ends = [whole_number(field) for field in fields[:2]]
        is_words = all(end is None for end in ends[: 1 if len(fields) > 3 else 2])
        if may_have_heading and not pairs and is_words and not re.search(_ERROR_CELL, line):
            continue
        where = f"{source}, line {number}"
        for end in ends:
            if end is None or len(fields) not in (2, 3) or _GAP.match(line):
                raise InputError(
                    f"{where}: expected two agents' numbers, got {quote(line.strip())}"
                )
            if not 0 <= end <= agents:
                raise not_an_agent(where, end, agents)
            pairs.append(end)
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _read_named(blocks: Iterable[Block], agents: int, files: Sequence[str], source: str) -> Edges:
    codes: dict[str, int] = {}
    ends: list[int] = []
    thirds: dict[str, int] = {}
    for block in blocks:
        for number, line in _lines(block):
            names = cells_of(line.rstrip(",;|\t "))
            if len(names) not in (2, 3) or any(map(_NO_NAME.fullmatch, names[:2])):
                got = quote(line.strip())
                raise InputError(f"{source}, line {number}: expected two agents, got {got}")
            if not is_decoded(line):
                raise InputError(f"{source}, line {number}: not UTF-8 text; save it as UTF-8")
            ends += [codes.setdefault(name, len(codes)) for name in names[:2]]
            if len(names) == 3 and whole_number(names[2]) is None:
                thirds.setdefault(names[2], number)
        _require_few(len(ends) // 2, source)
    if stray := next((name for name in thirds if name in codes), None):
        raise InputError(
            f"{source}, line {thirds[stray]}: the third column names the agent {quote(stray)}; "
            "write one edge on each line, with its two agents first"
        )
    # A heading is a first line whose two words appear nowhere else.
    skipped = 2 if len(ends) > 2 and min(ends[2:]) == 2 else 0
    nodes = list(codes)[skipped:]
    numbers = number_nodes(nodes, agents, files, source)
    table = np.array([numbers[node] for node in nodes], dtype=np.int64)
    return table[np.array(ends[skipped:], dtype=np.int64) - skipped].reshape(-1, 2)


def _require_few(edges: int, source: str) -> None:
    if edges > MAX_EDGES:
        raise InputError(f"{source}: more than the limit of {MAX_EDGES:,} edges")
