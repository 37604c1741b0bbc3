"""What sites tell each other about who is present, and the graph that follows from it."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

from pydantic import Field

from dsagd.config.sites import MAX_SITES
from dsagd.links.grpc_wire import Form, Id

Site = Annotated[int, Field(ge=0, lt=MAX_SITES)]
Phase = Literal["working", "broken", "ready", "tired", "closed"]
Count = Annotated[int, Field(ge=0, lt=2**53)]
Edge = tuple[Site, Site, Id]
"""Two sites, the lower first, and the session of the connection between them."""

_BUNDLE = 24
_SHAKY = 2
"""A link that has dropped this often is used only where nothing else connects."""
_EDGES_PER_SITE = 16
"""Keeps a view within one frame, even where every pair of many sites is linked."""


class Record(Form):
    """One site's own state. Only that site writes it, and a higher version replaces a lower."""

    site: Site
    version: Count
    launch: Id
    links: tuple[tuple[Site, Id, Count], ...]
    """For each link that is up: the neighbour, the session, and how often it has dropped."""
    view: tuple[Count, Id]
    """The `key` of the view that the phase is about."""
    phase: Phase
    has_result: bool
    """From the last view that it finished."""
    has_model: bool
    """One over all members' rows."""
    merit: Count
    """Of its warm start; 0 without one."""

    def is_sound(self, size: int, links: frozenset[tuple[int, int]]) -> bool:
        """Whether the site and its links are among `links`."""
        pairs = {(min(self.site, peer), max(self.site, peer)) for peer, _, _ in self.links}
        return pairs <= links and len(pairs) == len(self.links) and self.site < size


class News(Form):
    """Records travel in bundles, because a message costs far more than a record does."""

    records: Annotated[tuple[Record, ...], Field(max_length=_BUNDLE)]


class View(Form):
    """Sites that train together, and the connections that they do it on."""

    number: Count
    id: Id
    members: tuple[tuple[Site, Id], ...]
    """Each with its launch, in rising order."""
    edges: tuple[Edge, ...]
    source: Site | None
    """Who has the best warm start."""

    @property
    def key(self) -> tuple[int, int]:
        return self.number, self.id

    @property
    def sites(self) -> list[int]:
        return [site for site, _ in self.members]

    def is_sound(self, size: int, links: frozenset[tuple[int, int]]) -> bool:
        """Whether the edges are among `links`, and connect exactly the members."""
        sites, pairs = self.sites, [(a, b) for a, b, _ in self.edges]
        return (
            bool(sites)
            and sites[-1] < size
            and pairs == sorted(links.intersection(pairs))
            and sites == sorted(reachable(sites[0], pairs))
            and sites == sorted({sites[0], *(site for pair in pairs for site in pair)})
            and self.source in (None, *sites)
        )


def bundle(outbox: Iterable[tuple[int, Record | View]]) -> list[tuple[int, News | View]]:
    """For each neighbour, the latest record of each site, and then the latest view."""
    records: dict[int, dict[int, Record]] = {}
    views: dict[int, View] = {}
    for peer, message in outbox:
        if isinstance(message, View):
            views[peer] = message
        else:
            records.setdefault(peer, {})[message.site] = message
    news = [
        (peer, News(records=tuple(latest.values())[start : start + _BUNDLE]))
        for peer, latest in records.items()
        for start in range(0, len(latest), _BUNDLE)
    ]
    return [*news, *views.items()]


def reachable(start: int, pairs: Iterable[tuple[int, int]]) -> set[int]:
    around: dict[int, list[int]] = {}
    for a, b in pairs:
        around.setdefault(a, []).append(b)
        around.setdefault(b, []).append(a)
    found, frontier = {start}, [start]
    while frontier:
        fresh = set(around.get(frontier.pop(), ())) - found
        found |= fresh
        frontier += fresh
    return found


def live_edges(records: Mapping[int, Record]) -> dict[Edge, int]:
    """The connections that both ends report, and how often each link has dropped."""
    ends = {(r.site, peer, session): n for r in records.values() for peer, session, n in r.links}
    return {
        (a, b, session): max(drops, ends[b, a, session])
        for (a, b, session), drops in ends.items()
        if a < b and (b, a, session) in ends
    }


def choose_edges(live: Mapping[Edge, int], sites: Iterable[int]) -> tuple[Edge, ...]:
    """The steady edges among `sites`, and the least shaky others that it takes to connect them."""
    group = {site: site for site in sites}
    chosen: list[Edge] = []
    for edge in sorted(live, key=lambda edge: (live[edge], edge)):
        if edge[0] not in group:
            continue
        first, second = group[edge[0]], group[edge[1]]
        if first != second:
            group = {site: first if own == second else own for site, own in group.items()}
        elif live[edge] >= _SHAKY or len(chosen) >= _EDGES_PER_SITE * len(group):
            continue
        chosen.append(edge)
    return tuple(sorted(chosen))
