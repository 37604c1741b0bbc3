"""`dsagd train`"""

import signal
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING

from rich.filesize import decimal

from dsagd.cli.launch import in_job
from dsagd.config.settings import Settings
from dsagd.escaping import printable

# These import torch, which must wait until the settings have been read.
if TYPE_CHECKING:
    from dsagd.gossip.world import World
    from dsagd.trainer.run import Result

_ECHO_SECONDS = 3.0
"""A launcher passes on a signal that its workers may have had already."""


class _Signals:
    """Turns SIGTERM and Ctrl-C into a flag, so that the run can save before it stops."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._since = 0.0

    def watch(self) -> Callable[[], bool]:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note)
        return lambda: self.number is not None

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.number is None:
            self.number, self._since = number, time.monotonic()
        elif time.monotonic() > self._since + _ECHO_SECONDS:  # the user will not wait
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


def train_command(arguments: list[str]) -> int:
    return in_job(arguments, train_and_tell)


def train_and_tell(
    settings: Settings, name: str, world: "World", closing: Callable[["Result"], str] | None = None
) -> int:
    """Train with a progress display, print what `closing` makes of it, and return the status."""
    from dsagd.cli.display import Display
    from dsagd.trainer.inputs import Supplied
    from dsagd.trainer.run import run

    signals = _Signals()
    with Display(speaks=world.local_rank == 0) as display:
        result = run(settings, name, world, Supplied(), display, signals.watch)
    if world.local_rank == 0:
        print(printable((closing or _closing_summary)(result), lines=True), flush=True)
        if result.message:
            kind = {"diverged": "error: diverged: ", "finished": "warning: "}.get(result.status, "")
            print(kind + printable(result.message, lines=True), file=sys.stderr, flush=True)
    if result.status == "interrupted":
        return 128 + (signals.number or signal.SIGTERM)
    return int(result.status == "diverged")


def _closing_summary(result: "Result") -> str:
    if result.status == "diverged" or not result.history:
        return f"{result.status}; the metrics are in {result.folder}"
    last = result.history[-1]
    rows = {
        "objective": f"{last.objective:.10g}",
        "gap bound": f"{last.gap_bound:.2e}",
        "consensus error": f"{last.consensus_error:.2e}",
        "test accuracy": None if last.test_accuracy is None else f"{last.test_accuracy:.2%}",
        "test AUC": None if last.test_auc is None else f"{last.test_auc:.4f}",
        "test log loss": None if last.test_log_loss is None else f"{last.test_log_loss:.4g}",
        "test RMSE": None if last.test_rmse is None else f"{last.test_rmse:.6g}",
        "cost": f"{last.rounds:,} rounds, {last.samples_per_agent:,.0f} samples per agent, "
        f"{decimal(last.bytes_sent)} sent",
        "with set-up": None
        if last.total_rounds is None or last.total_bytes is None
        else f"{last.total_rounds:,} rounds, {decimal(last.total_bytes)} sent, checks included",
        "results": str(result.folder),
    }
    title = f"{result.status} at iteration {last.iteration:,} ({last.train_seconds:.2f} s in steps)"
    return "\n".join([title, *(f"  {name:<16}{text}" for name, text in rows.items() if text)])
