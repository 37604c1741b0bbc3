"""Point-to-point messages on torch.distributed, with errors that name the peer."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from dsagd.errors import PeerError

Message = tuple[int, Tensor]
"""A rank of the group, and a contiguous buffer."""


class Transport:
    def __init__(self, group: dist.ProcessGroup | None, tag: int) -> None:
        self._group: Any = group
        self._tag = tag
        self._has_nccl = "nccl" in str(dist.get_backend(group))

    def start(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: int | str
    ) -> Callable[[], None]:
        """Post the messages, and return the function that waits for them.

        The buffers must be left alone until then. `stage` is a round's number, or a description.
        """
        if not sends and not receives:
            return _nothing
        if not (sends or receives)[0][1].is_cuda:
            return self._start_on_host(sends, receives, stage)
        if self._has_nccl:
            return self._start_batched(sends, receives, stage)
        return self._start_staged(sends, receives, stage)

    def _start_on_host(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: int | str
    ) -> Callable[[], None]:
        # The group's own methods skip the checks in `batch_isend_irecv`, which cost as much as
        # a small message does.
        works, peer = [], -1
        try:
            for peer, buffer in receives:
                works.append((peer, self._group.recv([buffer], peer, self._tag)))
            for peer, buffer in sends:
                works.append((peer, self._group.send([buffer], peer, self._tag)))
        except RuntimeError as error:
            raise _lost([peer], stage, error) from error

        def wait() -> None:
            for peer, work in works:
                try:
                    work.wait()
                except RuntimeError as error:
                    raise _lost([peer], stage, error) from error

        return wait

    def _start_staged(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: int | str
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
        self, sends: Sequence[Message], receives: Sequence[Message], stage: int | str
    ) -> Callable[[], None]:
        """NCCL deadlocks unless a round's sends and receives are one batch."""
        operations = [
            dist.P2POp(operation, buffer, dist.get_global_rank(self._group, peer), self._group)
            for operation, messages in ((dist.irecv, receives), (dist.isend, sends))
            for peer, buffer in messages
        ]
        peers = sorted({peer for peer, _ in (*sends, *receives)})
        try:
            works = dist.batch_isend_irecv(operations)
        except RuntimeError as error:
            raise _lost(peers, stage, error) from error

        def wait() -> None:
            try:
                for work in works:
                    work.wait()
            except RuntimeError as error:
                raise _lost(peers, stage, error) from error

        return wait


def _nothing() -> None:
    pass


def _lost(peers: list[int], stage: int | str, error: RuntimeError) -> PeerError:
    who = " or ".join(f"rank {peer}" for peer in peers)
    when = f"gossip round {stage}" if isinstance(stage, int) else stage
    if "timed out" in str(error).lower() or "timeout" in str(error).lower():
        return PeerError(f"{who} did not answer within `timeout` during {when}")
    return PeerError(f"lost the connection to {who} during {when}")
