"""Links on a torch.distributed group, where a message costs one trip.

gloo sends only once the receiver has said that it is ready, which would make that two. So each
process keeps a few receives posted for every peer that it talks to. A frame starts with its
message's length, and may be shorter than the buffer that awaits it. Nothing therefore depends on
what the next message will be, and receives left over at the end are simply dropped.
"""

import struct
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from dsagd.links.base import Bytes, Links, Stage
from dsagd.links.direct import Direct, lost

# Far from 0, the tag of a user's own messages on the same group.
_FRAME_TAG, _BODY_TAG = 7001, 7002
_LENGTH = struct.Struct("<Q")
_CAPACITY = 2**20 + 64
"""A longer message follows its frame when the receiver is ready. Untouched pages cost nothing."""
_AHEAD = 4
_SIZES_KEPT = 16

_Slot = tuple[list[Tensor], memoryview]
"""One buffer, as gloo and as Python see it."""


class GroupLinks(Links):
    """A group has one of these at most, since a second would take the first one's messages.

    Args:
        group: Carries host tensors.
        gpu_group: Carries CUDA tensors by NCCL, if there is one.
        store: Carries the alarm, if there is one.
    """

    def __init__(
        self,
        group: dist.ProcessGroup,
        gpu_group: dist.ProcessGroup | None = None,
        store: dist.Store | None = None,
        one_host: bool = False,
    ) -> None:
        self.rank, self.size = group.rank(), group.size()
        self.neighbours = [rank for rank in range(self.size) if rank != self.rank]
        # Within a host, a second trip costs less than copying a long message twice.
        self.direct = Direct(group, gpu_group, 2**18 if one_host else 2**20)
        self._group: Any = group
        self._store = store
        self._posted: dict[int, deque[tuple[Any, _Slot]]] = defaultdict(deque)
        self._free: list[_Slot] = []
        self._sending: list[tuple[int, Any, _Slot]] = []
        self._outboxes: dict[int, list[_Slot]] = defaultdict(list)
        """By size, since making a tensor costs a fifth as much as a small message."""

    def send(self, peer: int, parts: Sequence[Bytes], stage: Stage) -> None:
        size = end = _LENGTH.size + sum(map(len, parts))
        spare = self._outboxes.get(size)
        slot = spare.pop() if spare else _slot(size)
        _LENGTH.pack_into(slot[1], 0, size - _LENGTH.size)
        for part in reversed(parts):
            slot[1][end - len(part) : end] = part
            end -= len(part)
        # The group's own methods skip the checks in `isend`, which cost as much as a message.
        try:
            self._post(peer)
            if size > _CAPACITY:
                head, body = slot[0][0].split([_LENGTH.size, size - _LENGTH.size])
                self._sending.append((peer, self._group.send([head], peer, _FRAME_TAG), slot))
                work = self._group.send([body], peer, _BODY_TAG)
            else:
                work = self._group.send(slot[0], peer, _FRAME_TAG)
            self._sending.append((peer, work, slot))
        except RuntimeError as error:
            raise lost([peer], stage, error) from error

    def receive(self, peer: int, stage: Stage) -> Bytes:
        try:
            if not self._posted[peer]:
                self._post(peer)
            work, slot = self._posted[peer].popleft()
            work.wait()
            self._free.append(slot)
            end = _LENGTH.size + _LENGTH.unpack_from(slot[1])[0]
            if end <= _CAPACITY:
                return slot[1][_LENGTH.size : end]
            body, view = _slot(end - _LENGTH.size)
            self._group.recv(body, peer, _BODY_TAG).wait()
            return view
        except RuntimeError as error:
            raise lost([peer], stage, error) from error

    def flush(self, stage: Stage) -> None:
        sending, self._sending = self._sending, []
        if len(self._outboxes) > _SIZES_KEPT:
            self._outboxes.clear()
        for peer, work, slot in sending:
            try:
                work.wait()
            except RuntimeError as error:
                raise lost([peer], stage, error) from error
            if len(slot[1]) <= _CAPACITY:
                self._outboxes[len(slot[1])].append(slot)

    def raise_alarm(self) -> None:
        with suppress(RuntimeError):
            if self._store:
                self._store.set("failed", "")

    def alarmed(self) -> bool:
        with suppress(RuntimeError):
            return bool(self._store and self._store.check(["failed"]))
        return False

    def close(self) -> None:
        """Let go of the group. gloo hangs up only when nothing holds it, or a receive on it."""
        self._posted.clear()
        self._sending.clear()
        self._free.clear()
        self._group = self._store = self.direct = None

    def _post(self, peer: int) -> None:
        """Only while the peer still has to hear from this process.

        Writing to one that has finished would break the connection, with its last words unread.
        """
        posted = self._posted[peer]
        while len(posted) < _AHEAD:
            slot = self._free.pop() if self._free else _slot(_CAPACITY)
            posted.append((self._group.recv(slot[0], peer, _FRAME_TAG), slot))


def _slot(size: int) -> _Slot:
    buffer = torch.empty(size, dtype=torch.uint8, device="cpu")
    return [buffer], buffer.numpy().data
