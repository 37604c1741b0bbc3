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

from dsagd.errors import InputError
from dsagd.files import atomic_write, writing
from dsagd.gossip.world import World
from dsagd.runs.folder import RunFolder
from dsagd.runs.tensor_files import load_tensors, require_known_version, save_tensors

FORMAT_VERSION = 1
_NAME = re.compile(r"(\d+)-rank\d+of\d+\.pt")
_MARKER = "complete"
"""Exists once some checkpoint has been written by every process."""


@dataclass(frozen=True)
class Snapshot:
    iteration: int
    numbers: dict[str, Any]
    """JSON values, the same in every process."""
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
        self._path, self._is_keeper = folder.path / "checkpoints", folder.is_keeper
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
            save_tensors(self._own_file(snapshot.iteration), content)
        with self._world.together():
            if self._is_keeper and not (self._path / _MARKER).exists():
                with atomic_write(self._path / _MARKER):
                    pass
            self._remove(lambda iteration: iteration not in (snapshot.iteration, self._newest))
        self._newest = snapshot.iteration

    def load(self, warn: Callable[[str], None]) -> Snapshot | None:
        """The newest iteration that every agent has whole."""
        world, snapshot = self._world, None
        candidates = {n for part in world.share(list(self._files())) for n in part}
        for iteration in sorted(candidates, reverse=True):
            with world.together():
                snapshot = self._assemble(iteration)
            if all(world.share(snapshot is not None)):
                break
            snapshot = None
        damaged = sorted({name for part in world.share(self._damaged) for name in part})
        for name in damaged:
            warn(f"skipping the damaged checkpoint {name}")
        if snapshot is None and not damaged:
            self._require_nothing_lost()
        self._newest = snapshot.iteration if snapshot else None
        with world.together():
            self._remove(lambda iteration: self._newest is None or iteration > self._newest)
        if snapshot is None:
            return None
        # Files of different attempts may differ in their timings, and in rounding.
        return replace(snapshot, numbers=world.announce(snapshot.numbers))

    def _require_nothing_lost(self) -> None:
        """Starting afresh would delete the files of the hosts that still have theirs."""
        if any(self._world.share((self._path / _MARKER).exists() and bool(self._files()))):
            raise InputError(
                f"{self._path} has checkpoints, but not of every agent where it now runs. Copy "
                "the other hosts' files into it, or remove it on every host to start again."
            )

    def _own_file(self, iteration: int) -> Path:
        return self._path / f"{iteration:09d}-rank{self._world.rank}of{self._world.size}.pt"

    def _files(self) -> dict[int, list[Path]]:
        files: dict[int, list[Path]] = {}
        for path in sorted(self._path.iterdir()):
            if match := _NAME.fullmatch(path.name):
                files.setdefault(int(match[1]), []).append(path)
        return files

    def _remove(self, unwanted: Callable[[int], bool]) -> None:
        if self._is_keeper:
            with writing(self._path):
                for path in [p for n, paths in self._files().items() if unwanted(n) for p in paths]:
                    path.unlink(missing_ok=True)

    def _assemble(self, iteration: int) -> Snapshot | None:
        """This process's agents, from whichever files hold them."""
        wanted, own = set(self._block), self._own_file(iteration)
        pieces: dict[int, dict[str, dict[str, Tensor]]] = {}
        for path in sorted(self._files().get(iteration, []), key=lambda path: path != own):
            content = self._read(path)
            if content is None:
                continue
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
                return Snapshot(iteration, content["numbers"], content["shared"], **joined)
        return None

    def _read(self, path: Path) -> dict[str, Any] | None:
        try:
            content = load_tensors(path)
        except InputError:
            content = None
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
