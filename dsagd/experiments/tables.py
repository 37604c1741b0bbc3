"""A sweep's results as CSV, as a table of costs, and as TensorBoard runs with hyperparameters."""

import csv
import io
import math
import shutil
import statistics
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.filesize import decimal
from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from dsagd.config.settings import flatten
from dsagd.escaping import csv_cell, markdown
from dsagd.experiments.outcomes import Outcome, by_variant
from dsagd.files import atomic_write, writing
from dsagd.runs.board import Board
from dsagd.runs.folder import read_settings, read_summary


class _Column(NamedTuple):
    key: str
    """In results.csv."""
    heading: str
    show: Callable[[float], str]


_COLUMNS = {
    "rounds": _Column("rounds", "rounds", "{:,.0f}".format),
    "samples": _Column("samples", "samples per agent", "{:,.0f}".format),
    "bytes": _Column("bytes", "bytes", lambda count: decimal(int(count))),
    "time": _Column("seconds", "seconds", "{:.3f}".format),
    "total_rounds": _Column("total_rounds", "total rounds", "{:,.0f}".format),
    "total_bytes": _Column("total_bytes", "total bytes", lambda count: decimal(int(count))),
}


def write_results(path: Path, outcomes: list[Outcome], accuracies: Sequence[float]) -> None:
    """A row for each run. An empty cost means that the accuracy was not reached."""
    rows = []
    for outcome, settings in zip(outcomes, varied_settings(outcomes), strict=True):
        summary = read_summary(outcome.folder)
        row = {"variant": outcome.variant, **settings, "status": summary["status"]}
        row |= {"gap": float(outcome.gaps[-1]), **outcome.history[-1].as_line()}
        for accuracy in accuracies:
            for axis, column in _COLUMNS.items():
                cost, key = outcome.cost(accuracy, axis), f"{column.key}_to_{accuracy:g}"
                row[key] = _whole(cost) if math.isfinite(cost) else None
        rows.append(row | {"minimum": outcome.minimum, "folder": f"runs/{outcome.folder.name}"})
    write_csv(path, rows)


def _whole(value: float) -> float:
    return int(value) if value.is_integer() else value


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[list[Any]] = [keys, *([row.get(key) for key in keys] for row in rows)]
    csv.writer(text).writerows(map(_as_cell, line) for line in lines)
    with atomic_write(path) as file:
        # Spreadsheets take a file for UTF-8 only if it is marked so.
        file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _as_cell(value: Any) -> Any:
    """An apostrophe stops a spreadsheet from taking text for a formula, a number or a date."""
    if not isinstance(value, str):
        return value
    cell = csv_cell(value)
    return f"'{cell}" if cell[:1].isdigit() or cell.startswith(("+", "-", " ")) else cell


def cost_table(outcomes: list[Outcome], accuracies: Sequence[float]) -> list[list[str]]:
    """A header, then for each variant and accuracy the median cost over seeds."""
    rows = [["variant", "gap", *(column.heading for column in _COLUMNS.values())]]
    for variant, runs in by_variant(outcomes).items():
        diverged = sum(read_summary(run.folder)["status"] == "diverged" for run in runs)
        for accuracy in sorted(accuracies, reverse=True):
            medians = {a: np.median([run.cost(accuracy, a) for run in runs]) for a in _COLUMNS}
            if math.isfinite(medians["rounds"]):
                costs = [
                    _COLUMNS[a].show(m) if math.isfinite(m) else "" for a, m in medians.items()
                ]
                rows.append([variant, f"{accuracy:g}", *costs])
                continue
            last = statistics.median(run.gaps[-1] for run in runs)
            why = f"diverged in {diverged} of {len(runs)}" if diverged else f"ends at {last:.1e}"
            rows.append([variant, f"{accuracy:g}", why, *[""] * (len(_COLUMNS) - 1)])
            break
    return rows


def write_markdown(path: Path, rows: list[list[str]]) -> None:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    cells = (map(markdown, line) for line in lines)
    with atomic_write(path) as file:
        file.write("".join(f"| {' | '.join(line)} |\n" for line in cells).encode())


def write_boards(folder: Path, outcomes: list[Outcome]) -> None:
    """The true gap of each run, by iteration and by round, for TensorBoard's HParams view."""
    with writing(folder):
        # A watching TensorBoard freezes on a run whose file vanishes, so those that stay are kept.
        current = {outcome.folder.name for outcome in outcomes}
        for events in list(folder.glob("*/events.out.tfevents.*.dsagd")):
            if events.parent.name not in current:
                shutil.rmtree(events.parent, ignore_errors=True)
        for outcome, settings in zip(outcomes, varied_settings(outcomes), strict=True):
            board = Board(folder / outcome.folder.name)
            plain = {k: v if isinstance(v, int | float) else str(v) for k, v in settings.items()}
            board.summary(0, hparams_pb({"variant": outcome.variant, **plain}))
            for line, gap in zip(outcome.history, outcome.gaps.tolist(), strict=True):
                board.scalars(line.iteration, {"gap": gap, "rounds": line.rounds})
                board.scalars(line.rounds, {"gap_by_round": gap})
            board.flush()


def varied_settings(outcomes: list[Outcome]) -> list[dict[str, Any]]:
    """For each run: its seed, its method, and every setting in which the runs differ."""
    settings = [flatten(read_settings(outcome.folder).model_dump()) for outcome in outcomes]
    keys = dict.fromkeys(key for each in settings for key in each)  # class weights add their own
    varied = [
        key for key in keys if any(each.get(key) != settings[0].get(key) for each in settings)
    ]
    return [{key: each.get(key) for key in ("seed", "method.name", *varied)} for each in settings]
