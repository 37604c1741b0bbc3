"""The job's processes, and the few things they do all together: set-up, evaluation, checkpoints.

These operations travel up and down a binary tree of point-to-point messages. Unlike a library
collective, that gives every process the same bits and names the peer that fails to answer.
Values travel as tensors or JSON, never as pickles.
"""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch
import torch.distributed as dist
from numpy.typing import NDArray
from torch import Tensor

from dsagd.errors import DsagdError, InputError
from dsagd.links.transport import Transport

# Far from 0, the tag of a user's own messages on the same group.
_GOSSIP_TAG, _CONTROL_TAG = 7001, 7002


class _PeerFailedError(Exception):
    """Leaves local work early: its result is not needed."""


class World:
    """One process on its own, or one rank of a group."""

    def __init__(
        self,
        group: dist.ProcessGroup | None = None,
        *,
        gossip_group: dist.ProcessGroup | None = None,
        store: dist.Store | None = None,
        local_rank: int = 0,
        job: str | None = None,
    ) -> None:
        self.rank: int = group.rank() if group else 0
        self.size: int = group.size() if group else 1
        self.local_rank = local_rank
        self.job = job or uuid.uuid4().hex
        """The same in every process of one launch, and new after a restart."""
        self.stage = "set-up"
        """What the job is doing, for messages about a lost peer."""
        self.transport = Transport(gossip_group or group, _GOSSIP_TAG) if group else None
        self._control = Transport(group, _CONTROL_TAG) if group else None
        self._store = store
        self._parent = (self.rank - 1) // 2
        self._children = [c for c in (2 * self.rank + 1, 2 * self.rank + 2) if c < self.size]

    def sum(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._reduce(torch.from_numpy(values), torch.add).numpy()

    def max(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._reduce(torch.from_numpy(values), torch.maximum).numpy()

    def barrier(self) -> None:
        self.sum(np.zeros(1))

    def gather(self, values: Tensor) -> list[Tensor]:
        """On rank 0, every process's values, flat and in the order of ranks; elsewhere nothing."""
        parts = {self.rank: values.cpu().flatten()}
        for child in self._children:
            for rank in self._subtree(child):
                parts[rank] = self._receive_sized(child, values.dtype)
        if self.rank == 0:
            return [parts[rank] for rank in range(self.size)]
        for rank in self._subtree(self.rank):
            self._send_sized(self._parent, parts[rank])
        return []

    def announce(self, value: Any) -> Any:
        """Rank 0's JSON value."""
        if self.size == 1:
            return value
        data = self._receive_sized(self._parent, torch.uint8) if self.rank else _encode(value)
        for child in self._children:
            self._send_sized(child, data)
        return _decode(data)

    def share(self, value: Any) -> list[Any]:
        """Every process's JSON value, in the order of ranks."""
        return list(self.announce([_decode(part) for part in self.gather(_encode(value))]))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run local work; a `DsagdError` in any process is raised in all of them."""
        if self.size == 1:
            yield
            return
        failure = None
        try:
            yield
        except _PeerFailedError:
            pass
        except DsagdError as error:
            failure = [isinstance(error, InputError), str(error)]
            if self._store:
                with suppress(RuntimeError):
                    self._store.set("failed", "")
        failures = self.share(failure)
        for rank, failed in enumerate(failures):
            if failed:
                origin = "" if failures.count(failed) == self.size else f"rank {rank}: "
                raise (InputError if failed[0] else DsagdError)(origin + failed[1])

    def poll(self) -> None:
        """Inside `together`, give up early if another process has already failed."""
        with suppress(RuntimeError):
            if self._store and self._store.check(["failed"]):
                raise _PeerFailedError

    def _reduce(self, values: Tensor, combine: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        if self.size == 1:
            return values
        result = values.clone(memory_format=torch.contiguous_format)
        for child in self._children:
            result = combine(result, self._receive(child, torch.empty_like(result)))
        if self.rank:
            self._send(self._parent, result)
            self._receive(self._parent, result)
        for child in self._children:
            self._send(child, result)
        return result

    def _subtree(self, root: int) -> list[int]:
        if root >= self.size:
            return []
        return [root, *self._subtree(2 * root + 1), *self._subtree(2 * root + 2)]

    def _send(self, peer: int, values: Tensor) -> None:
        assert self._control is not None
        self._control.start([(peer, values)], [], self.stage)()

    def _receive(self, peer: int, into: Tensor) -> Tensor:
        assert self._control is not None
        self._control.start([], [(peer, into)], self.stage)()
        return into

    def _send_sized(self, peer: int, values: Tensor) -> None:
        self._send(peer, torch.tensor([len(values)]))
        self._send(peer, values)

    def _receive_sized(self, peer: int, dtype: torch.dtype) -> Tensor:
        length = self._receive(peer, torch.empty(1, dtype=torch.int64))
        return self._receive(peer, torch.empty(int(length), dtype=dtype))


def _encode(value: Any) -> Tensor:
    return torch.frombuffer(bytearray(json.dumps(value).encode()), dtype=torch.uint8)


def _decode(data: Tensor) -> Any:
    return json.loads(data.numpy().tobytes())
