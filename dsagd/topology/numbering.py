"""Which agent each node of a user's graph file is."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath

from dsagd.errors import InputError
from dsagd.text import quote


def whole_number(text: str) -> int | None:
    """`numpy.savetxt` writes 3 as 3.000e+00."""
    try:
        return int(float(text)) if float(text).is_integer() else None
    except ValueError:
        return None


def not_an_agent(where: str, node: object, agents: int) -> InputError:
    return InputError(
        f"{where}: {quote(str(node))} is not an agent; with agents={agents} they are "
        f"numbered 0 to {agents - 1}, or in a file also 1 to {agents}"
    )


def number_nodes(
    nodes: Iterable[str], agents: int, files: Sequence[str], source: str
) -> dict[str, int]:
    """By the agents' data `files`, by the nodes' own numbers, or else in the order given."""
    names = list(dict.fromkeys(nodes))
    numbers = {name: n for name in names if (n := whole_number(name)) is not None}
    if len(numbers) == len(names):
        first = 0 if 0 in numbers.values() or agents not in numbers.values() else 1
        for name, number in numbers.items():
            if not 0 <= number - first < agents:
                raise not_an_agent(source, name, agents)
        return {name: number - first for name, number in numbers.items()}
    if len(names) != agents:
        shown = ", ".join(map(quote, names[:12])) + (", ..." if len(names) > 12 else "")
        raise InputError(f"{source}: the graph names {len(names)} agents ({shown}), but {agents=}")
    return by_file(names, files, source) or _by_number(names) or {n: i for i, n in enumerate(names)}


def by_file(names: list[str], files: Sequence[str], source: str) -> dict[str, int]:
    """`north` is the one agent with `north.csv` or `north/rows.csv`, or else `site-north.csv`."""
    paths = [PurePath(file.casefold()) for file in files]
    whole = [{path.parent.name, path.name, path.stem, *path.stem.split(".")} for path in paths]
    known = _holders(names, whole)
    parts = [_phrases(path.parent.name) | _phrases(path.name) for path in paths]
    if len(set((loose := _holders(names, parts) | known).values())) == len(names):
        return loose
    if known:
        stray = next((name for name in names if name not in loose), names[-1])
        raise InputError(
            f"{source}: agents are named after the files of data.train, "
            f"but {quote(stray)} has no file of its own"
        )
    return {}


def _phrases(text: str) -> set[str]:
    words = list(re.finditer(r"[^\W_]+", text))
    return {text[a.start() : b.end()] for n, a in enumerate(words) for b in words[n:]}


def _holders(names: list[str], words: list[set[str]]) -> dict[str, int]:
    """The names that are among the words of exactly one agent."""
    holders: dict[str, list[int]] = {}
    for agent, own in enumerate(words):
        for word in own:
            holders.setdefault(word, []).append(agent)
    found = {name: holders.get(name.casefold(), []) for name in names}
    return {name: agents[0] for name, agents in found.items() if len(agents) == 1}


def _by_number(names: list[str]) -> dict[str, int]:
    """Such as a graph editor's n0 and n1, or hosts' names and addresses."""
    parts = {name: re.split(r"([0-9]{1,18})", name) for name in names}
    if len({tuple(each[::2]) for each in parts.values()}) > 1:
        return {}
    ordered = sorted(names, key=lambda name: list(map(int, parts[name][1::2])))
    return {name: agent for agent, name in enumerate(ordered)}
