"""Who trains together, and when a site may leave. No socket and no clock is touched here.

Sites flood records of their own state. The lowest of those that reach each other proposes a
view of them; a site joins every view that names it and is newer than its own, and trains in it.

    working --- a needed link is lost ---> broken      any newer view: back to working
    working --- the trainer has ended ---> ready
    ready ----- out of patience ---------> tired       at once, if the view has every member
    tired ----- so is the whole view ----> closed

- A view fixes each edge's session, so a message is never lost unnoticed: a view whose links
  hold delivers everything, and any other ends broken at whoever needed the link.
- A result needs every member of its view, so only a view of all sites proves all rows.
- Leaving is a joint decision, and spreads, so those who finish together keep the same result.
- Patience runs only while there is nothing to do, and only progress renews it, so no
  pattern of faults keeps a site for ever.
"""

from collections.abc import Iterable
from random import Random

from dsagd.sites.views import Edge, Phase, Record, View, choose_edges, live_edges, reachable

CALM_SECONDS, SETTLE_SECONDS = 0.3, 1.5
"""Links tend to come up together, so a proposal waits for a calm, but no longer than this."""
GRACE_SECONDS = 10.0
"""The patience of a site that has the model, and knows of nobody who lacks it."""
STUCK_SECONDS = 300.0
"""The least time that is given to a site whose links are alive, but whose trainer is silent."""

Message = Record | View


