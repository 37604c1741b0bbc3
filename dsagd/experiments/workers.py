"""Running many one-process jobs side by side, each on one core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from pathlib import Path
from typing import TypeVar

import torch

from dsagd.config.settings import Settings
from dsagd.errors import DsagdError
from dsagd.gossip.world import World
from dsagd.methods.base import Tuning
from dsagd.runs.folder import read_settings, read_summary
from dsagd.trainer.inputs import Supplied, load_inputs
from dsagd.trainer.job import set_up
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.run import run

T = TypeVar("T")
Named = tuple[str, Settings]


class _Quiet(Reporter):
    """The guard's events are in each run's summary."""

    def warn(self, message: str) -> None:
        pass


def train_one(settings: Settings) -> str:
    return run(settings, "", World(), Supplied(), _Quiet()).status


@torch.inference_mode()
def first_tuning(settings: Settings) -> Tuning:
    return set_up(load_inputs(settings, World(), Supplied(), _Quiet())).plan.first


def is_done(settings: Settings) -> bool:
    folder = Path(settings.output or "")
    try:
        stored, status = read_settings(folder), read_summary(folder)["status"]
    except DsagdError:
        return False
    # A continuation that was cut short has its new settings beside the old summary.
    if (folder / "config.yaml").stat().st_mtime > (folder / "summary.json").stat().st_mtime:
        return False
    return status != "interrupted" and (stored.stop, stored.log) == (settings.stop, settings.log)


class Workers:
    def __init__(self, count: int | None, progress: Callable[[str, float], None]) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(count or cores, context, initializer=_start_worker)
        self._progress = progress

    def map(self, task: str, work: Callable[[Settings], T], jobs: Sequence[Named]) -> list[T]:
        futures = {self._pool.submit(work, settings): name for name, settings in jobs}
        self._progress(f"{task}: 0 of {len(jobs)}", 0.0)
        for count, future in enumerate(as_completed(futures), 1):
            try:
                future.result()
            except DsagdError as error:
                raise type(error)(f"variant {futures[future]}: {error}") from None
            except BrokenProcessPool:
                raise DsagdError("a worker was killed; if memory ran out, lower --jobs") from None
            self._progress(f"{task}: {count} of {len(jobs)}", count / len(jobs))
        return [future.result() for future in futures]

    def close(self) -> None:
        """A run that is cut short resumes from its last checkpoint."""
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.terminate()
        self._pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    torch.set_num_threads(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
