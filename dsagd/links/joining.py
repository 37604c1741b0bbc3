"""Forming the group of processes that torchrun started."""

import hashlib
import os
import socket
import time
import traceback
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from weakref import WeakKeyDictionary, proxy

import torch
import torch.distributed as dist

from dsagd.errors import InputError, PeerError
from dsagd.links.group import GroupLinks

_POLL_SECONDS = 0.01
_MIN_JOIN_SECONDS = 60.0
"""Importing torch can take that long from a network disk, whatever `timeout` is."""
_BORROWED: WeakKeyDictionary[dist.ProcessGroup, GroupLinks] = WeakKeyDictionary()


@dataclass(frozen=True)
class Place:
    """Where this process stands in its job."""

    links: GroupLinks | None = None
    """None if it is alone."""
    local_rank: int = 0
    job: str | None = None
    """The launch's name, if the processes have already agreed on one."""


def choose_device(setting: str, local_rank: int) -> torch.device:
    if setting == "cpu" or (setting == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError("device=cuda, but PyTorch finds no GPU on this host")
    return torch.device("cuda", local_rank % torch.cuda.device_count())


@contextmanager
def connect(timeout: float, device: str) -> Iterator[Place]:
    """Among torchrun's ranks, in the caller's own group, or alone."""
    owned = not dist.is_initialized()
    if (int(os.environ.get("WORLD_SIZE", "1")) if owned else dist.get_world_size()) == 1:
        yield Place()
        return
    limit = timedelta(seconds=timeout)
    store, job, links, groups = None, None, None, list[Any]()
    try:
        try:
            if owned:
                store, job = _start_group(max(timeout, _MIN_JOIN_SECONDS))
            groups.append(dist.new_group(backend="gloo", timeout=limit))
            local_rank, one_host, use_nccl = _survey(groups[0], device)
            if use_nccl:
                torch.cuda.set_device(choose_device(device, local_rank))
                groups.append(dist.new_group(backend="nccl", timeout=limit))
                _warm_up(groups[1])
        except (RuntimeError, ValueError) as error:
            raise PeerError(
                f"could not connect the processes: {str(error).splitlines()[0]}. If this host has "
                "several network interfaces, name the right one in GLOO_SOCKET_IFNAME."
            ) from error
        links = GroupLinks(groups[0], groups[1] if use_nccl else None, store, one_host)
        yield Place(links, local_rank, job)
    except PeerError as error:
        for raised in filter(None, (error, error.__cause__)):
            traceback.clear_frames(raised.__traceback__)  # they hold receives, and so the group
        raise
    finally:
        # A caller may catch an error and live on, and the peers must not be left waiting.
        if links:
            links.close()
        while groups:
            dist.destroy_process_group(groups.pop())
        if owned and dist.is_initialized():
            dist.destroy_process_group()


def borrow(group: dist.ProcessGroup) -> GroupLinks:
    """Links on a user's group, whatever its backends. Every call for a group gives the same."""
    if group not in _BORROWED:
        # Not `get_backend`, which says "undefined" after a plain `init_process_group()`.
        backends = dict(pair.split(":") for pair in dist.get_backend_config(group).split(","))
        host: Any = proxy(group)  # the links must not keep a destroyed group's threads alive
        if backends.get("cpu") != "gloo":
            ranks = dist.get_process_group_ranks(group)
            host = dist.new_group(ranks, backend="gloo", use_local_synchronization=True)
        _, one_host, use_nccl = _survey(host, "cuda" if backends.get("cuda") == "nccl" else "cpu")
        if use_nccl and _devices_differ(host):
            _warm_up(group)
            _BORROWED[group] = GroupLinks(host, group, one_host=one_host)
        else:
            _BORROWED[group] = GroupLinks(host, one_host=one_host)
    return _BORROWED[group]


def _survey(group: dist.ProcessGroup, device: str) -> tuple[int, bool, bool]:
    """The rank within this host, whether all share the host, and whether each has its own GPU.

    NCCL cannot put two ranks on one GPU; such a job gossips on gloo.
    """
    # Launchers other than torchrun set no LOCAL_RANK, so ranks are also counted by host name.
    usable = device != "cpu" and dist.is_nccl_available() and torch.cuda.is_available()
    gpus = torch.cuda.device_count() if usable else 0  # it counts even those that cannot start
    stated = int(os.environ.get("LOCAL_WORLD_SIZE", "0"))
    rows = _gather(group, [_digest(socket.gethostname()), gpus, stated])
    hosts = [host for host, _, _ in rows]
    sharing = Counter(hosts)
    sizes = [stated or sharing[host] for host, _, stated in rows]
    counted = hosts[: group.rank()].count(hosts[group.rank()])
    return (
        int(os.environ.get("LOCAL_RANK", counted)),
        min(sizes) >= len(rows),
        all(gpus >= size for (_, gpus, _), size in zip(rows, sizes, strict=True)),
    )


def _devices_differ(group: dist.ProcessGroup) -> bool:
    """A script that never chose a device leaves every rank on the first, which NCCL refuses."""
    gpu = torch.cuda.get_device_properties(torch.cuda.current_device()).uuid
    return len({row[0] for row in _gather(group, [_digest(str(gpu))])}) == group.size()


def _warm_up(group: dist.ProcessGroup) -> None:
    """NCCL needs one collective on all ranks before an exchange among some of them."""
    dist.all_reduce(torch.zeros(1, device="cuda"), group=group)


def _gather(group: Any, numbers: list[int]) -> list[list[int]]:
    table = torch.zeros(group.size(), len(numbers), dtype=torch.int64, device="cpu")
    table[group.rank()] = torch.tensor(numbers, device="cpu")
    group.allreduce([table]).wait()
    return list(table.tolist())


def _digest(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:7], "little")


