"""Reading a user's graph: an edge list, GraphML, GML, or JSON with several rounds."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from dsagd.errors import InputError
from dsagd.text import is_decoded, read_blocks
from dsagd.topology.edge_columns import Block
from dsagd.topology.edge_lists import read_edge_list
from dsagd.topology.edges import Edges, as_edges
from dsagd.topology.numbering import by_file, not_an_agent, number_nodes, whole_number

MAX_ROUNDS = 100_000
MAX_CHARACTERS = 128_000_000
"""Of the formats that are parsed whole, into up to twenty times as many bytes."""

_JSON_FORM = '{"agents": 4, "rounds": [[[0, 1], [2, 3]], [[1, 2]]]}'


def read_rounds(
    path: Path,
    agents: int,
    directed: bool,
    files: Sequence[str],
    progress: Callable[[float], None],
) -> list[Edges]:
    """`files` are the agents' own data files, if any, after which the graph may name them."""
    rest = read_blocks(path, progress=progress)
    # A last line that has no line break comes as a block of its own.
    first = (1, "".join(text for _, text in itertools.islice(rest, 2)))
    blocks, start, source = itertools.chain([first], rest), first[1].lstrip()[:1], str(path)
    if start in ("{", "[") or path.suffix.lower() == ".json":
        rounds = _read_json(_whole(blocks, MAX_CHARACTERS, source), agents, source)
        nodes = (node for pairs in rounds for pair in pairs for node in pair)
        numbers = number_nodes(nodes, agents, files, source)
        return [
            as_edges([numbers[node] for pair in pairs for node in pair], agents, directed)
            for pairs in rounds
        ]
    if start == "<":
        graph = _read_graphml(_whole(blocks, MAX_CHARACTERS, source), source)
    elif path.suffix.lower() == ".gml" or re.search(r"(?m)^[ \t]*graph\s*\[", first[1]):
        graph = _read_gml(_whole(blocks, MAX_CHARACTERS // 4, source), source)  # a slow parser
    else:
        return [as_edges(read_edge_list(blocks, agents, files, source, directed), agents, directed)]
    numbers = _by_attribute(graph, files, source) or number_nodes(graph, agents, files, source)
    return [edges_of(nx.relabel_nodes(graph, numbers), agents, source, directed)]


def _by_attribute(graph: nx.Graph, files: Sequence[str], source: str) -> dict[str, int]:
    """igraph and Gephi count the nodes off, and keep what the user called them beside that."""
    for key in ("name", "label"):
        names = {node: str(name) for node, name in graph.nodes(data=key) if name is not None}
        is_named = len(names) == len(graph) and None in map(whole_number, names.values())
        if is_named and (numbers := by_file(list(names.values()), files, source)):
            return {node: numbers[name] for node, name in names.items()}
    return {}


def edges_of(graph: Any, agents: int, source: str, directed: bool) -> Edges:
    """The edges of a networkx graph, or of a list of pairs, over agents 0 to `agents` - 1."""
    if isinstance(graph, nx.Graph):
        if graph.is_directed() and not directed:
            raise InputError(
                f"{source}: the graph is directed; for one-way links set graph.directed=true, "
                "or in Python make round 0 a DiGraph"
            )
        graph = (graph.to_directed(as_view=True) if directed else graph).edges()
    try:
        pairs = [(first, second) for first, second in graph]
    except (TypeError, ValueError):
        raise InputError(f"{source}: expected a graph, or pairs of agents") from None
    for end in itertools.chain.from_iterable(pairs):
        if isinstance(end, bool) or not hasattr(end, "__index__") or not 0 <= end < agents:
            raise not_an_agent(source, end, agents)
    return as_edges(pairs, agents, directed)


def _whole(blocks: Iterable[Block], limit: int, source: str) -> str:
    text = ""
    for _, block in blocks:
        if len(text := text + block) > limit:
            raise InputError(
                f"{source}: longer than the limit of {limit:,} characters for this format; "
                "an edge list may be longer"
            )
    return text


def _read_graphml(text: str, source: str) -> nx.Graph:
    if not is_decoded(text):
        raise InputError(f"{source}: not UTF-8 text; save it as UTF-8")
    try:
        return nx.parse_graphml(text.strip())
    except (ParseError, nx.NetworkXError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{source}: not valid GraphML: {error}") from error


def _read_gml(text: str, source: str) -> nx.Graph:
    # Only a multigraph may list an edge from both its ends.
    text = re.sub(r"(?m)^[ \t]*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, LookupError) as error:
        raise InputError(f"{source}: not valid GML: {str(error)[:200]}") from error
    except RecursionError as error:
        raise InputError(f"{source}: not valid GML: it is nested too deeply") from error
    # A writer's ids only count the nodes off; the labels are what the user called them.
    labels = {node: str(label) for node, label in graph.nodes(data="label", default="")}
    usable = len(set(labels.values()) - {""}) == len(graph)
    return nx.relabel_nodes(graph, labels if usable else str)


def _read_json(text: str, agents: int, source: str) -> list[list[list[str]]]:
    """Each round's pairs, with numbers left as text."""
    try:
        content = json.loads(text, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except RecursionError as error:
        raise InputError(f"{source}: expected JSON like {_JSON_FORM}") from error
    rounds = content.get("rounds") if isinstance(content, dict) else None
    if not isinstance(rounds, list) or not rounds:
        raise InputError(f"{source}: expected JSON like {_JSON_FORM}")
    if len(rounds) > MAX_ROUNDS:
        raise InputError(
            f"{source}: {len(rounds):,} rounds are more than the limit of {MAX_ROUNDS:,}"
        )
    if whole_number(stated := str(content.get("agents", agents))) != agents:
        raise InputError(f"{source}: the graph has {stated[:40]} agents, but agents={agents}")
    for number, pairs in enumerate(rounds):
        if not isinstance(pairs, list) or not all(map(_is_pair, pairs)):
            raise InputError(f"{source}, round {number}: expected pairs of agents")
    return rounds


def _is_pair(pair: Any) -> bool:
    return isinstance(pair, list) and list(map(type, pair)) == [str, str]
