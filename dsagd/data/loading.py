"""This process's shards, from a common file, private files or arrays."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.config.data import DataSettings
from dsagd.config.data import is_private as is_private
from dsagd.data.features.encoding import UNSEEN, Encoding
from dsagd.data.features.scaling import fit_scaling
from dsagd.data.partition import partition
from dsagd.data.shards import Shards
from dsagd.data.sources import Progress, open_table
from dsagd.data.table import Features, Table
from dsagd.errors import InputError
from dsagd.peers import Peers

Task = Literal["auto", "from_labels", "classes", "values"]

MAX_CLASSES = 10_000
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Data:
    train: Shards
    test: Shards | None
    encoding: Encoding
    sizes: NDArray[np.int64]
    """[all agents]: the rows of each."""
    fingerprint: str
    """Of the whole training set."""
    total_weight: float
    """Of all agents' rows, before `Shards.weights` were scaled; without weights, their count."""
    sources: list[str] = field(default_factory=list)
    """[all agents]: each one's file, or the common one."""
    class_counts: list[int] | None = None
    """The rows of each class."""
    target_variance: float | None = None
    """Of a regression's labels, weighted as the rows are."""
    notes: list[str] = field(default_factory=list)
    """What was read and decided, a line each, with the setting that changes it."""
    warnings: list[str] = field(default_factory=list)
    """What is likely a mistake."""


@dataclass(frozen=True)
class Request:
    """What a run needs of the data."""

    settings: DataSettings
    agents: int
    block: list[int]
    """This process's agents, in rising order."""
    seed: int
    task: Task
    intercept: bool
    class_weight: Literal["balanced"] | Mapping[Any, float] | None = None
    drop_reference: bool = False
    """Give each text column's first level no feature: without a penalty they are collinear."""
    discreet: bool = False
    """No path, cell or rare level may leave the process. `data.train` is its one agent's file."""
    names: Sequence[str] = ()
    """[all agents]: what to call each one's file where paths may not travel."""


def load(
    request: Request,
    peers: Peers,
    progress: Progress,
    train: Table | None = None,
    test: Table | None = None,
) -> Data:
    """`train` and `test` stand in for the files that the settings name."""
    settings = request.settings
    private, private_test = is_private(settings.train), is_private(settings.test)
    with peers.together():
        tables = [train] if train else _open(settings.train, request, peers, progress)
        tests = [test] if test else _open(settings.test, request, peers, progress)
        own = [_facts(table, request.task) for table in tables]
    facts = _collect(own, private, request.block, peers, "the training data")
    _collect([{"digest": t.digest} for t in tests], private_test, request.block, peers, "data.test")
    encoding = _decide(facts, request)

    with peers.together():
        if private:
            sizes = np.array([each["rows"] for each in facts])
            matrix, targets = _stack(tables, encoding)
        else:
            targets, classes = encoding.targets(tables[0]), len(encoding.classes or ())
            hands = partition(targets, classes, request.agents, settings, request.seed)
            sizes = np.array([len(hand) for hand in hands])
            rows = np.concatenate([hands[agent] for agent in request.block])
            matrix, targets = encoding.select(tables[0], rows), targets[rows]
        for values in (matrix if isinstance(matrix, np.ndarray) else matrix.data, targets):
            if max(values.max(initial=0), -values.min(initial=0)) > _LARGEST_VALUE:
                raise InputError(f"{facts[0]['source']}: a value is larger than {_LARGEST_VALUE}")
        del tables  # unmaps the cache
    total = int(sizes.sum())
    encoding = fit_scaling(encoding, settings.scale, matrix, total, peers)
    shards = Shards(*encoding.scale(matrix), targets, sizes[request.block], total)
    digest = hashlib.sha256("".join(each["digest"] for each in facts).encode()).hexdigest()
    held_out = _test_shards(tests, private_test, encoding, request, peers) if tests else None
    sources = [each["source"] for each in facts] * (1 if private else request.agents)
    return Data(shards, held_out, encoding, sizes, digest[:16], float(total), sources)


def _open(source: str | None, request: Request, peers: Peers, progress: Progress) -> list[Table]:
    def report(task: str, done: float) -> None:
        peers.poll()
        progress(task, done)

    if source is None:
        return []
    if not is_private(source):
        return [open_table(source, request.settings, report)]
    tables = []
    for agent in request.block:
        path = source[agent] if isinstance(source, list) else source.replace("{agent}", str(agent))
        try:
            tables.append(open_table(path, request.settings, report))
        except InputError as error:
            raise InputError(f"agent {agent}: {error}") from error
    return tables