class Membership:
    """Feed it events, call `advance` after each, and send what is in `outbox`, in order."""

    def __init__(
        self,
        me: int,
        links: Iterable[tuple[int, int]],
        patience: float,
        random: Random,
    ) -> None:
        self.me, self.launch = me, random.getrandbits(63)
        self.links = frozenset(links)
        self.size = 1 + max(b for _, b in self.links)
        self.view: View | None = None
        self.phase: Phase = "broken"
        self.present = {me}
        self.outbox: list[tuple[int, Message]] = []
        self.sessions: dict[int, int] = {}
        """Of the links that are up, by neighbour."""
        self.has_model, self.merit = False, 0
        """As in `Record`. The trainer's side sets them."""
        self.settled: View | None = None
        """The last view in which the trainer ended here."""
        self.too_late = False
        """Whether it closed because the others have left with a result that it has no part in."""
        self._has_result = False
        self._patience, self._random = patience, random
        self._records: dict[int, Record] = {}
        self._drops: dict[int, int] = {}
        self._groups: set[tuple[int, ...]] = set()
        self._version, self._highest = 0, 0
        self._live: dict[Edge, int] = {}
        self._waited = self._unsettled = self._calm = 0.0

    @property
    def is_whole(self) -> bool:
        return self.view is not None and len(self.view.members) == self.size

    @property
    def patience_left(self) -> float:
        needed = not (self.has_model and all(r.has_model for r in self._records.values()))
        patience = self._patience if needed else min(self._patience, GRACE_SECONDS)
        # Even a site without patience gives its links the time to come up.
        return max(patience, SETTLE_SECONDS) - self._waited

    def link_up(self, peer: int, session: int) -> None:
        self.sessions[peer] = session
        self._publish()
        self.outbox += [(peer, r) for site, r in self._records.items() if site != self.me]
        if self.view:
            self.outbox.append((peer, self.view))

    def link_down(self, peer: int) -> None:
        del self.sessions[peer]
        self._drops[peer] = self._drops.get(peer, 0) + 1

    def hear(self, peer: int, message: Message) -> None:
        if self.phase == "closed":
            return
        if isinstance(message, View):
            self._join(message, peer)
        elif message.site != self.me:
            self._learn(message, peer)
        elif message.launch != self.launch and message.version >= self._version:
            # An earlier launch's record is still about, and only a higher version replaces it.
            self._version = message.version
            self._records.pop(self.me, None)

    def stepped(self, view: View) -> None:
        """The trainer has made progress."""
        if len(view.members) == self.size:
            self._waited = 0.0

    def failed(self, view: View) -> None:
        if view == self.view and self.phase == "working":
            self.phase = "broken"

    def ended(self, view: View, has_result: bool) -> None:
        """The trainer has ended in `view`, and any result is on disk."""
        self.settled, self._has_result = view, has_result
        if view == self.view and self.phase == "working":
            self.phase = "ready"

    def advance(self, seconds: float = 0.0) -> None:
        if self.phase == "closed":
            return
        if self.phase != "working":
            self._waited += seconds
        self._publish()
        live = live_edges(self._records)
        self._live, self._calm = live, self._calm + seconds if live == self._live else 0.0
        self.present = reachable(self.me, (edge[:2] for edge in live))
        records = [self._records[site] for site in sorted(self.present)]
        current = self._is_current(records)
        if self.phase == "ready" and (self.is_whole or self.patience_left <= 0):
            self.phase = "tired"
        self._unsettled = 0.0 if current else self._unsettled + seconds
        if self._may_close(current):
            self.phase = "closed"
        elif not current and self.me == min(self.present):
            all_up = sum(edge[0] in self.present for edge in live) == len(self.links)
            if all_up or self._calm >= CALM_SECONDS or self._unsettled >= SETTLE_SECONDS:
                merit, source = max((record.merit, record.site) for record in records)
                view = View(
                    number=self._highest + 1,
                    id=self._random.getrandbits(63),
                    members=tuple((record.site, record.launch) for record in records),
                    edges=choose_edges(live, self.present),
                    source=source if merit else None,
                )
                self._join(view, self.me)
        self._publish()

    def _is_current(self, records: list[Record]) -> bool:
        """Whether the view is of those present, and nobody has given it up."""
        view = self.view
        return (
            view is not None
            and view.members == tuple((record.site, record.launch) for record in records)
            and all(
                r.view < view.key or (r.view == view.key and r.phase != "broken") for r in records
            )
        )

    def _may_close(self, current: bool) -> bool:
        if self.view and self.phase == "tired" and (current or self.is_whole):
            others = [self._records.get(site) for site in self.view.sites if site != self.me]
            if all(
                r and r.view == self.view.key and r.phase in ("tired", "closed") for r in others
            ):
                return True
        # Links may never hold for long enough to agree on leaving, or a member may be stuck.
        return self.patience_left <= -max(
            self._patience, STUCK_SECONDS if current else GRACE_SECONDS
        )

    def _learn(self, record: Record, peer: int) -> None:
        known = self._records.get(record.site)
        if known and (known.version, known.launch) >= (record.version, record.launch):
            return
        self._records[record.site] = record
        self._highest = max(self._highest, record.view[0])
        self._flood(record, peer)
        if record.phase == "closed":
            together = self.settled is not None and self.settled.key == record.view
            if together or record.has_result:
                self.phase, self.too_late = "closed", not together

    def _join(self, view: View, peer: int) -> None:
        if (self.me, self.launch) not in view.members or (self.view and view.key <= self.view.key):
            return
        self.view, self.phase, self._unsettled = view, "working", 0.0
        self._highest = max(self._highest, view.number)
        if tuple(view.sites) not in self._groups:
            self._groups.add(tuple(view.sites))
            self._waited = 0.0
        # Before any of the trainer's messages, so that a neighbour knows the view that they are of.
        self._flood(view, peer)

    def _publish(self) -> None:
        own = self._records.get(self.me)
        about = self.settled if self.phase == "closed" else self.view
        record = Record(
            site=self.me,
            version=self._version,
            launch=self.launch,
            links=tuple((p, s, self._drops.get(p, 0)) for p, s in sorted(self.sessions.items())),
            view=about.key if about else (0, 0),
            phase=self.phase,
            has_result=self._has_result,
            has_model=self.has_model,
            merit=own.merit if own else self.merit,  # rides along; it is no news by itself
        )
        if record != own:
            self._version += 1
            news = {"version": self._version, "merit": self.merit}
            self._records[self.me] = record.model_copy(update=news)
            self._flood(self._records[self.me], self.me)

    def _flood(self, message: Message, origin: int) -> None:
        self.outbox += [(peer, message) for peer in self.sessions if peer != origin]
