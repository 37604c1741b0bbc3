"""One progress bar on a terminal, and plain lines anywhere else."""

import sys
from time import monotonic
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

from dsagd.escaping import printable
from dsagd.runs.metrics import Metrics
from dsagd.trainer.reporter import Reporter

_LINE_SECONDS = 2.0


class Display(Reporter):
    """Writes to standard error. With `speaks` false, as on all ranks but one, it is silent."""

    def __init__(self, speaks: bool = True) -> None:
        self._speaks, self._printed = speaks, monotonic()
        self._bar: Progress | None = None
        self._task: TaskID | None = None
        if speaks and sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(bar_width=16),
                TaskProgressColumn(),
                TimeElapsedColumn(),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True, highlight=False),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
            )

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, text: str, done: float) -> None:
        text = printable(text)
        if self._bar:
            if self._task is None:
                self._task = self._bar.add_task(text, total=1.001)  # never "finished": it is reused
            self._bar.update(self._task, description=text, completed=done)
        elif monotonic() - self._printed > _LINE_SECONDS:
            self._printed = monotonic()
            self.inform(f"{done:4.0%}  {text}")

    def loading(self, task: str, done: float) -> None:
        self.show(task, done)

    def warn(self, message: str) -> None:
        self.inform(f"warning: {message}")

    def inform(self, message: str) -> None:
        message = printable(message, lines=True)
        if self._bar:
            self._bar.console.print(message, markup=False, emoji=False, soft_wrap=True)
        elif self._speaks:
            print(message, file=sys.stderr, flush=True)

    def advance(self, iteration: int, done: float, latest: Metrics) -> None:
        figures = f"objective {latest.objective:.6f}  gap <= {latest.gap_bound:.1e}"
        self.show(f"iteration {iteration:,}  {figures}", done)
