"""Messages with a kind, over any links. What arrives is checked before it is used."""

import struct
from collections import deque
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NoReturn

import torch
from torch import Tensor

from dsagd.errors import DsagdError, PeerError
from dsagd.links.base import Bytes, Links, Message, Stage, describe

_SIZE = struct.Struct("<Q")


class Kind(IntEnum):
    FAILURE = 1
    """Some process has failed. It takes the place of whatever was due."""
    ROWS = 2
    NOTICE = 3
    """The size of rows that travel directly."""
    SUMS = 4
    VALUES = 5
    PARTS = 6


# Eight bytes, so that the numbers behind them stay aligned.
_HEADS = {kind: _SIZE.pack(kind) for kind in Kind}


class Transport:
    def __init__(self, links: Links, on_failure: Callable[[int], NoReturn], wary: bool) -> None:
        """`on_failure` is given the neighbour that has passed on the news of a failure."""
        self.links, self.rank, self.wary = links, links.rank, wary
        self.messages = self.bytes = 0
        """What this process has really sent."""
        self._on_failure = on_failure
        self._awaited: deque[tuple[int, Tensor, bool, Stage]] = deque()
        self._started = self._finished = 0

    def send(self, peer: int, kind: Kind, parts: Sequence[Bytes], stage: Stage) -> None:
        """`parts` are flat, with one byte an item."""
        self.links.send(peer, [_HEADS[kind], *parts], stage)
        self.messages += 1
        self.bytes += _SIZE.size + sum(map(len, parts))

    def receive(self, peer: int, kind: Kind, stage: Stage, size: int | None = None) -> memoryview:
        """The content of the peer's next message, valid until the next call."""
        self._finish(self._started)
        return self._next(peer, kind, stage, size)

    def start(
        self, sends: Sequence[Message], receives: Sequence[Message], stage: Stage
    ) -> Callable[[], None]:
        """Swap tensors of any type with neighbours, and return the function that waits for them.

        The buffers must be left alone until then. Several swaps may be under way at once.
        """
        direct = self.links.direct
        direct_sends, direct_receives = [], []
        for peer, buffer in sends:
            if self.wary:
                self.vet(bool(buffer.isfinite().all()), self.rank, stage)
            if direct and direct.takes(buffer):
                self.send(peer, Kind.NOTICE, [_SIZE.pack(buffer.nbytes)], stage)
                self.bytes += buffer.nbytes
                direct_sends.append((peer, buffer.contiguous()))
            else:
                self.send(peer, Kind.ROWS, [_bytes_of(buffer)], stage)
        for peer, buffer in receives:
            assert buffer.is_contiguous(), "gloo would report it as a lost connection"
            if is_direct := bool(direct and direct.takes(buffer)):
                direct_receives.append((peer, buffer))
            self._awaited.append((peer, buffer, is_direct, stage))
        arrive = None
        if direct_sends or direct_receives:
            answered = {peer for peer, _ in sends} & {peer for peer, _ in receives}
            arrive = self._start_direct(direct_sends, direct_receives, answered, stage)
        self._started = mark = self._finished + len(self._awaited)

        def wait() -> None:
            self._finish(mark)
            if arrive:
                arrive()
            if not self._awaited:  # or two neighbours could each wait for the other to receive
                self.links.flush(stage)

        return wait

    def flush(self, stage: Stage) -> None:
        self._finish(self._started)
        self.links.flush(stage)

    def start_afresh(self, heard_from: int | None, stage: Stage) -> None:
        """Tell every neighbour of a failure, and drop what each sent before saying the same."""
        self._awaited.clear()
        self._finished = self._started
        if self.links.direct:
            self.links.direct.abandon()
        for peer in self.links.neighbours:
            self.send(peer, Kind.FAILURE, [], stage)
        for peer in self.links.neighbours:
            while peer != heard_from and self.links.receive(peer, stage) != _HEADS[Kind.FAILURE]:
                pass

    def refuse(self, peer: int, what: str, stage: Stage) -> PeerError:
        return self.links.reject(peer, f"{what} during {describe(stage)}")

    def vet(self, is_finite: bool, sender: int, stage: Stage) -> None:
        """For a wary process: numbers are vetted before they are sent, and after they arrive."""
        if not is_finite and sender == self.rank:
            raise DsagdError(f"the numbers overflowed during {describe(stage)}")
        if not is_finite:
            raise self.refuse(sender, "a number that is not finite", stage)

    def _start_direct(
        self, sends: list[Message], receives: list[Message], two_way: set[int], stage: Stage
    ) -> Callable[[], None]:
        direct = self.links.direct
        assert direct
        # Direct rows wait for their receiver. On a one-way link its notice, or the news of its
        # failure, is all that tells the sender whether to.
        for peer, buffer in receives:
            if peer not in two_way:
                self.send(peer, Kind.NOTICE, [_SIZE.pack(buffer.nbytes)], stage)
        self._awaited += [(peer, rows, True, stage) for peer, rows in sends if peer not in two_way]
        if direct.uses_nccl((sends or receives)[0][1]):
            # NCCL cannot be called off, so hear of a failure first.
            self._finish(self._finished + len(self._awaited))
        return direct.start(sends, receives, stage)

    def _finish(self, mark: int) -> None:
        """Messages come in the order of the swaps, whichever of those is waited for first."""
        while self._finished < mark:
            peer, buffer, is_direct, stage = self._awaited.popleft()
            self._finished += 1
            if is_direct:
                (size,) = _SIZE.unpack(self._next(peer, Kind.NOTICE, stage, _SIZE.size))
                if size != buffer.nbytes:
                    raise self._wrong_size(peer, size, buffer.nbytes, stage)
                continue
            host = buffer if buffer.is_cpu else torch.empty_like(buffer, device="cpu")
            _bytes_of(host)[:] = self._next(peer, Kind.ROWS, stage, buffer.nbytes)
            if self.wary:
                self.vet(bool(host.isfinite().all()), peer, stage)
            if host is not buffer:
                buffer.copy_(host)

    def _next(self, peer: int, kind: Kind, stage: Stage, size: int | None) -> memoryview:
        message = memoryview(self.links.receive(peer, stage))
        head, content = message[: _SIZE.size], message[_SIZE.size :]
        if head != _HEADS[kind]:
            if message == _HEADS[Kind.FAILURE]:
                self._on_failure(peer)
            found = next((k.name.lower() for k in Kind if head == _HEADS[k]), "an unknown message")
            raise self.refuse(peer, f"{found} in place of {kind.name.lower()}", stage)
        if size is not None and len(content) != size:
            raise self._wrong_size(peer, len(content), size, stage)
        return content

    def _wrong_size(self, peer: int, size: int, expected: int, stage: Stage) -> PeerError:
        return self.refuse(peer, f"{size:,} bytes in place of {expected:,}", stage)


def _bytes_of(tensor: Tensor) -> memoryview:
    """A view, if the tensor is contiguous and on the host."""
    try:
        return tensor.numpy().data.cast("B")
    except (TypeError, RuntimeError):  # or NumPy lacks the type, or autograd is watching
        if not tensor.numel():
            return memoryview(bytearray())
        return tensor.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy().data
