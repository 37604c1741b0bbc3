"""What a site keeps from one view to the next, and from one launch to the next."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from pydantic import Field, ValidationError

from dsagd.files import atomic_write
from dsagd.links.grpc_wire import Form
from dsagd.runs.folder import RunFolder
from dsagd.runs.journal import Journal
from dsagd.runs.metrics import Metrics
from dsagd.runs.report.findings import NAME as FINDINGS
from dsagd.sites.start import Start
from dsagd.sites.study import Study
from dsagd.topology.picture import draw
from dsagd.topology.schedule import Schedule
from dsagd.trainer.results import Results

_RESULTS = ("model.pt", "encoding.pt", "summary.json", FINDINGS)
_OUTDATED = "other rows"
_RUNNING_TOTALS = (
    *("rounds", "total_rounds", "bytes_sent", "total_bytes", "samples_per_agent"),
    *("train_seconds", "gradient_seconds", "gossip_seconds"),
)


class _Stored(Form):
    format_version: Literal[1] = 1
    start: Start | None = None
    converged_on: str | None = None
    """The task, if the folder's results are `converged`."""
    digests: dict[str, str] = Field(default_factory=dict)
    """Of each site's rows, as the results found them."""
    result_at: int | None = None
    """The iteration that they are of."""


class Notebook:
    """One history of metrics for all views, the best warm start, and the results."""

    def __init__(
        self, folder: RunFolder, study: Study, task: str, warn: Callable[[str], None]
    ) -> None:
        """`task` is a digest of the settings and this site's rows."""
        self.folder, self._study, self._task = folder, study, task
        self._path, self._stored = folder.path / "checkpoints" / "site.json", _Stored()
        try:
            with suppress(FileNotFoundError):
                self._stored = _Stored.model_validate_json(self._path.read_bytes())
        except (OSError, ValidationError):
            warn(f"skipping {self._path}, which is damaged or from a newer dsagd")
        self.start = self._stored.start
        self._before: Metrics | None = None
        self._digests: dict[str, str] = {}
        folder.begin(study.settings)
        self._journal = self._open(before=2**62)

    @property
    def is_converged(self) -> bool:
        return self._stored.converged_on == self._task and self.has_model

    @property
    def is_outdated(self) -> bool:
        return self._stored.converged_on == _OUTDATED

    def meet(self, digests: dict[str, str]) -> None:
        """The rows of the sites that are present. Results from other rows stop counting."""
        self._digests, known = digests, self._stored.digests
        if self._stored.converged_on and not digests.items() <= known.items():
            self._stored = self._stored.model_copy(update={"converged_on": _OUTDATED})

    @property
    def has_model(self) -> bool:
        return all((self.folder.path / name).is_file() for name in _RESULTS)

    @property
    def history(self) -> list[Metrics]:
        return list(self._journal.history)

    def turn_page(self, event: str) -> None:
        """A new view's counters start from zero; the history's run on."""
        self._before = self._journal.history[-1] if self._journal.history else None
        self.note(0, event)

    def record(self, metrics: Metrics) -> None:
        totals = {
            name: (getattr(metrics, name) or 0) + (getattr(self._before, name, None) or 0)
            for name in _RUNNING_TOTALS
        }
        self._journal.record(replace(metrics, iteration=self._step(metrics.iteration), **totals))

    def note(self, iteration: int, event: str) -> None:
        self._journal.note(self._step(iteration), event)

    def save(self) -> None:
        self._journal.flush(durable=True)
        with atomic_write(self._path) as file:
            file.write(
                self._stored.model_copy(update={"start": self.start}).model_dump_json().encode()
            )

    def write(self, results: Results, history: list[Metrics], present: set[int]) -> None:
        if self._stored.converged_on and results.status != "converged":
            self.folder.set_aside(self.folder.path / name for name in _RESULTS)
        self._stored = _Stored()
        self.save()
        names = self._study.names
        absent = names(set(range(self._study.size)) - present)
        extra = {"sites": names(present) if results.model else [], "absent": absent}
        results.write(self.folder, history, extra)
        self._stored = _Stored(
            converged_on=self._task if results.status == "converged" else None,
            digests=self._digests,
            result_at=history[-1].iteration if history and results.model else None,
        )
        self.save()

    def close(self) -> None:
        """The history ends where the results do. What followed was work for other sites' sake."""
        self._journal.close()
        last, lines = self._stored.result_at, self._journal.history
        if last is not None and lines and lines[-1].iteration > last:
            self._open(before=last + 1).close()

    def _open(self, before: int) -> Journal:
        journal, study = Journal(self.folder, before), self._study
        graph = Schedule.from_graphs([study.links], study.size)
        journal.open(study.settings, lambda: draw(graph), [])
        return journal

    def _step(self, iteration: int) -> int:
        return iteration + (self._before.iteration + 1 if self._before else 0)
