"""The one interface that everything above needs from a network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from torch import Tensor

from dsagd.errors import PeerError

if TYPE_CHECKING:
    from dsagd.links.direct import Direct

Message = tuple[int, Tensor]
"""A rank, and a contiguous buffer."""
Bytes = bytes | bytearray | memoryview
Stage = int | str
"""A gossip round's number, or a description: what was going on when a peer was lost."""


class Links(ABC):
    """Whole messages to and from neighbours, in order, with none lost or repeated.

    Processes are numbered from 0. A neighbour that cannot be reached is a `PeerError`.
    """

    rank: int
    size: int
    neighbours: Sequence[int]
    """The ranks that this process can talk to."""
    direct: "Direct | None" = None
    """A way round the copies, for tensors that are long or on a GPU."""

    @abstractmethod
    def send(self, peer: int, parts: Sequence[Bytes], stage: Stage) -> None:
        """Copy the parts into one message and start it on its way, without waiting for `peer`."""

    @abstractmethod
    def receive(self, peer: int, stage: Stage) -> Bytes:
        """Wait for the peer's next message. It is valid until the next call of any method."""

    def name(self, rank: int) -> str:
        """What error messages call a process."""
        return f"rank {rank}"

    def reject(self, peer: int, what: str) -> PeerError:
        """The error to raise about a message that breaks the protocol."""
        return PeerError(f"{self.name(peer)} sent {what}")

    def flush(self, stage: Stage) -> None:  # noqa: B027
        """Wait until what was sent no longer depends on this process's calls."""

    def raise_alarm(self) -> None:  # noqa: B027
        """Make `alarmed` true in the other processes, if these links have a way to."""

    def alarmed(self) -> bool:
        """Whether another process has raised the alarm. Never waits for a peer."""
        return False


def describe(stage: Stage) -> str:
    return f"gossip round {stage}" if isinstance(stage, int) else stage
