"""`dsagd predict` and `dsagd export`"""

import csv
import io
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsagd.cli.display import Display
from dsagd.config.data import DataSettings
from dsagd.config.loading import amend, merge, parse_overrides
from dsagd.data.account import describe_surprises
from dsagd.data.features.labels import UNSEEN
from dsagd.data.frame import Frame
from dsagd.data.predicting import open_for
from dsagd.data.roles import interpret_labels
from dsagd.data.sources import READING_KEYS, files_of
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.escaping import csv_cell, printable
from dsagd.files import check_output, write_output
from dsagd.runs.export import export_libsvm
from dsagd.runs.folder import read_settings
from dsagd.runs.model import Model

_READING_KEYS = [f"data.{key}" for key in READING_KEYS]


def predict_command(
    run: Path, source: str, overrides: list[str], output: Path | None, probabilities: bool
) -> None:
    model = Model.load(run)
    if output:
        _check(output, run, source)
    settings, is_stated = _reading_settings(run, overrides)
    with Display() as display:
        table = open_for(model._encoding, source, settings, is_stated, display.loading)
    predicted, classes = model.predict(table), model.classes
    rows = [[csv_cell(label) if isinstance(label, str) else label] for label in predicted.tolist()]
    if probabilities:
        chances = model.predict_proba(table).tolist()
        assert classes is not None
        header = ["label", *(csv_cell(f"p({label})") for label in classes.tolist())]
        rows = [header, *(row + more for row, more in zip(rows, chances, strict=True))]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    if output:
        with write_output(output, [source]) as file:
            file.write(text.getvalue().encode())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # whatever the locale
        sys.stdout.write(text.getvalue())
        sys.stdout.flush()
    # Standard output stays a clean list of labels when it is one.
    to_file = output is not None and not _is_standard_output(output)
    lines = [f"wrote {table.rows:,} predictions to {output}"] if to_file else []
    if isinstance(table.features, Frame):
        lines += table.features.heading.remarks
    lines += describe_surprises(model._encoding, table)
    if table.labels is not None:
        lines.append(_quality(model, table, predicted))
    for line in lines:
        print(printable(line), file=sys.stdout if to_file else sys.stderr)


def export_command(run: Path, format: str, output: Path) -> None:
    if format != "libsvm":
        raise InputError(f"--format: got {format!r}, expected libsvm")
    model = Model.load(run)
    _check(output, run)
    export_libsvm(model, output)
    print(printable(f"wrote {output}"), file=sys.stderr if _is_standard_output(output) else None)


def _check(output: Path, run: Path, *inputs: str) -> None:
    """A model that was saved from Python has no config.yaml to mark its folder as a run's."""
    folder = run.parent if run.is_file() else run
    data = files_of(_trained_with(run))
    check_output(output, [*inputs, *data, folder / "model.pt", folder / "encoding.pt"])


def _trained_with(run: Path) -> DataSettings:
    folder = run.parent if run.is_file() else run
    return read_settings(folder).data if (folder / "config.yaml").is_file() else DataSettings()


def _is_standard_output(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(1))
    except OSError:
        return False


def _reading_settings(run: Path, overrides: list[str]) -> tuple[DataSettings, bool]:
    """The training set's way of reading a table, and whether the user names columns anew."""
    trained = _trained_with(run)
    for override in overrides:
        if override.partition("=")[0] not in _READING_KEYS:
            raise InputError(f"{override}: predict takes only {', '.join(_READING_KEYS)}")
    given = merge(parse_overrides(overrides)).get("data", {})
    settings = amend(trained, given, "data.")
    return settings, (settings.label, settings.ignore) != (trained.label, trained.ignore)


def _quality(model: Model, table: Table, predicted: NDArray[Any]) -> str:
    if model.classes is None or model.classes.dtype.kind != "U":
        table = interpret_labels(table)
    try:
        targets = model._encoding.targets(table)
    except InputError as error:
        return f"no accuracy: {error}"
    labelled = ~np.isnan(targets)
    targets, predicted, rows = targets[labelled], predicted[labelled], int(labelled.sum())
    if not rows:
        return "no accuracy: the rows have no labels"
    remark = f"; {table.rows - rows:,} rows have no label" if rows < table.rows else ""
    if (classes := model.classes) is None:
        return f"RMSE {np.sqrt(np.mean((predicted - targets) ** 2)):.6g} on {rows:,} rows{remark}"
    right = int(((classes[targets.astype(int)] == predicted) & (targets != UNSEEN)).sum())
    if unseen := int((targets == UNSEEN).sum()):
        remark += f"; {unseen:,} rows have a label that training never saw"
    return f"accuracy {right / rows:.2%} ({right:,} of {rows:,}){remark}"
