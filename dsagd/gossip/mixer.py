"""Gossip: multiplying the agents' values by each round's Metropolis matrix."""

from time import perf_counter
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.gossip.rounds import DENSE_AGENTS, Round, plan_round
from dsagd.gossip.sums import add_up
from dsagd.gossip.transport import Transport
from dsagd.links.base import Message
from dsagd.peers import Doubles
from dsagd.tensors import Layout
from dsagd.topology.journeys import Routes
from dsagd.topology.schedule import Schedule
from dsagd.topology.spectrum import Polynomial, Spectrum

_CACHED = 1024


class Mixer:
    """The gossip operator of one process's block of agents."""

    def __init__(
        self,
        schedule: Schedule,
        spectrum: Spectrum,
        owners: NDArray[np.int64],
        rank: int = 0,
        transport: Transport | None = None,
    ) -> None:
        self.schedule = schedule
        self.spectrum = spectrum
        self.rounds = 0
        """The rounds so far. It runs on across iterations, and picks the next graph."""
        self.bytes_sent = 0
        """What all agents have sent along edges, however they are packed."""
        self.seconds = 0.0
        self._owners, self._rank, self._transport = owners, rank, transport
        self._can_fold = bool(
            schedule.period and schedule.agents <= DENSE_AGENTS and (owners == rank).all()
        )
        self._routes = Routes(schedule)
        self._plans: dict[tuple[object, ...], Round] = {}
        self._folded: dict[tuple[object, ...], tuple[Tensor, int]] = {}
        self._buffers: dict[tuple[object, ...], Tensor] = {}

    def mix(
        self,
        values: Tensor,
        rounds: int = 1,
        polynomial: Polynomial = "plain",
        out: Tensor | None = None,
    ) -> Tensor:
        """Gossip `values` [agents of this process, columns], which are left as they are.

        The result goes to `out`, which must not be `values`, or to a new tensor.
        """
        began = perf_counter()
        values = values.contiguous()
        if out is None:
            out = torch.empty_like(values)
        if self._can_fold:
            operator, edges = self._fold(values, rounds, polynomial)
            torch.mm(operator, values, out=out)
        else:
            edges = self._run(values, rounds, polynomial, out)
        self.rounds += rounds
        self.bytes_sent += 2 * edges * values.shape[1] * values.element_size()
        self.seconds += perf_counter() - began
        return out

    def reduce(
        self, sums: Doubles, maxima: Doubles, rough: NDArray[Any] | None = None
    ) -> tuple[NDArray[Any], ...]:
        """The exact sums and maxima of each process's part, carried along the rounds' edges.

        `rough` is summed too, in single precision, and comes back third.
        """
        began = perf_counter()
        route = self._routes.at(self.rounds)
        parts = [np.asarray(sums, np.float64), np.asarray(maxima, np.float64)]
        if rough is not None:
            parts.append(np.asarray(rough, np.float32))
        if self._transport is not None:
            parts = add_up(self._transport, route.among(self._owners), parts, self.rounds)
        self.rounds += route.rounds
        self.bytes_sent += route.messages * sum(part.nbytes for part in parts)
        self.seconds += perf_counter() - began
        return tuple(parts)

    def _fold(self, like: Tensor, rounds: int, polynomial: Polynomial) -> tuple[Tensor, int]:
        """When no edge leaves the process, the rounds are one small matrix."""
        key = (self.rounds % (self.schedule.period or 1), rounds, polynomial, like.dtype)
        if key not in self._folded:
            if len(self._folded) > _CACHED:
                self._folded.clear()
            identity = torch.eye(self.schedule.agents, dtype=torch.float64)
            product = torch.empty_like(identity)
            edges = self._run(identity, rounds, polynomial, product)
            self._folded[key] = product.to(like), edges
        return self._folded[key]

    def _run(self, values: Tensor, rounds: int, polynomial: Polynomial, out: Tensor) -> int:
        """Apply the rounds, and return how many edges they had."""
        if rounds == 0:
            out.copy_(values)
        spectrum, edges = self.spectrum, 0
        # The eigenvalue that is shifted to zero.
        centre = (spectrum.lowest + spectrum.second) / 2
        if polynomial == "heavy_ball":
            centre = min(spectrum.lowest, 0.0)
        previous, current, weight = values, values, 2.0
        for step in range(rounds):
            # Three buffers take turns, in such an order that the last round lands in `out`.
            turn = (rounds - 1 - step) % 3
            mixed = self._buffer(turn, len(values), values) if turn else out
            edges += self._round(self.rounds + step, current, mixed)
            if polynomial != "plain":
                mixed.lerp_(current, -centre / (1 - centre))
            if polynomial == "heavy_ball":
                mixed.lerp_(previous, -spectrum.momentum)
            elif polynomial != "plain" and step:
                # Chebyshev's three-term recurrence, in ratios that cannot overflow.
                weight = 1 / (1 - weight * spectrum.spread**2 / 4)
                mixed.lerp_(previous, 1 - weight)
            previous, current = current, mixed
        if polynomial == "lifted":
            dip = spectrum.contraction(rounds, "chebyshev")
            out.lerp_(values, dip / (1 + dip))
        return edges

    def _round(self, round: int, values: Tensor, out: Tensor) -> int:
        plan = self._plan(round, values)
        if plan.remote is None or self._transport is None:
            torch.mm(plan.local, values, out=out)
            return plan.edges
        halo = self._buffer("halo", plan.remote.shape[1], values)
        receives: list[Message] = []
        start = 0
        for peer, count in plan.receives:
            receives.append((peer, halo if count == len(halo) else halo[start : start + count]))
            start += count
        sends: list[Message] = []
        for peer, rows in plan.sends:
            if rows is None:
                sends.append((peer, values))
            else:
                outbox = self._buffer(("to", peer), len(rows), values)
                sends.append((peer, torch.index_select(values, 0, rows, out=outbox)))
        wait = self._transport.start(sends, receives, round)
        if plan.local.shape[0] == len(halo) == 1:
            # One neighbour: a single pass over long vectors, where products would take two.
            wait()
            torch.lerp(values, halo, plan.remote, out=out)
        else:
            torch.mm(plan.local, values, out=out)  # while the messages travel
            wait()
            out.addmm_(plan.remote, halo)
        return plan.edges

    def _plan(self, round: int, like: Tensor) -> Round:
        period = self.schedule.period
        key = (round % period if period else round, like.dtype, like.device)
        if key not in self._plans:
            if not period or len(self._plans) > _CACHED:
                self._plans.clear()
            layout = Layout(like.device, like.dtype)
            edges = self.schedule.edges(round)
            self._plans[key] = plan_round(edges, self._owners, self._rank, layout)
        return self._plans[key]

    def _buffer(self, name: object, rows: int, like: Tensor) -> Tensor:
        key = (name, like.shape[1], like.dtype, like.device)
        buffer = self._buffers.get(key)
        if buffer is None or len(buffer) < rows:
            if len(self._buffers) > _CACHED:
                self._buffers.clear()
            buffer = self._buffers[key] = like.new_empty(rows, like.shape[1])
        return buffer if len(buffer) == rows else buffer[:rows]
