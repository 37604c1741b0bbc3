"""findings.json: what only the rows can tell, kept at the end of a run for its report."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from dsagd.files import atomic_write
from dsagd.problems.scoring import Scores
from dsagd.runs.folder import stored_json

FORMAT_VERSION = 1
NAME = "findings.json"


@dataclass(frozen=True)
class Findings:
    l2: float
    l1: float
    train: Scores
    agents: list[Scores]
    """The one model, on each agent's own rows."""
    sources: list[str] = field(default_factory=list)
    """Each agent's file or site, where it has its own."""
    test: Scores | None = None
    accuracy: float | None = None
    """The number that `stop.accuracy` stood for."""
    weighted: bool = False
    notes: list[str] = field(default_factory=list)
    """What was read and decided."""
    spreads: list[float] | None = None
    """Each feature's standard deviation, in its own units; not of sites, or of very many."""
    standard_errors: list[list[float]] | None = None
    """Laid out as `Coefficients.values`."""
    degrees_of_freedom: int | None = None
    """Of Student's t for least squares; other losses use the normal distribution."""
    why_no_errors: str = ""


_ADAPTER = TypeAdapter(Findings)


def write_findings(folder: Path, findings: Findings, iteration: int) -> None:
    content = _ADAPTER.dump_python(findings, exclude_none=True)
    stored = {"format_version": FORMAT_VERSION, "iteration": iteration, **content}
    with atomic_write(folder / NAME) as file:
        file.write(json.dumps(stored, separators=(",", ":")).encode() + b"\n")


def read_findings(folder: Path, iteration: int) -> Findings | None:
    """None if the run has none, as in 0.1.0, or if they are of an earlier model."""
    if not (folder / NAME).is_file():
        return None
    with stored_json(folder / NAME, FORMAT_VERSION) as stored:
        return _ADAPTER.validate_python(stored) if stored["iteration"] == iteration else None
