"""The run folder: who may write to it, and its settings and results.

Hosts may share one folder or each have their own. In every distinct folder one process, its
keeper, holds the lock and writes everything but the other processes' checkpoints.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf
from torch import Tensor

from dsagd.config.loading import load_settings, read_config
from dsagd.config.settings import Settings, flatten
from dsagd.errors import DsagdError, InputError
from dsagd.files import PARTIAL_SUFFIX, atomic_write, writing
from dsagd.gossip.world import World
from dsagd.runs.model import Model
from dsagd.runs.tensor_files import require_known_version, save_tensors
from dsagd.text import read_text

FORMAT_VERSION = 1
_HEADER = "# dsagd run folder, format {}\n"
_OWN_NAMES = (
    "config.yaml",
    "metrics.jsonl",
    "summary.json",
    "model.pt",
    "agents.pt",
    "checkpoints",
)
_LOCK_SECONDS = 3.0
"""After a restart, the last attempt's keeper may still be on its way out."""


@dataclass(frozen=True)
class RunFolder:
    path: Path
    is_keeper: bool

    def save_results(
        self, model: Model | None, agents: Tensor | None, summary: Mapping[str, Any]
    ) -> None:
        if agents is not None:
            save_tensors(self.path / "agents.pt", agents)
        if self.is_keeper:
            if model:
                model.save(self.path)
            with atomic_write(self.path / "summary.json") as file:
                file.write(json.dumps(summary, indent=2).encode() + b"\n")


def settings_yaml(settings: Settings) -> str:
    """Without `output`, so that training from this text repeats the run instead of resuming it."""
    return str(OmegaConf.to_yaml(settings.model_dump(exclude={"output"})))


def read_settings(folder: Path) -> Settings:
    path = folder / "config.yaml"
    header = re.match(_HEADER.format(r"(\d+)"), read_text(path)) if path.is_file() else None
    if not header:
        raise InputError(f"{folder} is not a run folder: it has no config.yaml written by dsagd")
    require_known_version(folder, int(header[1]), FORMAT_VERSION)
    return load_settings(read_config(path, find_files=False))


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
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: the file is damaged") from error


@contextmanager
def claim_folder(path: Path, settings: Settings, world: World) -> Iterator[RunFolder]:
    """Lock the folder for this job, unless it holds another run or another job is using it."""
    lock, is_keeper = FileLock(path / ".lock"), False
    try:
        # Rank 0 goes first, so that the others can tell its folder from one of their own.
        for my_turn in (world.rank == 0, world.rank > 0):
            with world.together():
                if my_turn and _job_in(path) != world.job:
                    is_keeper = _take(path, lock, settings, world)
        with world.together():
            if _job_in(path) != world.job:
                raise InputError(f"output: another job is writing to {path}")
            if is_keeper:
                _prepare(path, settings)
        yield RunFolder(path, is_keeper)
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
    theirs, ours = (flatten(each.model_dump()) for each in (stored, settings))
    for key in {**stored.identity(), **settings.identity()}:
        if theirs[key] != ours[key]:
            raise InputError(
                f"output: {path} holds a run with {key}={theirs[key]}, not {ours[key]}; "
                "choose another folder, or remove that one"
            )


def _prepare(path: Path, settings: Settings) -> None:
    with writing(path):
        (path / "checkpoints").mkdir(exist_ok=True)
        for folder in (path, path / "checkpoints"):
            for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
                partial.unlink(missing_ok=True)
    with atomic_write(path / "config.yaml") as file:
        file.write((_HEADER.format(FORMAT_VERSION) + settings_yaml(settings)).encode())
