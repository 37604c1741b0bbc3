"""Forming the group of processes that torchrun started."""

import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist

from dsagd.errors import InputError, PeerError
from dsagd.gossip.world import World

_POLL_SECONDS = 0.01
_MIN_JOIN_SECONDS = 60.0
"""Importing torch can take that long from a network disk, whatever `timeout` is."""


def choose_device(setting: str, local_rank: int) -> torch.device:
    if setting == "cpu" or (setting == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError("device=cuda, but PyTorch finds no GPU on this host")
    return torch.device("cuda", local_rank % torch.cuda.device_count())


@contextmanager
def join(timeout: float, device: str = "cpu") -> Iterator[World]:
    """This process's place in the job: torchrun's ranks, the caller's own group, or alone."""
    local_rank = int(os.environ.get("LOCAL_RANK", "0"))
    limit = timedelta(seconds=timeout)
    owned = not dist.is_initialized()
    if (int(os.environ.get("WORLD_SIZE", "1")) if owned else dist.get_world_size()) == 1:
        yield World()
        return
    store, job = None, None
    try:
        if owned:
            store, job = _start_group(max(timeout, _MIN_JOIN_SECONDS))
        group: Any = dist.new_group(backend="gloo", timeout=limit)
    except (RuntimeError, ValueError) as error:
        raise PeerError(
            f"could not connect the processes: {str(error).splitlines()[0]}. If this host has "
            "several network interfaces, name the right one in GLOO_SOCKET_IFNAME."
        ) from error
    groups: list[Any] = [group]
    try:
        world = World(group)
        job = job or world.announce(world.job)
        if all(world.share(_has_own_gpu(device))):
            torch.cuda.set_device(choose_device(device, local_rank))
            groups.append(dist.new_group(backend="nccl", timeout=limit))
            # NCCL needs one collective on all ranks before an exchange among some of them.
            dist.all_reduce(torch.zeros(1, device="cuda"), group=groups[-1])
        yield World(group, gossip_group=groups[-1], store=store, local_rank=local_rank, job=job)
    finally:
        for each in [None] if owned else groups:
            dist.destroy_process_group(each)


def _has_own_gpu(device: str) -> bool:
    """NCCL cannot put two ranks on one GPU; such a job gossips on gloo."""
    local_size = int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    return device != "cpu" and dist.is_nccl_available() and torch.cuda.device_count() >= local_size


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
