"""Refusing a run that cannot fit in memory, and explaining one that turned out not to."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import torch

from dsagd.errors import InputError
from dsagd.tensors import Layout

_STATE_VECTORS = 8
_SCORE_COPIES = 3
"""A pass over the rows holds their scores, the loss's derivatives and one more such array."""
_SELF, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_ADVICE = "use more hosts, fewer agents or dtype=float32"


class Limit(NamedTuple):
    free: float
    """The bytes that this process may still take, if no other program wants them."""
    total: float
    source: str

    def __str__(self) -> str:
        return f"{self.source} is {_size(self.total)}"


def require_memory(
    agents: int, width: int, outputs: int, layout: Layout, rows: int = 0, extra: int = 0
) -> None:
    """Refuse at once what would otherwise end with the kernel killing the process.

    `agents` and `rows` are this process's. `extra` is the bytes of anything else that is large.
    """
    states = _STATE_VECTORS * agents * width * outputs * layout.dtype.itemsize
    scores = _SCORE_COPIES * rows * outputs * layout.dtype.itemsize
    needed, limit = states + scores + extra, memory_limit(layout.device)
    if needed <= limit.free:
        return
    classes = f" and {outputs:,} classes" if outputs > 1 else ""
    who = "1 agent" if agents == 1 else f"{agents:,} agents"
    what, advice = f"{who} with {width:,} features{classes}", _ADVICE
    if scores > states + extra:
        what = f"{rows:,} rows{classes}"
        advice = "if the labels are amounts, set problem.loss=least_squares; else use more hosts"
    raise InputError(
        f"{what} would take about {_size(needed)} of memory, but {limit}, "
        f"of which {_size(limit.free)} is free; {advice}"
    )


def memory_limit(device: torch.device | None = None) -> Limit:
    """The tightest of the machine's, the container's and the process's own."""
    if device and device.type == "cuda":
        total = torch.cuda.get_device_properties(device).total_memory
        return Limit(total - torch.cuda.memory_allocated(device), total, "the GPU's memory")
    return min(_limits(), default=Limit(math.inf, math.inf, "the memory"))


def shortage(error: BaseException) -> str | None:
    """A message for the user, if `error` is some library's way of running out of memory."""
    if isinstance(error, torch.OutOfMemoryError):
        return f"out of memory on the GPU; {_ADVICE}"
    refused = re.search(r"can't allocate memory|not enough memory|bad_alloc", str(error))
    if isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and refused):
        return f"out of memory: {memory_limit()}; {_ADVICE}"
    return None


@contextmanager
def naming_shortages() -> Iterator[None]:
    """Raise a `MemoryError` that states the limit. It is local: no other process expects it."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if message := shortage(error):
            raise MemoryError(message) from error
        raise


def _limits() -> Iterator[Limit]:
    if sys.platform == "win32":
        return
    import resource

    own = _in_use("RssAnon")
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    yield Limit(total - own, total, "the machine's memory")
    for total in _cgroup_limits():
        yield Limit(total - own, total, "the container's limit")
    for kind, used, flag in (
        (resource.RLIMIT_AS, "VmSize", "-v"),
        (resource.RLIMIT_DATA, "VmData", "-d"),
    ):
        if (total := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Limit(total - _in_use(used), total, f"the process's limit (ulimit {flag})")


def _cgroup_limits() -> Iterator[int]:
    """Of this process's group and of each above it, in either version of cgroups."""
    for line in _read(_SELF / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root = _CGROUPS / "memory" if controllers else _CGROUPS
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if (text := _read(root / folder / file).strip()).isdigit():
                yield int(text)


def _in_use(field: str) -> int:
    found = re.search(rf"^{field}:\s*(\d+) kB", _read(_SELF / "status"), re.MULTILINE)
    return 1024 * int(found[1]) if found else 0


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count, 0) / 1e6:.0f} MB"
