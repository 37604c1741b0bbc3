"""This process's shards, from a common file, private files or arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.config.data import is_private as is_private
from dsagd.data.account import Account, describe_surprises
from dsagd.data.features.agreement import Agreement, agree, require_known_columns
from dsagd.data.features.encoding import Encoding
from dsagd.data.features.facts import Facts
from dsagd.data.features.labels import Task as Task
from dsagd.data.features.labels import (
    class_totals,
    decide_classes,
    list_labels,
    spellings,
)
from dsagd.data.features.scaling import fit_scaling, scale_numbers
from dsagd.data.features.survey import LARGEST_VALUE
from dsagd.data.holdings import Held, Holdings, exchange, hold
from dsagd.data.partition import by_group, partition
from dsagd.data.request import Request as Request
from dsagd.data.shards import Shards
from dsagd.data.sources import Progress
from dsagd.data.table import Features, Table
from dsagd.data.weights import add_up
from dsagd.errors import InputError
from dsagd.peers import Peers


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
    digests: list[str] = field(default_factory=list)
    """Of each file's rows."""
    class_counts: list[int] | None = None
    """The rows of each class."""
    target_mean: float | None = None
    target_variance: float | None = None
    """Of a regression's labels, weighted as the rows are."""
    notes: list[str] = field(default_factory=list)
    """What was read and decided, a line each, with the setting that changes it."""
    warnings: list[str] = field(default_factory=list)
    """What is likely a mistake."""


