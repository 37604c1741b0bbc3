"""Exchanges among all processes, inward along a tree and outward again: one message a hop.

Unlike a library's collective, that gives every process the same bits, uses only the links that it
is given, and names the peer that fails. Values travel as numbers or JSON, never as pickles.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsagd.gossip.transport import Kind, Transport
from dsagd.links.base import Bytes, Stage
from dsagd.topology.trees import Tree

Value = TypeVar("Value")
Arrays = list[NDArray[Any]]
Entries = dict[int, list[str]]
"""For each key, the distinct JSON texts that were given: two at most, which show a conflict."""


def add_up(transport: Transport, tree: Tree, own: Arrays, stage: Stage) -> Arrays:
    """The second array's maxima, and the sums of the others."""

    def read(peer: int) -> Arrays:
        content = transport.receive(peer, Kind.SUMS, stage, sum(part.nbytes for part in own))
        parts, start = [], 0
        for like in own:
            flat = np.frombuffer(content[start : start + like.nbytes], like.dtype)
            parts.append(flat.reshape(like.shape).copy())
            start += like.nbytes
        vet(parts, peer)
        return parts

    def vet(parts: Arrays, sender: int) -> None:
        if transport.wary:  # the maximum of nothing is minus infinity
            numbers = [parts[0], np.maximum(parts[1], 0), *parts[2:]]
            transport.vet(all(np.isfinite(part).all() for part in numbers), sender, stage)

    def write(peer: int, parts: Arrays) -> None:
        vet(parts, transport.rank)
        transport.send(peer, Kind.SUMS, [part.tobytes() for part in parts], stage)

    def merge(first: Arrays, second: Arrays) -> Arrays:
        pairs = enumerate(zip(first, second, strict=True))
        with np.errstate(all="ignore"):  # a diverged run's totals are for its caller to judge
            return [np.asarray(np.maximum(a, b) if n == 1 else a + b) for n, (a, b) in pairs]

    return _there_and_back(transport, tree, own, read, write, merge, stage)


def unite(transport: Transport, tree: Tree, own: Mapping[int, str], stage: Stage) -> Entries:
    """All processes' JSON texts, by key."""

    def read(peer: int) -> Entries:
        content, entries = transport.receive(peer, Kind.VALUES, stage), Entries()
        try:
            for line in str(content, "ascii").splitlines():
                key, text = line.split(" ", 1)
                vet(text, peer)
                entries.setdefault(int(key), []).append(text)
        except (ValueError, RecursionError):
            raise transport.refuse(peer, "values that are not JSON", stage) from None
        return entries

    def vet(text: str, sender: int) -> None:
        def check(number: str) -> None:
            transport.vet(math.isfinite(float(number)), sender, stage)

        hook = check if transport.wary else None
        json.loads(text, parse_float=hook, parse_constant=hook)

    def write(peer: int, entries: Entries) -> None:
        lines = [f"{key} {text}\n" for key, texts in entries.items() for text in texts]
        transport.send(peer, Kind.VALUES, ["".join(lines).encode()], stage)

    def merge(first: Entries, second: Entries) -> Entries:
        return first | {k: sorted({*first.get(k, ()), *texts})[:2] for k, texts in second.items()}

    for text in own.values() if transport.wary else ():
        vet(text, transport.rank)
    entries = {key: [text] for key, text in own.items()}
    return _there_and_back(transport, tree, entries, read, write, merge, stage)


def gather(transport: Transport, tree: Tree, own: Bytes, stage: Stage) -> list[bytearray]:
    """On rank 0, every process's bytes in the order of ranks; elsewhere nothing."""
    rank, steps, parts = transport.rank, tree.towards(0), []
    for origin in range(len(steps)):
        path = [origin]
        while path[-1] not in (0, rank):
            path.append(steps[path[-1]])
        if path[-1] != rank:
            continue
        part = own if origin == rank else transport.receive(path[-2], Kind.PARTS, stage)
        if rank == 0:
            parts.append(bytearray(part))
        else:
            transport.send(steps[rank], Kind.PARTS, [part], stage)
    transport.flush(stage)
    return parts


def _there_and_back(
    transport: Transport,
    tree: Tree,
    value: Value,
    read: Callable[[int], Value],
    write: Callable[[int, Value], None],
    merge: Callable[[Value, Value], Value],
    stage: Stage,
) -> Value:
    rank = transport.rank
    for child in _children(tree, tree.up, rank):
        value = merge(value, read(child))
    if (parent := tree.up[rank]) != rank:
        write(parent, value)
        other = read(tree.down[rank])
        if tree.is_root(rank):
            value = merge(value, other) if rank < parent else merge(other, value)
        else:
            value = other
    for child in _children(tree, tree.down, rank):
        write(child, value)
    transport.flush(stage)
    return value


def _children(tree: Tree, parents: Sequence[int], rank: int) -> list[int]:
    return [n for n, parent in enumerate(parents) if parent == rank and not tree.is_root(n)]
