"""One view's connections, as the `Links` that the trainer knows."""

from collections.abc import Callable, Sequence

from dsagd.errors import DsagdError, PeerError
from dsagd.links.base import Bytes, Links, Stage
from dsagd.links.grpc_wire import MAX_BACKLOG
from dsagd.sites.presence import Presence, ViewBrokenError
from dsagd.sites.views import View

_PULSE_SECONDS = 0.25


class ViewLinks(Links):
    def __init__(
        self, presence: Presence, view: View, names: list[str], pulse: Callable[[str, float], None]
    ) -> None:
        """`pulse` is called now and then with a slow neighbour's name, and the seconds so far."""
        self._presence, self._view, self._names, self._pulse = presence, view, names, pulse
        self._sites = view.sites
        ranks = {site: rank for rank, site in enumerate(self._sites)}
        self.rank, self.size = ranks[presence.logic.me], len(ranks)
        self.source = None if view.source is None else ranks[view.source]
        self.pairs = [(ranks[a], ranks[b]) for a, b, _ in view.edges]
        self.neighbours = sorted(a + b - self.rank for a, b in self.pairs if self.rank in (a, b))

    def send(self, peer: int, parts: Sequence[Bytes], stage: Stage) -> None:
        message = b"".join(parts)
        if len(message) > MAX_BACKLOG:
            raise DsagdError(
                f"the model is too large: it needs a message of {len(message) >> 20:,} MiB, and "
                f"a link between sites carries {MAX_BACKLOG >> 20} MiB at a time"
            )
        kind = "training" if isinstance(stage, int) else stage
        self._presence.send(self._view, self._sites[peer], message, kind)

    def receive(self, peer: int, stage: Stage) -> Bytes:
        site, waited = self._sites[peer], 0.0
        while (message := self._presence.receive(self._view, site, _PULSE_SECONDS)) is None:
            waited += _PULSE_SECONDS  # and not the clock's, which runs on while this site is frozen
            self._pulse(self._names[peer], waited)
        if not message:
            raise PeerError(f"{self._names[peer]} stopped early; its own output says why")
        return message

    def name(self, rank: int) -> str:
        return self._names[rank]

    def reject(self, peer: int, what: str) -> PeerError:
        self._presence.end_link(self._sites[peer], what)
        return ViewBrokenError(f"{self._names[peer]} sent {what}")

    def hang_up(self) -> None:
        """An empty message, so that no neighbour waits for one that will never come."""
        for peer in self.neighbours:
            self._presence.send_if_linked(self._view, self._sites[peer], b"", "presence")
