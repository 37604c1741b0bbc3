"""Checkpoints: a file for each process, holding its agents by number, so any packing can resume."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.errors import DsagdError, InputError
from dsagd.files import atomic_write, writing
from dsagd.gossip.world import World
from dsagd.runs.folder import SET_ASIDE, RunFolder
from dsagd.runs.plain import from_plain, to_plain
from dsagd.runs.tensor_files import DamagedError, load_tensors, require_known_version, save_tensors

FORMAT_VERSION = 2
"""2 may hold NumPy values, the ledger's counts and the gossip's own state."""
_NAME = re.compile(r"(\d+)-rank\d+of\d+\.pt")
_MARKER = "complete"
"""Exists once some checkpoint has been written by every process."""


@dataclass(frozen=True)
class Snapshot:
    iteration: int
    numbers: dict[str, Any]
    """JSON values, the same in every process; and under "method", whatever that saves."""
    shared: dict[str, Tensor]
    """Tensors that are the same in every process."""
    per_agent: dict[str, Tensor]
    per_row: dict[str, Tensor]


class Checkpoints:
    def __init__(
        self,
        folder: RunFolder,
        world: World,
        block: NDArray[np.int64],
        sizes: NDArray[np.int64],
        identity: Mapping[str, str],
    ) -> None:
        """`identity` has digests of what the settings only name, such as the data."""
        self._folder, self._path = folder, folder.path / "checkpoints"
        self._world, self._block, self._sizes = world, block.tolist(), sizes
        self._identity = dict(identity)
        self._newest: int | None = None
        self._damaged: list[str] = []

    def save(self, snapshot: Snapshot) -> None:
        """Keeps this checkpoint and the one before, to fall back on."""
        if snapshot.iteration == self._newest:
            return
        content = {
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
            "agents": self._block,
            **vars(snapshot),
        }
        with self._world.together():
            content["numbers"] = {key: to_plain(v, key) for key, v in snapshot.numbers.items()}
            save_tensors(self._own_file(snapshot.iteration), content)
        self._world.settle()  # nothing is removed before every process has written
        with self._world.together():
            if self._folder.is_keeper:
                self._tidy(keep=(snapshot.iteration, self._newest))
        self._world.settle()
        self._newest = snapshot.iteration

    def load(self, warn: Callable[[str], None]) -> Snapshot | None:
        """The newest iteration that every agent has whole. Later files are set aside.

        A run that has had a checkpoint is refused, untouched, rather than started again.
        """
        world, snapshot = self._world, None
        found: list[int] = []
        with world.together():
            found = list(self._files())
        candidates = sorted({n for part in world.share(found) for n in part}, reverse=True)
        for iteration in candidates:
            with world.together():
                snapshot = self._assemble(iteration)
            if all(world.share(snapshot is not None)):
                break
            snapshot = None
        reports = world.share([self._damaged, (self._path / _MARKER).exists()])
        damaged = sorted({name for names, _ in reports for name in names})
        if snapshot is None and (damaged or any(was_complete for _, was_complete in reports)):
            raise self._nothing_whole(damaged)
        for name in damaged:
            warn(f"skipping the damaged checkpoint {name}")
        self._newest = newest = snapshot.iteration if snapshot else None
        later = [n for n in candidates if newest is None or n > newest]
        if later:
            warn(
                f"not every agent has a checkpoint of iteration {later[0]:,}; "
                f"its files go to {self._folder.path / SET_ASIDE}"
            )
            with world.together():
                files = self._files()
                self._folder.set_aside(path for n in later for path in files.get(n, []))
            world.settle()
        if snapshot is None:
            return None
        # Files of different attempts may differ in their timings, and in rounding.
        common = world.announce({k: v for k, v in snapshot.numbers.items() if k != "method"})
        return replace(snapshot, numbers=from_plain(snapshot.numbers | common))

    def _nothing_whole(self, damaged: list[str]) -> InputError:
        cause = f" ({', '.join(damaged)}: damaged)" if damaged else ""
        return InputError(
            f"{self._path} lacks a checkpoint of some agent that now runs here{cause}. Copy "
            "the missing files into it, or remove it on every host to start again."
        )

    def _own_file(self, iteration: int) -> Path:
        return self._path / f"{iteration:09d}-rank{self._world.rank}of{self._world.size}.pt"

    def _files(self) -> dict[int, list[Path]]:
        files: dict[int, list[Path]] = {}
        try:
            paths = sorted(self._path.iterdir())
        except OSError as error:
            raise DsagdError(f"cannot read {self._path}: {error.strerror}") from error
        for path in paths:
            if match := _NAME.fullmatch(path.name):
                files.setdefault(int(match[1]), []).append(path)
        return files

    def _tidy(self, keep: tuple[int | None, ...]) -> None:
        if not (self._path / _MARKER).exists():
            with atomic_write(self._path / _MARKER):
                pass
        with writing(self._path):
            for path in [p for n, paths in self._files().items() if n not in keep for p in paths]:
                path.unlink(missing_ok=True)

    def _assemble(self, iteration: int) -> Snapshot | None:
        """This process's agents, from whichever files hold them."""
        wanted, own = set(self._block), self._own_file(iteration)
        pieces: dict[int, dict[str, dict[str, Tensor]]] = {}
        for path in sorted(self._files().get(iteration, []), key=lambda path: path != own):
            content = self._read(path)
            if content is None:
                continue
            # A method may also save a tensor that has no row for each agent, such as a counter.
            tensors, count = content["per_agent"], (len(content["agents"]),)
            whole = {k: tensors.pop(k) for k in list(tensors) if tensors[k].shape[:1] != count}
            ends = np.cumsum(self._sizes[content["agents"]]).tolist()
            for place, agent in enumerate(content["agents"]):
                if agent in wanted:
                    rows = slice(ends[place] - int(self._sizes[agent]), ends[place])
                    pieces[agent] = {
                        "per_agent": {
                            k: t[place : place + 1] for k, t in content["per_agent"].items()
                        },
                        "per_row": {k: t[rows] for k, t in content["per_row"].items()},
                    }
            if len(pieces) == len(wanted):
                joined = {
                    kind: {
                        k: torch.cat([pieces[a][kind][k] for a in self._block])
                        for k in content[kind]
                    }
                    for kind in ("per_agent", "per_row")
                }
                joined["per_agent"] |= whole
                return Snapshot(iteration, content["numbers"], content["shared"], **joined)
        return None

    def _read(self, path: Path) -> dict[str, Any] | None:
        try:
            content = load_tensors(path)
        except DamagedError:
            content = None
        except InputError as error:
            # Not an `InputError`, so that a launcher may try again: the file may well be whole.
            raise DsagdError(f"cannot read {error}; nothing was changed") from error
        if not isinstance(content, dict) or "format_version" not in content:
            self._damaged.append(path.name)
            return None
        require_known_version(path, content["format_version"], FORMAT_VERSION)
        for what, digest in self._identity.items():
            if content["identity"].get(what, digest) != digest:
                raise InputError(
                    f"output: {what} has changed since the run in {self._path.parent} was saved; "
                    "choose another folder, or remove that one"
                )
        return content
