"""Runs the membership logic on real links and a real clock, in a thread beside the trainer's."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from random import SystemRandom
from time import monotonic, thread_time
from typing import Any

from dsagd.errors import DsagdError, PeerError
from dsagd.links import grpc_wire
from dsagd.links.grpc_switchboard import Switchboard
from dsagd.links.grpc_wire import Joiner, Kind, WireError
from dsagd.sites.logs import Logs
from dsagd.sites.membership import Membership
from dsagd.sites.study import Study
from dsagd.sites.views import News, Record, View, bundle

_TICK = 0.05
_LONGEST_TICK = 1.0
"""A site that was frozen has not been waiting for anybody."""
_COSTLY = 0.002
_OVERHEAD = 64
"""Counted for each message that waits, so that empty ones are bounded too."""


class ViewBrokenError(PeerError):
    """The trainer must leave this view; another will follow."""


class Presence:
    def __init__(self, study: Study, logs: Logs) -> None:
        self.logic = Membership(study.roster.me, study.links, study.sites.patience, SystemRandom())
        self.changed = threading.Condition()
        """Guards `logic` and the inbox, and tells the trainer of every event."""
        self.board = Switchboard(study.roster, study.settings.timeout, self, logs.warn, logs.sent)
        self._study, self._logs = study, logs
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._joiners: dict[int, Joiner] = {}
        self._inbox: dict[int, deque[bytes]] = {}
        """The current view's messages, by neighbour."""
        self._backlog: dict[int, int] = {}
        self._inbox_view: View | None = None
        self._rested = 0.0
        self._posting: asyncio.TimerHandle | None = None
        self._gathering_seconds = min(1e-4 * study.size**2, _TICK)
        """How long news waits for more news. The flood grows with the square of the sites."""
        self._failure: BaseException | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._soon(self._stopping.set)
            thread.join()

    # What the trainer's thread calls.

    def wait(self, seconds: float) -> None:
        """For any event, with `changed` held. The links' own failure is raised here."""
        if self._failure is None:
            self.changed.wait(seconds)
        if self._failure:
            raise self._failure

    @contextmanager
    def updating(self) -> Iterator[Membership]:
        with self.changed:
            yield self.logic
        self._soon(self._advance)

    def send(self, view: View, peer: int, message: bytes, kind: str) -> None:
        with self.changed:
            self._require(view, peer)
        self.send_if_linked(view, peer, message, kind)

    def send_if_linked(self, view: View, peer: int, message: bytes, kind: str) -> None:
        """A neighbour that needs the message will find its end of the link lost too."""

        def post() -> None:
            if self._holds(view, peer):
                self.board.send(peer, grpc_wire.cut(view.id, message), kind)

        self._soon(post)

    def receive(self, view: View, peer: int, seconds: float) -> bytes | None:
        """The neighbour's next message, unless that takes longer than `seconds`."""
        deadline = monotonic() + seconds
        with self.changed:
            while not (self._inbox_view is view and self._inbox.get(peer)):
                self._require(view, peer)
                if monotonic() > deadline:
                    return None
                self.wait(seconds)
            self._backlog[peer] -= len(self._inbox[peer][0]) + _OVERHEAD
            return self._inbox[peer].popleft()

    def end_link(self, peer: int, offence: str) -> None:
        def cut() -> None:
            if peer in self.board.lines:
                self.board.lines[peer].cut(offence)
            else:
                self._logs.warn(f"{self._study.names([peer])[0]} sent {offence}")

        self._soon(cut)

    def _require(self, view: View, peer: int) -> None:
        if self.logic.view is not view or self.logic.phase != "working":
            raise ViewBrokenError("those present have changed")
        if not self._holds(view, peer):
            self.logic.failed(view)
            raise ViewBrokenError(f"lost the link to {self._study.names([peer])[0]}")

    def _holds(self, view: View, peer: int) -> bool:
        return (*sorted((self.logic.me, peer)), self.logic.sessions.get(peer)) in view.edges

    def _soon(self, call: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # the loop has failed, and `wait` will say why
            self._loop.call_soon_threadsafe(call)

    # What runs in the links' thread.

    def link_up(self, peer: int, session: int) -> None:
        with self.changed, self._guarded():
            if peer not in self.logic.sessions:
                self._logs.event(f"the link to {self._study.names([peer])[0]} is up")
            self._joiners[peer] = Joiner()
            self.logic.link_up(peer, session)
            self._advance()

    def link_down(self, peer: int) -> None:
        with self.changed, self._guarded():
            self._logs.event(f"the link to {self._study.names([peer])[0]} is down")
            self.logic.link_down(peer)
            self._advance()

    def heard(self, peer: int, kind: Kind, body: bytes) -> None:
        with self.changed, self._guarded():
            if kind in (Kind.PIECE, Kind.LAST):
                whole = self._joiners[peer].add(kind, body)
                if whole and self._inbox_view and whole[0] == self._inbox_view.id:
                    self._keep(peer, whole[1])
                return
            if kind == Kind.HELLO:
                raise WireError("a second greeting")
            messages: Sequence[Record | View] = (
                [grpc_wire.unpack(View, body)]
                if kind == Kind.VIEW
                else grpc_wire.unpack(News, body).records
            )
            for message in messages:
                if not message.is_sound(self.logic.size, self.logic.links):
                    raise WireError("news of sites or links that the study does not have")
                self.logic.hear(peer, message)
            self._advance()

    def _keep(self, peer: int, message: bytes) -> None:
        if self._backlog.setdefault(peer, 0) > grpc_wire.MAX_BACKLOG:
            raise WireError("more messages than the trainer asked for")
        self._backlog[peer] += len(message) + _OVERHEAD
        self._inbox.setdefault(peer, deque()).append(message)
        self.changed.notify_all()

    def _advance(self, seconds: float = 0.0) -> None:
        with self.changed:
            before = self.logic.view, self.logic.phase
            # Among many sites, news comes faster than it can be weighed. The next tick catches up.
            if (seconds or monotonic() > self._rested) and not self._stopping.is_set():
                began = thread_time()
                self.logic.advance(seconds)
                spent = thread_time() - began
                self._rested = monotonic() + (5 * spent if spent > _COSTLY else 0)
            if self.logic.view is not self._inbox_view:
                self._inbox_view, self._inbox, self._backlog = self.logic.view, {}, {}
                self._post()  # the view must go ahead of the trainer's messages
            elif self.logic.outbox and not self._posting:
                self._posting = self._loop.call_later(self._gathering_seconds, self._post)
            if not seconds or before != (self.logic.view, self.logic.phase):
                self.changed.notify_all()

    def _post(self) -> None:
        with self.changed:
            outbox, self.logic.outbox, self._posting = self.logic.outbox, [], None
            for peer, message in bundle(outbox):
                kind = Kind.VIEW if isinstance(message, View) else Kind.NEWS
                self.board.send(peer, [grpc_wire.pack(kind, message)], "presence")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """gRPC would swallow an error, such as a full disk, and the site would wait for ever."""
        try:
            yield
        except WireError:
            raise
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        with self.changed:
            self._failure = self._failure or error
            self.changed.notify_all()

    def _on_stray_error(self, _: object, context: dict[str, Any]) -> None:
        """One connection's mishap, perhaps a stranger's, must not end the run."""
        if isinstance(error := context.get("exception"), DsagdError):
            self._fail(error)
        else:
            with self._guarded():
                self._logs.event(f"{context['message']}: {error!r}")

    def _serve(self) -> None:
        self._loop.set_exception_handler(self._on_stray_error)
        with self._guarded(), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._main())

    async def _main(self) -> None:
        try:
            await self.board.listen()
            self._logs.event("up")
            self.board.dial()
            ticked = monotonic()
            while not self._stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), _TICK)
                self._advance(min(monotonic() - ticked, _LONGEST_TICK))
                ticked = monotonic()
                self.board.raise_if_failed()
            self._post()
        finally:
            await self.board.close()
