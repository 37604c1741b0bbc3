"""The files that one process holds, and the one exchange in which all learn of each other's."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from dsagd.config.data import is_private
from dsagd.data.features.agreement import Agreement
from dsagd.data.features.census import count_labels, hide_rare_labels
from dsagd.data.features.encoder import complete_rows
from dsagd.data.features.facts import Facts, Moments, Report, from_json, to_json
from dsagd.data.features.labels import Task
from dsagd.data.features.schema import match_names
from dsagd.data.features.survey import LARGEST_VALUE, survey_columns
from dsagd.data.frame import Frame, Rows
from dsagd.data.request import Request
from dsagd.data.roles import interpret_labels, narrow
from dsagd.data.sources import Progress, open_table
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.escaping import printable
from dsagd.peers import Peers


@dataclass(frozen=True)
class Held:
    table: Table
    rows: Rows
    """Those that are used."""


@dataclass(frozen=True)
class Holdings:
    """The training files of a process, or its test files."""

    files: list[Held]
    """One for each of its agents, or the common one, or none."""
    private: bool

    def complete(self, agreement: Agreement) -> "Holdings":
        """Without the rows that have a gap."""
        files = []
        for held in self.files:
            frame, rows = held.table.features, held.rows
            if isinstance(frame, Frame):
                rows = complete_rows(agreement.schema, frame, rows)
            if not len(rows):
                raise InputError(
                    f"{held.table.source}: every row has a gap, so data.missing=drop leaves none; "
                    "use data.missing=mean, or name the emptiest columns in data.ignore"
                )
            files.append(Held(held.table, rows))
        return Holdings(files, self.private)


def hold(
    source: str | list[str] | None, given: Table | None, request: Request, progress: Progress
) -> Holdings:
    """Open this process's files. `given` stands in for them."""
    settings, private = request.settings, is_private(source) and not given
    if isinstance(source, list) and private and len(source) != request.agents:
        raise InputError(
            f"{len(source)} files are listed, one for each agent, but agents={request.agents}"
        )
    if given or source is None:
        tables = [given] if given else []
    elif isinstance(source, list):
        tables = [open_table(source[agent], settings, progress) for agent in request.block]
    elif private:
        tables = [_open_own(source, agent, request, progress) for agent in request.block]
    else:
        tables = [open_table(source, settings, progress)]
    if request.task in ("from_labels", "values"):
        tables = list(map(interpret_labels, tables))
    files = []
    for table in (narrow(table, settings) for table in tables):
        assert table.labels is not None
        if not len(rows := np.flatnonzero(~np.isnan(table.labels))):
            raise InputError(f"{table.source}: the rows have no labels")
        files.append(Held(table, rows))
    return Holdings(files, private or request.discreet)


def exchange(
    train: Holdings, test: Holdings, request: Request, peers: Peers, earlier: Agreement | None
) -> tuple[list[Facts], list[Facts]]:
    """The facts of all training files and of all test files."""
    with peers.together():
        trains = [describe(held, n, request, earlier) for n, held in enumerate(train.files)]
        tests = [_describe_rows(held, n, request) for n, held in enumerate(test.files)]
    own = {}
    for n, agent in enumerate(request.block if train.private or test.private else []):
        report = Report(trains[n] if train.private else None)
        own[agent] = to_json(replace(report, test=tests[n]) if tests and test.private else report)
    # Of common files only the fingerprints travel, as a key, which all processes share or not.
    common = [[] if h.private else [held.table.digest for held in h.files] for h in (train, test)]
    own[request.agents + int(hashlib.sha256(repr(common).encode()).hexdigest()[:7], 16)] = None
    collected = peers.collect(own)
    if sum(key >= request.agents for key in collected) > 1:
        _name_the_odd_one(peers.share(common))
    reports = [
        from_json(request.name(n), each) for n, each in collected.items() if n < request.agents
    ]
    if train.private:
        trains = [report.train for report in reports if report.train]
        if len(trains) != request.agents:
            raise InputError(f"only {len(trains)} of {request.agents} agents described their data")
    return trains, [report.test for report in reports if report.test] if test.private else tests


def _open_own(pattern: str, agent: int, request: Request, progress: Progress) -> Table:
    try:
        return open_table(pattern.replace("{agent}", str(agent)), request.settings, progress)
    except InputError as error:
        raise InputError(f"agent {agent}: {error}") from error


def _name_the_odd_one(digests: list[list[list[str]]]) -> None:
    for rank, theirs in enumerate(digests):
        for what, own, first in zip(
            ("the training data", "data.test"), theirs, digests[0], strict=False
        ):
            if own != first:
                raise InputError(f"rank {rank} disagrees with rank 0 on {what}: the rows differ")


def _describe_rows(held: Held, place: int, request: Request, is_test: bool = True) -> Facts:
    table, rows = held.table, held.rows
    assert table.labels is not None
    source = request.name(request.block[place]) if request.discreet else printable(table.source)
    task: Task = request.task
    if request.settings.positive is not None:
        task = "classes"
    labels, names = table.labels[rows], table.notes.names
    weights = None if table.weights is None or is_test else table.weights[rows]
    if abs(labels).max() > LARGEST_VALUE:
        raise InputError(f"{table.source}: a label is larger than {LARGEST_VALUE}")
    counts = count_labels(table.source, labels, names, weights, task, request.discreet)
    if counts and request.discreet:
        counts = hide_rare_labels(table.source, counts, request.settings)
    unlabelled = int(np.isnan(table.labels).sum())
    left_out = table.rows - unlabelled - len(rows)
    facts = Facts(source, table.digest, len(rows), unlabelled, left_out, counts)
    if isinstance(table.features, Frame) and not request.discreet:  # a remark may name a sheet
        facts = replace(facts, remarks=table.features.heading.remarks)
    if is_test or names or task not in ("values", "from_labels"):
        return facts
    shares = np.ones(len(rows)) if weights is None else weights
    mean = float(shares @ labels / (shares.sum() or 1))
    target = Moments(float(shares.sum()), mean, float(shares @ (labels - mean) ** 2))
    return replace(facts, target=target)


def describe(held: Held, place: int, request: Request, earlier: Agreement | None) -> Facts:
    table, settings = held.table, request.settings
    frame, notes = table.features, table.notes
    facts = _describe_rows(held, place, request, is_test=False)
    facts = replace(facts, weighted=table.weights is not None, boolean=notes.boolean)
    if not isinstance(frame, Frame):
        return replace(
            facts,
            width=frame.shape[1],
            indexed=notes.indexed,
            has_zero=notes.zero_line is not None,
            dense=isinstance(frame, np.ndarray),
        )
    stated = [*settings.ignore, *settings.categorical, *filter(None, [settings.weight])]
    return replace(
        facts,
        columns=survey_columns(frame, held.rows, settings, _with_levels(frame, earlier)),
        named=frame.named,
        layout=frame.layout,
        label=notes.label,
        unknown=[name for name in stated if frame.find(name) is None],
    )


def _with_levels(frame: Frame, earlier: Agreement | None) -> Collection[str] | None:
    """This file's names for the columns that have been agreed to hold levels."""
    if earlier is None:
        return None
    wanted = {column.name for column in earlier.columns if column.has_levels}
    own, inputs = list(frame.columns), earlier.schema.inputs
    agreed = match_names(own, inputs) if frame.named else inputs
    return {name for name, known in zip(own, agreed, strict=False) if known in wanted}
