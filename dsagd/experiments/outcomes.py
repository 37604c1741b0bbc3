"""Finished runs, read back for comparison, and the index that lists a sweep's runs."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsagd.errors import InputError
from dsagd.files import SWEEP_INDEX, atomic_write
from dsagd.runs.folder import stored_json
from dsagd.runs.metrics import Metrics, read_metrics
from dsagd.text import reading

FORMAT_VERSION = 1
COSTS = {
    "rounds": "rounds",
    "samples": "samples_per_agent",
    "bytes": "bytes_sent",
    "time": "train_seconds",
    "iterations": "iteration",
    "total_rounds": "total_rounds",
    "total_bytes": "total_bytes",
}
"""The field of `Metrics` behind each way to count cost."""
OPTIMUM_ACCURACY = 1e-13


@dataclass(frozen=True)
class Outcome:
    variant: str
    folder: Path
    history: list[Metrics]
    minimum: float | None
    """f*, where it is known."""

    @classmethod
    def read(cls, variant: str, folder: Path, minimum: float | None) -> "Outcome":
        with reading(folder / "metrics.jsonl"):
            history = read_metrics(folder / "metrics.jsonl")
        if not history:
            raise InputError(f"{folder} has no metrics yet")
        return cls(variant, folder, history, minimum)

    def column(self, field: str) -> NDArray[np.float64]:
        """NaN where a line lacks the field, as those of 0.1.0 lack the totals."""
        return np.array([getattr(line, field) for line in self.history], dtype=float)

    @cached_property
    def gaps(self) -> NDArray[np.float64]:
        """The true gap, down to the accuracy of f*; without f*, its bound."""
        if self.minimum is None:
            return self.column("gap_bound")
        return np.maximum(self.column("objective") - self.minimum, OPTIMUM_ACCURACY)

    def cost(self, accuracy: float, axis: str) -> float:
        """At the first line from which the gap stays within `accuracy`; infinite if none."""
        first = int(np.flatnonzero(self.gaps > accuracy).max(initial=-1)) + 1
        return float(self.column(COSTS[axis])[first]) if first < len(self.history) else math.inf


def by_variant(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        groups.setdefault(outcome.variant, []).append(outcome)
    return groups


def write_index(folder: Path, outcomes: list[Outcome]) -> None:
    runs = [
        {
            "variant": o.variant,
            "folder": o.folder.relative_to(folder).as_posix(),
            "minimum": o.minimum,
        }
        for o in outcomes
    ]
    with atomic_write(folder / SWEEP_INDEX) as file:
        file.write(json.dumps({"format_version": FORMAT_VERSION, "runs": runs}, indent=2).encode())


def read_minima(folder: Path) -> dict[Path, float | None]:
    """f* for each run folder of a sweep, without reading the runs."""
    with stored_json(folder / SWEEP_INDEX, FORMAT_VERSION) as index:
        return {folder / run["folder"]: run["minimum"] for run in index["runs"]}


def read_index(folder: Path) -> list[Outcome]:
    with stored_json(folder / SWEEP_INDEX, FORMAT_VERSION) as index:
        return [
            Outcome.read(r["variant"], folder / r["folder"], r["minimum"]) for r in index["runs"]
        ]
