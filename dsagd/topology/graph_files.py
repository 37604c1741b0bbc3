"""Reading a user's graph: an edge list, GraphML, or JSON with several rounds."""

import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from dsagd.errors import InputError
from dsagd.text import quote, read_text
from dsagd.topology.edges import Edges, as_edges

_JSON_FORM = '{"agents": 4, "rounds": [[[0, 1], [2, 3]], [[1, 2]]]}'


def read_rounds(path: Path, agents: int, directed: bool) -> list[Edges]:
    text = read_text(path)
    start = text.lstrip()[:1]
    if start == "<":
        return [edges_of(_read_graphml(path, text), agents, str(path), directed)]
    if start in ("{", "[") or path.suffix.lower() == ".json":
        return _read_json(path, text, agents, directed)
    return [_read_edge_list(path, text, agents, directed)]


def edges_of(graph: Any, agents: int, source: str, directed: bool) -> Edges:
    """The edges of a networkx graph, or of a list of pairs, over agents 0 to `agents` - 1."""
    if isinstance(graph, nx.Graph):
        if graph.is_directed() and not directed:
            raise InputError(f"{source}: the graph is directed; set graph.directed=true")
        graph = (graph.to_directed(as_view=True) if directed else graph).edges()
    try:
        pairs = [(first, second) for first, second in graph]
    except (TypeError, ValueError):
        raise InputError(f"{source}: expected a graph, or pairs of agents") from None
    for pair in pairs:
        for end in pair:
            _require_agent(end, agents, source)
    return as_edges(pairs, agents, directed)


def _require_agent(end: Any, agents: int, source: str) -> None:
    if isinstance(end, bool) or not hasattr(end, "__index__") or not 0 <= end < agents:
        raise InputError(
            f"{source}: {quote(str(end))} is not an agent; with agents={agents} they are "
            f"numbered 0 to {agents - 1}"
        )


def _read_graphml(path: Path, text: str) -> nx.Graph:
    try:
        graph = nx.parse_graphml(text.strip())
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"{path}: not valid GraphML: {error}") from error
    # Graph editors call their nodes n0, n1 and so on.
    numbered = {node: re.fullmatch(r"n?([0-9]{1,18})", node) for node in graph}
    return nx.relabel_nodes(graph, {n: int(match[1]) for n, match in numbered.items() if match})


def _read_json(path: Path, text: str, agents: int, directed: bool) -> list[Edges]:
    try:
        content = json.loads(
            text, parse_float=lambda x: x if (n := _whole_number(x)) is None else n
        )
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: expected JSON like {_JSON_FORM}") from error
    rounds = content.get("rounds") if isinstance(content, dict) else None
    if not isinstance(rounds, list) or not rounds:
        raise InputError(f"{path}: expected JSON like {_JSON_FORM}")
    if (stated := content.get("agents", agents)) != agents:
        raise InputError(f"{path}: the graph has {stated!r} agents, but agents={agents}")
    return [
        edges_of(edges, agents, f"{path}, round {n}", directed) for n, edges in enumerate(rounds)
    ]


def _read_edge_list(path: Path, text: str, agents: int, directed: bool) -> Edges:
    pairs: list[tuple[int, int]] = []
    for number, line in enumerate(text.split("\n"), 1):
        # networkx writes each edge's attributes after it, in braces.
        fields = re.findall(r"[^\s,;|\"']+", re.split(r"[#{]", line)[0])
        ends = [_whole_number(field) for field in fields[:2]]
        is_heading = not pairs and all(end is None for end in ends[: 1 if len(fields) > 3 else 2])
        if not fields or is_heading:
            continue
        where = f"{path}, line {number}"
        if len(fields) not in (2, 3) or ends[0] is None or ends[1] is None:
            raise InputError(f"{where}: expected two agents' numbers, got {quote(line.strip())}")
        pairs.append((ends[0], ends[1]))
        for end in pairs[-1]:
            _require_agent(end, agents, where)
    if not pairs and agents > 1:
        raise InputError(f"{path}: no edges; expected two agents' numbers on each line")
    return as_edges(pairs, agents, directed)


def _whole_number(text: str) -> int | None:
    """`numpy.savetxt` writes 3 as 3.000e+00."""
    try:
        return int(float(text)) if float(text).is_integer() else None
    except ValueError:
        return None
