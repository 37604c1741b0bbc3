"""The run folder: who may write to it, and its settings and results.

Hosts may share one folder or each have their own. In every distinct folder one process, its
keeper, holds the lock and writes everything but the other processes' checkpoints.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from torch import Tensor

from dsagd.config.loading import load_settings, read_config
from dsagd.config.notation import dump
from dsagd.config.references import verbatim
from dsagd.config.settings import Settings, flatten
from dsagd.errors import DsagdError, InputError
from dsagd.files import PARTIAL_SUFFIX, RUN_FILES, RUN_HEADER, atomic_write, run_format, writing
from dsagd.gossip.world import World
from dsagd.runs.model import Model
from dsagd.runs.tensor_files import require_known_version, save_tensors
from dsagd.text import read_text

FORMAT_VERSION = 2
"""2 escapes `${` in config.yaml, and has more settings and metrics."""
SET_ASIDE = "set_aside"
_MODEL_FILES = ("model.pt", "encoding.pt")
_OWN_NAMES = (*RUN_FILES, "model.pt", "agents.pt")
_PARTIALS = f".*{PARTIAL_SUFFIX}"
_LOCK_SECONDS = 3.0
"""After a restart, the last attempt's keeper may still be on its way out."""


@dataclass(frozen=True)
class RunFolder:
    path: Path
    is_keeper: bool

    def begin(self, settings: Settings) -> None:
        """Record the settings, once nothing is left that could refuse the run."""
        if self.is_keeper:
            with atomic_write(self.path / "config.yaml") as file:
                file.write((RUN_HEADER.format(FORMAT_VERSION) + settings_yaml(settings)).encode())

    def save_results(
        self, model: Model | None, agents: Tensor | None, summary: Mapping[str, Any]
    ) -> None:
        """What an earlier ending left, and this one does not replace, is set aside."""
        if agents is not None:
            save_tensors(self.path / "agents.pt", agents)
        if self.is_keeper:
            stale = (() if model else _MODEL_FILES) + (("agents.pt",) if agents is None else ())
            self.set_aside(self.path / name for name in stale)
            if model:
                model.save(self.path)
            with atomic_write(self.path / "summary.json") as file:
                file.write(json.dumps(summary, indent=2).encode() + b"\n")

    def start_anew(self, warn: Callable[[str], None]) -> None:
        """The user has removed the checkpoints, which need not mean the old results too."""
        if self.is_keeper and (self.path / "model.pt").exists():
            warn(f"there is no checkpoint, so the old results go to {self.path / SET_ASIDE}")
            names = (*_MODEL_FILES, "agents.pt", "summary.json", "metrics.jsonl")
            self.set_aside(self.path / name for name in names)

    def set_aside(self, paths: Iterable[Path]) -> None:
        """Move files that no longer describe the run to where nothing reads or deletes them."""
        for path in paths:
            if self.is_keeper and os.path.lexists(path):
                with writing(self.path / SET_ASIDE):
                    (self.path / SET_ASIDE).mkdir(exist_ok=True)
                    path.replace(self.path / SET_ASIDE / path.name)


def settings_yaml(settings: Settings) -> str:
    """Without `output`, so that training from this text repeats the run instead of resuming it."""
    return dump(verbatim(settings.model_dump(exclude={"output"})))


def read_settings(folder: Path) -> Settings:
    version = run_format(folder)
    if version is None:
        if os.path.isfile(folder / "config.yaml"):
            read_text(folder / "config.yaml")  # if it cannot be read, this says why
        raise InputError(f"{folder} is not a run folder: it has no config.yaml written by dsagd")
    require_known_version(folder, version, FORMAT_VERSION)
    return load_settings(read_config(folder / "config.yaml", find_files=False))


def read_summary(folder: Path) -> dict[str, Any]:
    with stored_json(folder / "summary.json", FORMAT_VERSION) as summary:
        return summary


@contextmanager
def stored_json(path: Path, newest: int) -> Iterator[dict[str, Any]]:
    """A versioned JSON file. A key or a type that the block finds wrong counts as damage too."""
    try:
        content = dict(json.loads(read_text(path)))
        require_known_version(path, content["format_version"], newest)
        yield content
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path}: the file is damaged") from error


@contextmanager
def claim_folder(path: Path, settings: Settings, world: World) -> Iterator[RunFolder]:
    """Lock the folder for this job, unless it holds another run or another job is using it.

    A run that is there already stays as it is until `begin`.
    """
    lock, is_keeper = FileLock(path / ".lock"), False
    try:
        # Rank 0 goes first, so that the others can tell its folder from one of their own.
        for my_turn in (world.rank == 0, world.rank > 0):
            with world.together():
                if my_turn and _job_in(path) != world.job:
                    is_keeper = _take(path, lock, settings, world)
            world.settle()
        folder = RunFolder(path, is_keeper)
        with world.together():
            if _job_in(path) != world.job:
                raise InputError(f"output: another job is writing to {path}")
            if is_keeper:
                _prepare(folder, settings)
        world.settle()
        yield folder
    finally:
        lock.release()


def _job_in(path: Path) -> str | None:
    try:
        return (path / ".job").read_text()
    except OSError:
        return None


def _take(path: Path, lock: Any, settings: Settings, world: World) -> bool:
    _require_same_run(path, settings)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0 if world.rank else _LOCK_SECONDS)
    except Timeout:
        return False
    except OSError as error:
        raise InputError(f"output: cannot use {path}: {error.strerror}") from error
    _require_same_run(path, settings)  # another job may have come and gone while we waited
    with writing(path / ".job"):
        (path / ".job").write_text(world.job)
    return True


def _require_same_run(path: Path, settings: Settings) -> None:
    if not any(os.path.lexists(path / name) for name in _OWN_NAMES):
        return
    try:
        stored = read_settings(path)
    except DsagdError as error:
        raise InputError(f"output: {error}; choose another folder") from error
    if not _holds_work(path):
        return  # its settings were corrected before anything was trained
    theirs, ours = (flatten(each.model_dump()) for each in (stored, settings))
    for key in {**stored.identity(), **settings.identity()}:
        if theirs.get(key) != ours.get(key):
            raise InputError(
                f"output: {path} holds a run with {key}={theirs.get(key)}, not {ours.get(key)}; "
                "choose another folder, or remove that one"
            )


def _holds_work(path: Path) -> bool:
    metrics = path / "metrics.jsonl"
    return any(path.rglob("*.pt")) or (metrics.is_file() and metrics.stat().st_size > 0)


def _prepare(folder: RunFolder, settings: Settings) -> None:
    path = folder.path
    if not os.path.lexists(path / "config.yaml"):
        folder.begin(settings)  # first, since it is what makes the folder a run's
    with writing(path):
        (path / "checkpoints").mkdir(exist_ok=True)
        for partial in (*path.glob(_PARTIALS), *(path / "checkpoints").glob(_PARTIALS)):
            partial.unlink(missing_ok=True)
