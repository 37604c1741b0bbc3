"""Everything that a report says, gathered from a run folder, and its JSON form."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import TypeAdapter

from dsagd.config.settings import Settings
from dsagd.errors import InputError
from dsagd.files import user_path
from dsagd.runs.folder import FORMAT_VERSION, read_settings, stored_json
from dsagd.runs.metrics import Metrics, Status, read_metrics
from dsagd.runs.model import Model
from dsagd.runs.report.coefficients import Coefficients, in_own_units
from dsagd.runs.report.findings import NAME, Findings, read_findings

JSON_VERSION = 1
_CHUNK = 65_536


@dataclass(frozen=True)
class Chosen:
    method: str
    loss: str
    agents: int


@dataclass(frozen=True)
class Summary:
    """The part of summary.json that a report uses."""

    status: Status
    message: str
    chosen: Chosen
    iteration: int = 0
    objective: float | None = None
    gap_bound: float | None = None
    rounds: int = 0
    bytes_sent: int = 0
    total_rounds: int | None = None
    total_bytes: int | None = None
    test_accuracy: float | None = None
    test_rmse: float | None = None
    sites: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    folder: Path
    settings: Settings
    summary: Summary
    model: Model | None
    findings: Findings | None

    @classmethod
    def load(cls, folder: Path) -> "Report":
        folder = user_path(folder)
        if folder.is_file() and folder.name in ("model.pt", "summary.json", "config.yaml"):
            folder = folder.parent
        settings = read_settings(folder)
        if not (folder / "summary.json").is_file():
            raise InputError(
                f"{folder} has no results: its run is still going, or was killed or refused"
            )
        with stored_json(folder / "summary.json", FORMAT_VERSION) as stored:
            if stored["status"] == "interrupted" and not stored.get("chosen"):  # a site, on its own
                raise InputError(f"{folder} has no results yet: {stored['message']}")
            summary = TypeAdapter(Summary).validate_python(stored)
        if summary.status == "diverged" or summary.objective is None:
            return cls(folder, settings, summary, None, None)
        model = Model.load(folder)
        return cls(folder, settings, summary, model, read_findings(folder, summary.iteration))

    @property
    def history(self) -> list[Metrics]:
        path = self.folder / "metrics.jsonl"
        lines = read_metrics(path) if path.is_file() else []
        return [line for line in lines if line.iteration <= self.summary.iteration]

    @property
    def labels(self) -> list[str]:
        """The classes, in the model's order; none for a regression."""
        classes = None if self.model is None else self.model.classes
        return [] if classes is None else [str(label) for label in classes.tolist()]

    @property
    def penalties(self) -> tuple[float | None, float]:
        """l2, if it is known, and l1."""
        if self.findings:
            return self.findings.l2, self.findings.l1
        problem = self.settings.problem
        return (None if isinstance(problem.l2, str) else problem.l2), problem.l1

    @property
    def reference(self) -> str | None:
        """The class that the coefficients' odds are taken against, if there is one."""
        loss = self.summary.chosen.loss
        # Without a penalty, only the differences between softmax's classes are determined.
        relative = loss == "logistic" or (loss == "softmax" and self.penalties == (0, 0))
        return self.labels[0] if relative and self.labels else None

    @cached_property
    def coefficients(self) -> Coefficients | None:
        if self.model is None:
            return None
        model, findings, encoding = self.model, self.findings, self.model._encoding
        parts = [model.weight] if model.bias is None else [model.weight, model.bias[:, None]]
        values = in_own_units(torch.cat(parts, dim=1).double().numpy().T, encoding)
        labels = self.labels if values.shape[1] == len(self.labels) else None
        if labels and self.reference is not None:
            values, labels = values[:, 1:] - values[:, :1], labels[1:]
        names = list(encoding.names)
        units = np.ones(encoding.width) if encoding.factors is None else 1 / encoding.factors
        if findings and findings.spreads and len(findings.spreads) == encoding.width:
            units = np.array(findings.spreads)
        if len(values) > encoding.width:
            names, units = ["intercept", *names], np.append(0, units)
        errors = freedom = None
        if findings and findings.standard_errors:
            if [len(row) for row in findings.standard_errors] != [values.shape[1]] * len(values):
                raise InputError(f"{self.folder}: {NAME} and model.pt are not of one dsagd run")
            errors, freedom = np.array(findings.standard_errors), findings.degrees_of_freedom
        odds = self.reference is not None
        return Coefficients(names, labels, values, units, odds, errors, freedom)

    @property
    def why_no_errors(self) -> str:
        return self.findings.why_no_errors if self.findings else f"the run has no {NAME}"


def as_json(report: Report) -> Iterator[str]:
    """In pieces, with a line for each coefficient, as there may be millions."""
    summary, findings, (l2, l1) = report.summary, report.findings, report.penalties
    classes = None if report.model is None else report.model.classes
    sources = findings.sources if findings else []
    head = {
        "format_version": JSON_VERSION,
        "status": summary.status,
        "message": summary.message,
        "method": summary.chosen.method,
        "loss": summary.chosen.loss,
        "l2": l2,
        "l1": l1,
        "classes": None if classes is None else classes.tolist(),
        "notes": findings.notes if findings else [],
        "proof": {
            "objective": summary.objective,
            "gap_bound": summary.gap_bound,
            "accuracy": findings.accuracy if findings else report.settings.stop.accuracy,
            "iteration": summary.iteration,
            "rounds": summary.rounds,
            "total_rounds": summary.total_rounds,
            "total_bytes": summary.total_bytes,
            "sites": summary.sites or None,
            "absent": summary.absent or None,
        },
        "train": asdict(findings.train) if findings else None,
        "test": _test_scores(report),
        "agents": [
            {"agent": agent, "source": sources[agent] if agent < len(sources) else None}
            | {name: value for name, value in vars(scores).items() if name != "confusion"}
            for agent, scores in enumerate(findings.agents if findings else [])
        ],
        "why_no_standard_errors": report.why_no_errors or None,
    }
    yield json.dumps(_finite(head), indent=2).removesuffix("\n}") + ',\n  "coefficients": ['
    coefficients, separator = report.coefficients, "\n    "
    labels = dict(zip(report.labels, [] if classes is None else classes.tolist(), strict=True))
    for start in range(0, coefficients.values.size if coefficients else 0, _CHUNK):
        assert coefficients is not None
        for row in coefficients.rows(
            np.arange(start, min(start + _CHUNK, coefficients.values.size))
        ):
            entry = {
                "name": row.name,
                **({} if row.label is None else {"class": labels[row.label]}),
                "value": row.value,
                "standard_error": row.standard_error,
                "confidence_interval": None if row.low is None else [row.low, row.high],
                "p_value": row.p_value,
                "odds_ratio": _finite(row.odds_ratio),
                "odds_ratio_interval": None
                if row.odds_low is None
                else _finite([row.odds_low, row.odds_high]),
            }
            yield separator + json.dumps(entry)
            separator = ",\n    "
    yield "\n  ]\n}\n"


def _test_scores(report: Report) -> dict[str, Any] | None:
    summary, findings = report.summary, report.findings
    if findings:
        return asdict(findings.test) if findings.test else None
    known = {"accuracy": summary.test_accuracy, "rmse": summary.test_rmse}
    return known if any(value is not None for value in known.values()) else None


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