def load(
    request: Request,
    peers: Peers,
    progress: Progress,
    train: Table | None = None,
    test: Table | None = None,
) -> Data:
    """`train` and `test` stand in for the files that the settings name."""

    def report(task: str, done: float) -> None:
        peers.poll()
        progress(task, done)

    settings = request.settings
    with peers.together():
        own = hold(settings.train, train, request, report)
        held_out = hold(settings.test, test, request, report)
    facts, test_facts = exchange(own, held_out, request, peers, None)
    agreement = _agree(facts, request, None)
    if agreement and not agreement.is_final(settings):
        if settings.missing == "drop":
            with peers.together():
                own, held_out = own.complete(agreement), held_out.complete(agreement)
        facts, test_facts = exchange(own, held_out, request, peers, agreement)
        agreement = _agree(facts, request, agreement)
    encoding = _decide(facts, agreement, request)
    totals = add_up(facts, encoding, request.class_weight)

    with peers.together():
        files, sizes = _deal(own, facts, encoding, request)
        matrix, targets = _stack(files, encoding)
        weights = totals.row_weights(files, targets)
        del own, files  # unmaps the cache
    if settings.scale == "auto" and agreement:
        encoding = scale_numbers(encoding, agreement, totals.rows)
    elif settings.scale != "auto" or all(each.dense for each in facts):
        encoding = fit_scaling(encoding, settings.scale, matrix, totals.rows, peers)
    shards = Shards(*encoding.scale(matrix), targets, sizes[request.block], totals.rows, weights)

    account = Account(request)
    account.rows(facts)
    account.labels(facts, encoding, totals.class_counts)
    if agreement:
        account.columns(agreement, facts)
    account.settings(encoding, weights is not None)
    tests = None
    if test_facts:
        account.rows(test_facts, "test row")
        _require_known_labels(test_facts, encoding)
        with peers.together():
            tests = _test_shards(held_out, test_facts, encoding, request)
            for held in held_out.files:
                lines = describe_surprises(encoding, held.table)
                account.notes += [f"{held.table.source}: {line}" for line in lines]
    # A checkpoint in which spellings of a label were classes of their own is of another problem.
    merged = [text for text, usual in spellings(facts).items() if text != usual]
    digests = [each.digest for each in facts]
    digest = hashlib.sha256("".join([*digests, *merged]).encode()).hexdigest()[:16]
    sources = [each.source for each in facts] * (request.agents // len(facts))
    data = Data(shards, tests, encoding, sizes, digest, totals.weight, sources, digests)
    data = replace(data, class_counts=totals.class_counts)
    if target := totals.target:
        data = replace(data, target_mean=target.mean, target_variance=target.squares / target.count)
    return replace(data, notes=account.notes, warnings=account.warnings)


def _agree(facts: list[Facts], request: Request, earlier: Agreement | None) -> Agreement | None:
    """None unless the files are tables."""
    tables = [each for each in facts if each.columns is not None]
    if not tables:
        return None
    if len(tables) < len(facts):
        other = next(each for each in facts if each.columns is None)
        raise InputError(f"{tables[0].source} is a table, but {other.source} is not")
    require_known_columns(facts, request.settings)
    if not request.drop_reference:
        return agree(facts, request.settings, "none", earlier)
    return agree(facts, request.settings, "all" if request.intercept else "all but one", earlier)


def _decide(facts: list[Facts], agreement: Agreement | None, request: Request) -> Encoding:
    settings = request.settings
    source = facts[0].source if len(facts) == 1 else f"{facts[0].source} and the other files"
    base = settings.index_base
    if base == "auto":
        base = 0 if any(each.has_zero for each in facts) else 1
    schema = agreement.schema if agreement else None
    width = len(schema.names) if schema else max(f.width - base * f.indexed for f in facts)
    if width < 1:
        raise InputError(f"{source}: the rows have no features")
    task = "classes" if settings.positive else request.task
    encoding = Encoding(width, base, None, request.intercept, schema, indexed=facts[0].indexed)
    if classes := decide_classes(facts, task, settings.positive, source):
        encoding = replace(encoding, positive=classes.positive, negative=classes.negative)
        return replace(encoding, classes=classes.labels, boolean=all(f.boolean for f in facts))
    return encoding


def _deal(
    own: Holdings, facts: list[Facts], encoding: Encoding, request: Request
) -> tuple[list[Held], NDArray[np.int64]]:
    """This process's rows, agent after agent, and the sizes of all agents' shards."""
    if own.private:
        return own.files, np.array([each.rows for each in facts])
    table, rows = own.files[0].table, own.files[0].rows
    if table.groups is None:
        targets, classes = encoding.targets(table)[rows], len(encoding.classes or ())
        hands = partition(targets, classes, request.agents, request.settings, request.seed)
    else:
        hands = by_group(table.groups[rows], request.agents)
    chosen = rows[np.concatenate([hands[agent] for agent in request.block])]
    return [Held(table, chosen)], np.array([len(hand) for hand in hands])


def _stack(files: Sequence[Held], encoding: Encoding) -> tuple[Features, NDArray[np.float64]]:
    parts = [encoding.select(held.table, held.rows) for held in files]
    for held, part in zip(files, parts, strict=True):
        values = part if isinstance(part, np.ndarray) else part.data
        if max(values.max(initial=0), -values.min(initial=0)) > LARGEST_VALUE:
            raise InputError(f"{held.table.source}: a value is larger than {LARGEST_VALUE}")
    targets = np.concatenate([encoding.targets(held.table)[held.rows] for held in files])
    if len(parts) == 1:
        return parts[0], targets
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts), targets
    return sparse.vstack([sparse.csr_array(part) for part in parts], "csr"), targets


def _require_known_labels(facts: list[Facts], encoding: Encoding) -> None:
    if (classes := encoding.labelling) is None or any(each.labels is None for each in facts):
        return
    known = sum(class_totals(facts, classes)[0])
    total = sum(each.rows for each in facts)
    if known <= total / 2:
        raise InputError(
            f"{facts[0].source}: {total - known} of {total} labels are not among the training "
            f"set's ({list_labels(classes.labels)})"
        )


def _test_shards(
    held_out: Holdings, facts: list[Facts], encoding: Encoding, request: Request
) -> Shards:
    """The test rows that this process scores, as one shard: its share of a common file."""
    files = held_out.files
    if not held_out.private:
        table, rows = files[0].table, files[0].rows
        files = [Held(table, rows[np.isin(np.arange(len(rows)) % request.agents, request.block)])]
    matrix, targets = np.zeros((0, encoding.width + encoding.intercept)), np.zeros(0)
    if files:  # a site may have no test file
        matrix, targets = _stack(files, encoding)
    total = sum(each.rows for each in facts)
    return Shards(*encoding.scale(matrix), targets, np.array([len(targets)]), total)
