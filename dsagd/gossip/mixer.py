"""Gossip: multiplying the agents' values by each round's Metropolis matrix."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.errors import InputError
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
_FEW_AGENTS = 16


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
        self._block = int((owners == rank).sum())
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

        The result goes to a new tensor, or to `out`, which may be `values` at the cost of a copy.
        """
        began = perf_counter()
        if values.ndim != 2 or values.shape[0] != self._block:
            raise InputError(
                f"mix takes a matrix with a row for each of this process's {self._block:,} agents, "
                f"not a tensor of shape {list(values.shape)}"
            )
        if out is None:
            out = values.new_empty(values.shape)
        elif out is values:
            values = values.clone()
        if self._can_fold:
            operator, messages = self._fold(values, rounds, polynomial)
            torch.mm(operator, values, out=out)
            self.bytes_sent += messages * values.shape[1] * values.element_size()
        else:
            self.bytes_sent += self._run(values, rounds, polynomial, out)
        self.rounds += rounds
        self.seconds += perf_counter() - began
        return out

    def start(self, values: Tensor, round: int) -> Callable[[Tensor], None]:
        """Send for one plain round now; the function returned mixes into the tensor it is given.

        Several may be under way, if all processes start them in the same order. `values` must be
        left alone meanwhile, and the caller advances `rounds`. A block of one agent
        can be mixed into `values` itself.
        """
        plan = self._plan(round, values)
        halo = self._swap(plan, values, round, overlaps=True)
        self.bytes_sent += plan.messages * values.shape[1] * values.element_size()
        return lambda out: self._weigh(plan, values, halo, out)

    def saved(self) -> dict[str, Tensor]:
        """What a checkpoint must hold, with a row for each agent."""
        return {}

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
        """When no edge leaves the process, the rounds are one small matrix, and messages."""
        key = (self.rounds % (self.schedule.period or 1), rounds, polynomial, like.dtype)
        if key not in self._folded:
            if len(self._folded) > _CACHED:
                self._folded.clear()
            identity = torch.eye(self.schedule.agents, dtype=torch.float64)
            product = torch.empty_like(identity)
            sent = self._run(identity, rounds, polynomial, product)
            self._folded[key] = product.to(like), sent // identity[0].nbytes
        return self._folded[key]

    def _run(self, values: Tensor, rounds: int, polynomial: Polynomial, out: Tensor) -> int:
        """Apply the rounds, and return the bytes that all agents sent."""
        if rounds == 0:
            out.copy_(values)
        spectrum, sent = self.spectrum, 0
        # The eigenvalue that is shifted to zero.
        centre = (spectrum.lowest + spectrum.second) / 2
        if polynomial == "heavy_ball":
            centre = min(spectrum.lowest, 0.0)
        previous, current, weight = values, values, 2.0
        for step in range(rounds):
            # Three buffers take turns, in such an order that the last round lands in `out`.
            turn = (rounds - 1 - step) % 3
            mixed = self._buffer(turn, len(values), values) if turn else out
            sent += self._round(self.rounds + step, current, mixed)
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
        return sent

    def _round(self, round: int, values: Tensor, out: Tensor) -> int:
        """Apply one round, and return the bytes that all agents sent in it."""
        plan = self._plan(round, values)
        if plan.sends or plan.receives:
            self._weigh(plan, values, self._swap(plan, values, round), out)
        else:
            torch.mm(plan.local, values, out=out)
        return plan.messages * values.shape[1] * values.element_size()

    def _weigh(self, plan: Round, values: Tensor, halo: Callable[[], Tensor], out: Tensor) -> None:
        if plan.halo == self._block == 1 and not self.schedule.directed:
            # One neighbour: a single pass over long vectors, where products would take two.
            assert plan.remote is not None
            torch.lerp(values, halo(), plan.remote, out=out)
            return
        if out is values:
            rows = halo()  # which also waits until `values` has left
            out.mul_(plan.local)
        else:
            torch.mm(plan.local, values, out=out)  # while the messages travel
            rows = halo()
        if plan.remote is not None:
            out.addmm_(plan.remote, rows)

    def _swap(
        self, plan: Round, rows: Tensor, round: int, overlaps: bool = False
    ) -> Callable[[], Tensor]:
        """Send `rows` [block, k] of any type; the function returned waits for [halo, k].

        That buffer serves the next swap too, unless this one `overlaps` others.
        """
        count = plan.halo
        halo = rows.new_empty(count, rows.shape[1]) if overlaps else self._buffer("in", count, rows)
        if self._transport is None:
            return lambda: halo
        receives: list[Message] = []
        start = 0
        for peer, size in plan.receives:
            receives.append((peer, halo if size == count else halo[start : start + size]))
            start += size
        sends: list[Message] = []
        for peer, chosen in plan.sends:
            if chosen is None:
                sends.append((peer, rows))
            else:
                outbox = None if overlaps else self._buffer(("to", peer), chosen.shape[0], rows)
                sends.append((peer, torch.index_select(rows, 0, chosen, out=outbox)))
        wait = self._transport.start(sends, receives, round)

        def arrive() -> Tensor:
            wait()
            return halo

        return arrive

    def _plan(self, round: int, like: Tensor) -> Round:
        period = self.schedule.period
        # Planning costs more than a small round does, and few agents draw the same graphs often.
        recurs = period or self.schedule.agents <= _FEW_AGENTS
        edges = None if period else self.schedule.edges(round)
        graph = round % (period or 1) if edges is None else edges.tobytes() if recurs else round
        key = (graph, like.dtype, like.device)
        if (plan := self._plans.get(key)) is None:
            if not recurs or len(self._plans) > _CACHED:
                self._plans.clear()
            layout, directed = Layout(like.device, like.dtype), self.schedule.directed
            edges = self.schedule.edges(round) if edges is None else edges
            plan = self._plans[key] = plan_round(edges, self._owners, self._rank, layout, directed)
        return plan

    def _buffer(self, name: object, rows: int, like: Tensor) -> Tensor:
        key = (name, like.shape[1], like.dtype, like.device)
        buffer = self._buffers.get(key)
        if buffer is None or buffer.shape[0] < rows:
            if len(self._buffers) > _CACHED:
                self._buffers.clear()
            buffer = self._buffers[key] = like.new_empty(rows, like.shape[1])
        return buffer if buffer.shape[0] == rows else buffer[:rows]