def _start_group(seconds: float) -> tuple[dist.Store, str]:
    if os.environ.get("LOCAL_WORLD_SIZE") == os.environ["WORLD_SIZE"]:
        loopback = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
        if loopback:
            os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback[0])
    limit = timedelta(seconds=seconds)
    base, rank, size = next(dist.rendezvous("env://", timeout=limit))
    meeting = dist.PrefixStore("dsagd", base)
    deadline = time.monotonic() + seconds
    job = _welcome(meeting, size, deadline) if rank == 0 else _knock(meeting, rank, deadline)
    store = dist.PrefixStore(job, meeting)
    dist.init_process_group("gloo", store=store, rank=rank, world_size=size, timeout=limit)
    return store, job


# torchrun keeps its store across restarts, with the dead processes' addresses in it, and hosts
# count restarts differently. So each launch agrees on a fresh prefix: a rank posts a random
# word, and trusts only the answer to that word.


def _welcome(store: dist.Store, size: int, deadline: float) -> str:
    job = uuid.uuid4().hex
    missing = set(range(1, size))
    while missing:
        for rank in sorted(missing):
            if store.check([f"{job}/joined/{rank}"]):
                missing.remove(rank)
            elif store.check([f"knock/{rank}"]):
                store.set(f"welcome/{store.get(f'knock/{rank}').decode()}", job)
        if missing and time.monotonic() > deadline:
            ranks = ", ".join(f"rank {rank}" for rank in sorted(missing))
            raise PeerError(f"{ranks} did not join within `timeout`")
        time.sleep(_POLL_SECONDS)
    return job


def _knock(store: dist.Store, rank: int, deadline: float) -> str:
    word = uuid.uuid4().hex
    store.set(f"knock/{rank}", word)
    while not store.check([f"welcome/{word}"]):
        if time.monotonic() > deadline:
            raise PeerError("rank 0 did not join within `timeout`")
        time.sleep(_POLL_SECONDS)
    job: str = store.get(f"welcome/{word}").decode()
    store.set(f"{job}/joined/{rank}", "")
    return job
