"""`dsagd predict` and `dsagd export`"""

import csv
import io
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsagd.cli.display import Display
from dsagd.config.data import DataSettings
from dsagd.config.loading import merge, parse_overrides, validate
from dsagd.data.features.encoding import UNSEEN
from dsagd.data.sources import READING_KEYS, open_table
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.files import atomic_write
from dsagd.runs.export import export_libsvm
from dsagd.runs.folder import read_settings
from dsagd.runs.model import Model

_READING_KEYS = [f"data.{key}" for key in READING_KEYS]


def predict_command(
    run: Path, source: str, overrides: list[str], output: Path | None, probabilities: bool
) -> None:
    model = Model.load(run)
    _require_new_file(output, run, Path(source))
    with Display() as display:
        table = open_table(source, _reading_settings(run, overrides), display.loading, False)
    predicted, classes = model.predict(table), model.classes
    rows = [[label] for label in predicted.tolist()]
    if probabilities:
        chances = model.predict_proba(table).tolist()
        assert classes is not None
        header = ["label", *(f"p({label})" for label in classes.tolist())]
        rows = [header, *(row + more for row, more in zip(rows, chances, strict=True))]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    if output:
        with atomic_write(output) as file:
            file.write(text.getvalue().encode())
        print(f"wrote {table.rows:,} predictions to {output}")
    else:
        sys.stdout.buffer.write(text.getvalue().encode())  # UTF-8, whatever the locale
        sys.stdout.flush()
    if table.labels is not None:
        # Standard output stays a clean list of labels when it is one.
        print(_quality(model, table, predicted), file=sys.stdout if output else sys.stderr)


def export_command(run: Path, format: str, output: Path) -> None:
    if format != "libsvm":
        raise InputError(f"--format: got {format!r}, expected libsvm")
    model = Model.load(run)
    _require_new_file(output, run)
    export_libsvm(model, output)
    print(f"wrote {output}")


def _require_new_file(output: Path | None, run: Path, *inputs: Path) -> None:
    own = [run / name for name in ("model.pt", "encoding.pt", "config.yaml", "agents.pt")]
    if output and output.resolve() in [path.resolve() for path in (run, *own, *inputs)]:
        raise InputError(f"--output {output} would overwrite an input")


def _reading_settings(run: Path, overrides: list[str]) -> DataSettings:
    """The training set's way of reading a table, unless the user gives another."""
    folder = run.parent if run.is_file() else run
    trained = read_settings(folder).data if (folder / "config.yaml").is_file() else DataSettings()
    for override in overrides:
        if override.partition("=")[0] not in _READING_KEYS:
            raise InputError(f"{override}: predict takes only {', '.join(_READING_KEYS)}")
    given = merge(parse_overrides(overrides)).get("data", {})
    return validate(DataSettings, trained.model_dump() | given, "data.")


def _quality(model: Model, table: Table, predicted: NDArray[Any]) -> str:
    try:
        targets = model._encoding.targets(table)
    except InputError as error:
        return f"no accuracy: {error}"
    if model.classes is None:
        return f"RMSE {np.sqrt(np.mean((predicted - targets) ** 2)):.6g} on {table.rows:,} rows"
    right = int((np.searchsorted(model.classes, predicted) == targets).sum())
    unseen = int((targets == UNSEEN).sum())
    remark = f"; {unseen:,} rows have a label that training never saw" if unseen else ""
    return f"accuracy {right / table.rows:.2%} ({right:,} of {table.rows:,}){remark}"
