"""What set-up and checks would cost if they, too, could only use the agents' graph."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import Any

from dsagd.errors import InputError
from dsagd.gossip.world import World, encode
from dsagd.peers import Doubles, Peers
from dsagd.topology.journeys import Routes, flood
from dsagd.topology.schedule import Schedule
from dsagd.topology.trees import Route

_EXACT_AGENTS, _EXACT_ROUNDS = 256, 64
"""On a changing graph, a larger or longer exchange is charged an estimate, made once."""
_ESTIMATE_BUDGET = 2**22
"""Agents times rounds."""


class Ledger(Peers):
    """The world's exchanges, each charged as one sum along the graph, whatever the packing."""

    def __init__(self, world: World, schedule: Schedule) -> None:
        self.rounds = 0
        self.bytes = 0
        self.now: Callable[[], int] = lambda: 0
        """The method's round, which picks the graphs. An exchange does not advance it."""
        self._world, self._schedule, self._routes = world, schedule, Routes(schedule)

    def reduce(self, sums: Doubles, maxima: Doubles) -> tuple[Doubles, Doubles]:
        totals = self._world.reduce(sums, maxima)
        self.charge(totals[0].nbytes + totals[1].nbytes)
        return totals

    def collect(self, own: Mapping[int, Any]) -> dict[int, Any]:
        """Each value travels from its agent to the root, and all of them to everyone."""
        values = self._world.collect(own)
        hops = self._travel().hops()
        for key, value in values.items():
            inward = int(hops[key] if 0 <= key < len(hops) else hops.max())
            self.bytes += len(encode(value)) * (inward + len(hops) - 1)
        return values

    def share(self, value: Any) -> list[Any]:
        """Charged as one value that all agents compare, so that the packing does not count."""
        values = self._world.share(value)
        self.charge(len(encode(values[0])))
        return values

    def together(self) -> AbstractContextManager[None]:
        return self._world.together()

    def poll(self) -> None:
        self._world.poll()

    def charge(self, size: int) -> None:
        """Count an exchange, made some other way, whose messages have `size` bytes."""
        route = self._travel()
        self.bytes += route.messages * size

    def _travel(self) -> Route:
        if self._schedule.static:
            self.rounds += self._routes.overall.rounds
            return self._routes.overall
        if self._schedule.agents <= _EXACT_AGENTS and self._estimate <= _EXACT_ROUNDS:
            # A count must not end a run that gossips well enough.
            with suppress(InputError):
                route = self._routes.at(self.now(), limit=4 * _EXACT_ROUNDS)
                self.rounds += route.rounds
                return route
        self.rounds += self._estimate
        return self._routes.overall

    @cached_property
    def _estimate(self) -> int:
        """Twice the rounds in which news from the centre reaches all, or at its pace would."""
        schedule, overall = self._schedule, self._routes.overall
        limit = max(8, min(4096, _ESTIMATE_BUDGET // schedule.agents))
        rounds = map(schedule.arcs, range(limit))
        teller, when = flood(int(overall.roots[0]), rounds, schedule.agents)
        if teller.min() >= 0:
            return 2 * (int(when.max()) + 1)
        far = overall.heard - overall.heard.min()
        return 2 * math.ceil(limit * int(far.max()) / max(1, int(far[teller >= 0].max())))
