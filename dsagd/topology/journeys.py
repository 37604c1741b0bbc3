"""Routes for exact sums on a graph that changes: each hop uses a link of its own round."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

import numpy as np

from dsagd.errors import InputError
from dsagd.topology.edges import Edges, as_edges, components
from dsagd.topology.schedule import HORIZON, Schedule
from dsagd.topology.trees import Numbers, Route, static_route

_EVERY_ROOT = 32
"""Up to this many agents, each is tried as the root."""
_NEVER = 2**62


class Routes:
    """The quickest route of a sum that starts in a given round."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._planned = lru_cache(maxsize=64)(self._plan)

    def at(self, round: int, limit: int | None = None) -> Route:
        """Raises `InputError` if one way takes more than `limit` rounds, or seems endless."""
        period, agents = self._schedule.period, self._schedule.agents
        limit = limit or 4 * HORIZON + agents * (period or 64)
        return self._planned(round % period if period else round, limit)

    @cached_property
    def overall(self) -> Route:
        """The route if all links of the first rounds, enough to connect the agents, stayed up."""
        schedule, agents = self._schedule, self._schedule.agents
        edges, seen = schedule.edges(0), 1
        if schedule.static:
            return static_route(edges, agents, schedule.directed)
        last = schedule.period or HORIZON
        while seen < last and (seen < 16 or components(edges, agents, schedule.directed).any()):
            more = [schedule.edges(round) for round in range(seen, min(2 * seen, last))]
            edges = as_edges(np.concatenate([edges, *more]), agents, schedule.directed)
            seen += len(more)
        return static_route(edges, agents, schedule.directed)

    def _plan(self, start: int, limit: int) -> Route:
        schedule, agents = self._schedule, self._schedule.agents
        if schedule.static or agents == 1:
            return self.overall
        # Every round is looked at several times, but a long journey's graphs may not all fit.
        arcs = lru_cache(maxsize=2**20 // agents)(lambda step: schedule.arcs(start + step))
        roots = np.arange(agents) if agents <= _EVERY_ROOT else self.overall.roots[:1]
        horizon = 2
        while (needs := _rounds_to(roots, arcs, horizon, agents)).min() > horizon:
            if horizon >= limit:
                raise _apart(start, limit)
            horizon *= 2
        root, turn = int(roots[needs.argmin()]), int(needs.min())
        # The way in is a flood from the root with time, and every link, reversed.
        up, before = flood(root, (arcs(step)[:, ::-1] for step in reversed(range(turn))), agents)
        down, after = flood(root, map(arcs, range(turn, turn + limit)), agents)
        if (down < 0).any():
            raise _apart(start + turn, limit)
        return Route(up, turn - 1 - before, down, turn + after, turn + int(after.max()) + 1)


def flood(root: int, rounds: Iterable[Edges], agents: int) -> tuple[Numbers, Numbers]:
    """[agents] twice: from whom each first hears the root's news, and when. -1 if it never does."""
    teller, when = np.full((2, agents), -1)
    teller[root] = root
    for step, arcs in enumerate(rounds):
        knows = teller >= 0
        new = arcs[knows[arcs[:, 0]] & ~knows[arcs[:, 1]]]
        np.maximum.at(teller, new[:, 1], new[:, 0])
        when[new[:, 1]] = step
        if teller.min() >= 0:
            break
    return teller, when


def _rounds_to(roots: Numbers, arcs: Callable[[int], Edges], horizon: int, agents: int) -> Numbers:
    """[roots]: the rounds until each has heard from everyone, if that is within the horizon."""
    arrival, own = np.full((agents, len(roots)), _NEVER), (roots, np.arange(len(roots)))
    for step in reversed(range(horizon)):
        arrival[own] = step + 1
        senders, receivers = arcs(step).T
        # Flat indices take NumPy's fast path.
        places = senders[:, None] * len(roots) + own[1]
        np.minimum.at(arrival.ravel(), places.ravel(), arrival[receivers].ravel())
    needs: Numbers = arrival.max(axis=0)
    return needs


def _apart(start: int, limit: int) -> InputError:
    return InputError(
        f"from round {start:,} on, the schedule leaves agents apart for over {limit:,} rounds, "
        "so their values cannot be added up"
    )