def _facts(table: Table, task: Task) -> dict[str, Any]:
    """What the other processes learn about a file."""
    assert table.labels is not None
    labels: list[Any] = table.notes.names or []
    if labels and task == "values":
        raise InputError(f"{table.source}: the labels are text, but the loss needs numbers")
    if not labels and task != "values":
        labels = np.unique(table.labels)[: MAX_CLASSES + 1].tolist()
        if (
            task in ("auto", "from_labels")
            and len(labels) > 2
            and any(label % 1 for label in labels)
        ):
            raise InputError(
                f"{table.source}: the labels look like measurements, not classes; set "
                "problem.loss=least_squares, or softmax if they are classes"
            )
    return {
        "source": table.source,
        "digest": table.digest,
        "rows": table.rows,
        "width": table.features.shape[1],
        "indexed": table.notes.indexed,
        "has_zero": table.notes.zero_line is not None,
        "columns": table.notes.columns,
        "labels": labels[: MAX_CLASSES + 1],
    }


def _collect(
    own: list[dict[str, Any]], private: bool, block: list[int], peers: Peers, what: str
) -> list[dict[str, Any]]:
    """The facts of every agent's file, or of the common one once all are known to have it."""
    if private:
        shared = peers.share(list(zip(block, own, strict=True)))
        return [facts for _, facts in sorted(tuple(pair) for part in shared for pair in part)]
    first, *others = peers.share([each["digest"][:12] for each in own])
    for rank, theirs in enumerate(others, 1):
        if theirs != first:
            raise InputError(f"rank {rank} disagrees with rank 0 on {what}: the rows differ")
    return own


def _decide(facts: list[dict[str, Any]], request: Request) -> Encoding:
    settings, first = request.settings, facts[0]
    source = first["source"] if len(facts) == 1 else settings.train
    base = settings.index_base
    if base == "auto":
        base = 0 if any(each["has_zero"] for each in facts) else 1
    width = max(each["width"] - (base if each["indexed"] else 0) for each in facts)
    if first["columns"]:
        width = len(first["columns"])
    if width < 1:
        raise InputError(f"{source}: the rows have no features")
    classes = None
    if request.task != "values":
        labels = {label for each in facts for label in each["labels"]}
        if len({type(label) for label in labels}) > 1:
            raise InputError(f"{source}: some files have text labels, and others numbers")
        classes = sorted(labels)
        if len(classes) == 1:
            raise InputError(
                f"{source}: only one class, {label_text(classes[0])}; training needs two or more"
            )
        if len(classes) > MAX_CLASSES:
            raise InputError(
                f"{source}: more than {MAX_CLASSES:,} classes; to predict a value, set "
                "problem.loss=least_squares"
            )
    return Encoding(width, base, classes, request.intercept, first["columns"])


def label_text(label: float | str) -> str:
    return label if isinstance(label, str) else repr(float(label)).removesuffix(".0")


def _stack(tables: list[Table], encoding: Encoding) -> tuple[Features, NDArray[np.float64]]:
    parts = [encoding.select(table) for table in tables]
    targets = np.concatenate([encoding.targets(table) for table in tables])
    if len(parts) == 1:
        return parts[0], targets
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts), targets
    return sparse.vstack([sparse.csr_array(part) for part in parts], "csr"), targets


def _test_shards(
    tables: list[Table], private: bool, encoding: Encoding, request: Request, peers: Peers
) -> Shards:
    """The test rows that this process scores, as one shard: its share of a common file."""
    with peers.together():
        if private:
            matrix, targets = _stack(tables, encoding)
        else:
            everyone = np.arange(tables[0].rows)
            rows = everyone[np.isin(everyone % request.agents, request.block)]
            matrix, targets = encoding.select(tables[0], rows), encoding.targets(tables[0])[rows]
    total, known = peers.sum(np.array([len(targets), (targets != UNSEEN).sum()], dtype=float))
    if encoding.classes and known <= total / 2:
        labels = ", ".join(map(label_text, encoding.classes[:10]))
        raise InputError(
            f"{request.settings.test or tables[0].source}: {total - known:.0f} of {total:.0f} "
            f"labels are not among the training set's ({labels})"
        )
    return Shards(*encoding.scale(matrix), targets, np.array([len(targets)]), int(total))
