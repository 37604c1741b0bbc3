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
    return (
        _by_file(names, files, source) or _by_suffix(names) or {n: i for i, n in enumerate(names)}
    )


def _by_file(names: list[str], files: Sequence[str], source: str) -> dict[str, int]:
    """`north` is the one agent with that word in its path, as in `data/north.csv`."""
    holders: dict[str, set[int]] = {}
    for agent, file in enumerate(files):
        path = PurePath(file.casefold())
        for word in (path.parent.name, path.name, path.stem, *path.stem.split(".")):
            holders.setdefault(word, set()).add(agent)
    found = {name: holders.get(name.casefold(), set()) for name in names}
    known = {name: min(agents) for name, agents in found.items() if len(agents) == 1}
    if known and len(set(known.values())) < len(names):
        stray = next((name for name in names if name not in known), names[-1])
        raise InputError(
            f"{source}: agents are named after the files of data.train, "
            f"but {quote(stray)} has no file of its own"
        )
    return known


def _by_suffix(names: list[str]) -> dict[str, int]:
    """Graph editors call their nodes n0, n1 and so on."""
    matches = [m for name in names if (m := re.fullmatch(r"(\D*)([0-9]{1,18})", name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return {}
    matches.sort(key=lambda match: int(match[2]))
    return {match[0]: agent for agent, match in enumerate(matches)}
