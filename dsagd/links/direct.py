"""Tensors sent from where they lie, without a copy: long ones by gloo, CUDA ones by NCCL."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from dsagd.errors import PeerError
from dsagd.links.base import Message, Stage, describe

_TAGS = 2**30


class Direct:
    def __init__(
        self, group: dist.ProcessGroup, gpu_group: dist.ProcessGroup | None, least: int
    ) -> None:
        self._group: Any = group
        self._gpu_group, self._least = gpu_group, least
        self._attempt = 0

    def takes(self, buffer: Tensor) -> bool:
        """Whether this is the better way for the buffer. Both ends come to the same answer."""
        return buffer.nbytes > self._least or self.uses_nccl(buffer)

    def uses_nccl(self, buffer: Tensor) -> bool:
        return self._gpu_group is not None and buffer.is_cuda

    def start(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: Stage
    ) -> Callable[[], None]:
        """Post at least one message, and return the function that waits for them all.

        The buffers must be left alone until then.
        """
        buffer = (sends or receives)[0][1]
        if self.uses_nccl(buffer):
            return self._start_batched(sends, receives, stage)
        if buffer.is_cuda:
            return self._start_staged(sends, receives, stage)
        return self._start_on_host(sends, receives, stage)

    def abandon(self) -> None:
        """gloo cannot call a message off, so later ones get tags that the old cannot match."""
        self._attempt += 1

    def _tag(self, buffer: Tensor) -> int:
        """gloo aborts the process on a message longer than its buffer: sizes must never meet."""
        return _TAGS + (buffer.nbytes + self._attempt * 1_000_003) % _TAGS

    def _start_on_host(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: Stage
    ) -> Callable[[], None]:
        works, peer = [], -1
        try:
            for peer, buffer in receives:
                works.append((peer, self._group.recv([buffer], peer, self._tag(buffer))))
            for peer, buffer in sends:
                works.append((peer, self._group.send([buffer], peer, self._tag(buffer))))
        except RuntimeError as error:
            raise lost([peer], stage, error) from error

        def wait() -> None:
            for peer, work in works:
                try:
                    work.wait()
                except RuntimeError as error:
                    raise lost([peer], stage, error) from error

        return wait

    def _start_staged(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: Stage
    ) -> Callable[[], None]:
        """gloo cannot send CUDA tensors, so they pass through host memory."""
        outgoing = [(peer, buffer.cpu()) for peer, buffer in sends]
        incoming = [(peer, torch.empty_like(buffer, device="cpu")) for peer, buffer in receives]
        arrive = self._start_on_host(outgoing, incoming, stage)

        def wait() -> None:
            arrive()
            for (_, buffer), (_, staged) in zip(receives, incoming, strict=True):
                buffer.copy_(staged)

        return wait

    def _start_batched(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: Stage
    ) -> Callable[[], None]:
        """NCCL deadlocks unless a round's sends and receives are one batch."""
        group: Any = self._gpu_group
        operations = [
            dist.P2POp(operation, buffer, dist.get_global_rank(group, peer), group)
            for operation, messages in ((dist.irecv, receives), (dist.isend, sends))
            for peer, buffer in messages
        ]
        peers = sorted({peer for peer, _ in (*sends, *receives)})
        try:
            works = dist.batch_isend_irecv(operations)
        except RuntimeError as error:
            raise lost(peers, stage, error) from error

        def wait() -> None:
            try:
                for work in works:
                    work.wait()
            except RuntimeError as error:
                raise lost(peers, stage, error) from error

        return wait


def lost(peers: list[int], stage: Stage, error: RuntimeError) -> PeerError:
    who = " or ".join(f"rank {peer}" for peer in peers)
    when = describe(stage)
    if "timed out" in str(error).lower() or "timeout" in str(error).lower():
        return PeerError(f"{who} did not answer within `timeout` during {when}")
    return PeerError(f"lost the connection to {who} during {when}")
