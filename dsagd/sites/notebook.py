"""What a site keeps from one view to the next, and from one launch to the next."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from pydantic import ValidationError

from dsagd.files import atomic_write
from dsagd.links.grpc_wire import Form
from dsagd.runs.folder import RunFolder
from dsagd.runs.journal import Journal
from dsagd.runs.metrics import Metrics
from dsagd.sites.start import Start

_RUNNING_TOTALS = (
    "rounds",
    "total_rounds",
    "bytes_sent",
    "total_bytes",
    "samples_per_agent",
    "train_seconds",
    "gradient_seconds",
    "gossip_seconds",
)


class _Stored(Form):
    format_version: Literal[1]
    start: Start | None
    converged_on: str | None


class Notebook:
    """One history of metrics for all views, the best warm start, and whether the work is done."""

    def __init__(self, folder: RunFolder, warn: Callable[[str], None]) -> None:
        self.folder, self._path = folder, folder.path / "checkpoints" / "site.json"
        self.journal = Journal(folder, resumed_at=2**62)
        self.start: Start | None = None
        self.converged_on: str | None = None
        """A digest of the study and this site's rows, if the folder has the model of all sites."""
        self._before: Metrics | None = None
        try:
            with suppress(FileNotFoundError):
                stored = _Stored.model_validate_json(self._path.read_bytes())
                self.start, self.converged_on = stored.start, stored.converged_on
        except (OSError, ValidationError):
            warn(f"skipping {self._path}, which is damaged or from a newer dsagd")

    def is_done(self, task: str) -> bool:
        files = ("model.pt", "summary.json")
        return self.converged_on == task and all((self.folder.path / f).is_file() for f in files)

    def turn_page(self, event: str) -> None:
        """A new view's counters start from zero; the history's run on."""
        self._before = self.journal.history[-1] if self.journal.history else None
        self.note(0, event)

    def record(self, metrics: Metrics) -> None:
        totals = {
            name: (getattr(metrics, name) or 0) + (getattr(self._before, name, None) or 0)
            for name in _RUNNING_TOTALS
        }
        self.journal.record(replace(metrics, iteration=self._step(metrics.iteration), **totals))

    def note(self, iteration: int, event: str) -> None:
        self.journal.note(self._step(iteration), event)

    def save(self) -> None:
        self.journal.flush(durable=True)
        stored = _Stored(format_version=1, start=self.start, converged_on=self.converged_on)
        with atomic_write(self._path) as file:
            file.write(stored.model_dump_json().encode())

    def _step(self, iteration: int) -> int:
        return iteration + (self._before.iteration + 1 if self._before else 0)
