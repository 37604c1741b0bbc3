"""The job's processes, and the few things they do all together: set-up, evaluation, checkpoints."""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from dsagd.errors import DsagdError, InputError, PeerError
from dsagd.gossip import sums as exchanges
from dsagd.gossip.transport import Transport
from dsagd.links.base import Links
from dsagd.peers import Doubles, Peers
from dsagd.topology.trees import Tree


class World(Peers):
    """One process on its own, or one of several with links between them.

    Args:
        tree: The links that exchanges use. By default, a binary tree of the ranks.
        discreet: For processes of different owners. The others hear that this one has failed,
            but not why, and numbers that are not finite are neither sent nor accepted.
    """

    def __init__(
        self,
        links: Links | None = None,
        tree: Tree | None = None,
        *,
        local_rank: int = 0,
        job: str | None = None,
        discreet: bool = False,
    ) -> None:
        self.rank, self.size = (links.rank, links.size) if links else (0, 1)
        self.local_rank = local_rank
        self.job = job or uuid.uuid4().hex
        """The same in every process of one launch, and new after a restart."""
        self.stage = "set-up"
        """What the job is doing, for messages about a lost peer."""
        self.transport = None
        if links and self.size > 1:
            self.transport = Transport(links, self._hear, wary=discreet)
        self._tree, self._discreet = tree or Tree.binary(self.size), discreet
        self._failure: DsagdError | None = None
        """The latest that all processes know of."""
        self._recovering = self._exchanging = False
        self._interruption: DsagdError | None = None

    def name(self, rank: int) -> str:
        return self.transport.links.name(rank) if self.transport else f"rank {rank}"

    def reduce(self, sums: Doubles, maxima: Doubles) -> tuple[Doubles, Doubles]:
        parts = [np.asarray(sums, np.float64), np.asarray(maxima, np.float64)]
        if self.transport:
            with self._undisturbed():
                parts = exchanges.add_up(self.transport, self._tree, parts, self.stage)
        return parts[0], parts[1]

    def collect(self, own: Mapping[int, Any]) -> dict[int, Any]:
        texts = {int(key): encode(value) for key, value in own.items()}
        entries = {key: [text] for key, text in texts.items()}
        if self.transport:
            with self._undisturbed():
                entries = exchanges.unite(self.transport, self._tree, texts, self.stage)
        for key, (first, *others) in sorted(entries.items()):
            if others:
                raise InputError(
                    f"the processes disagree on what agent {key} holds: "
                    f"{first[:80]} against {others[0][:80]}"
                )
        return {key: json.loads(entries[key][0]) for key in sorted(entries)}

    def share(self, value: Any) -> list[Any]:
        values = self.collect({self.rank: value})
        return [self._entry(values, rank) for rank in range(self.size)]

    def announce(self, value: Any) -> Any:
        """Rank 0's JSON value."""
        return self._entry(self.collect({} if self.rank else {0: value}), 0)

    def gather(self, values: Tensor) -> list[Tensor]:
        """On rank 0, every process's values, flat and in the order of ranks; elsewhere nothing."""
        flat = values.detach().cpu().flatten()
        if not self.transport:
            return [flat]
        own = flat.contiguous().view(torch.uint8).numpy().data
        with self._undisturbed():
            parts = exchanges.gather(self.transport, self._tree, own, self.stage)
        for rank, part in enumerate(parts):
            if len(part) % flat.element_size():
                raise self.transport.refuse(rank, "a broken number", self.stage)
        return [torch.frombuffer(part, dtype=flat.dtype) if part else flat[:0] for part in parts]

    def settle(self) -> None:
        """Wait for all processes to get here, and raise if one of them failed on the way."""
        self.sum(np.zeros(0))

    barrier = settle

    @contextmanager
    def together(self) -> Iterator[None]:
        """Free unless a process fails. Where what follows needs all to have succeeded, `settle`."""
        try:
            yield
        except DsagdError as error:
            if not self.transport or isinstance(error, PeerError) or error is self._failure:
                raise
            self.transport.links.raise_alarm()
            self._fail(error, None)

    def poll(self) -> None:
        # The alarm stays up, so it means nothing once its failure has been raised.
        if self.transport and self._failure is None and self.transport.links.alarmed():
            self._fail(None, None)

    def interrupt(self, error: DsagdError) -> None:
        """For a signal's handler: raise `error` now, or else after the exchange that is under way.

        A handler runs just as a wait ends, so raising there would lose the message that came.
        Once the job has failed, there is nothing left to interrupt.
        """
        if self._recovering or self._failure:
            return
        self._interruption = error  # kept either way, in case a library swallows it
        if not self._exchanging:
            raise error

    @contextmanager
    def _undisturbed(self) -> Iterator[None]:
        self._exchanging = True
        try:
            yield
        finally:
            self._exchanging = False
        if self._interruption:
            raise self._interruption

    def _hear(self, peer: int) -> NoReturn:
        assert self.transport is not None
        if self._recovering:
            raise self.transport.refuse(peer, "the news of a failure twice", self.stage)
        self._fail(None, peer)

    def _fail(self, own: DsagdError | None, heard_from: int | None) -> NoReturn:
        """Bring all processes here, wherever they were, and raise the first one's error in each."""
        assert self.transport is not None
        text = "it could not go on; its own output says why" if self._discreet else str(own)
        self._recovering, self._interruption = True, None
        try:
            self.transport.start_afresh(heard_from, self.stage)
            reports = self.share(own and [isinstance(own, InputError), text])
        except PeerError:
            if own is None:
                raise
            reports = []
        self._failure = own if own and (self._discreet or not reports) else self._first_of(reports)
        self._recovering = False
        raise self._failure from (None if own is self._failure else own)

    def _first_of(self, reports: list[Any]) -> DsagdError:
        for rank, report in enumerate(reports):
            match report:
                case [bool(is_input), str(text)]:
                    origin = "" if reports.count(report) == self.size else f"{self.name(rank)}: "
                    return (InputError if is_input else DsagdError)(origin + text)
        return PeerError("a process spoke of a failure, but none has reported one")

    def _entry(self, values: Mapping[int, Any], rank: int) -> Any:
        if rank not in values:
            raise PeerError(f"the value of {self.name(rank)} went missing during {self.stage}")
        return values[rank]


def encode(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
