"""Keeps one line to each neighbour: dials, answers, greets, and refuses everybody else."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any, Protocol

from dsagd.links import grpc_tls
from dsagd.links.grpc_door import Door
from dsagd.links.grpc_line import Line
from dsagd.links.grpc_parties import Roster
from dsagd.links.grpc_wire import Hello, Kind, VersionError, WireError, pack, split, unpack
from dsagd.version import __version__

_BAN_SECONDS = 30.0
_LONGEST_PAUSE = 2.0
_GOODBYE_SECONDS = 2.0


class Listener(Protocol):
    def link_up(self, peer: int, session: int) -> None: ...

    def link_down(self, peer: int) -> None: ...

    def heard(self, peer: int, kind: Kind, body: bytes) -> None:
        """A `WireError` ends the link."""


class Switchboard:
    """Lives on one event loop. Without a listener it only greets, as `site check` does."""

    def __init__(
        self,
        roster: Roster,
        timeout: float,
        listener: Listener | None,
        warn: Callable[[str], None],
        sent: Callable[[int, str, int], None],
    ) -> None:
        self.lines: dict[int, Line] = {}
        self.troubles: dict[int, str | None] = {}
        """What was wrong at the last try of each link, to follow the site's name, or None."""
        self._roster, self._timeout, self._listener = roster, timeout, listener
        self._warn, self._sent = warn, sent
        self._launch = secrets.randbits(63)
        self._banned: dict[int, float] = {}
        self._dialling: list[asyncio.Task[None]] = []
        self._door = Door(timeout, warn)
        self._server: Any = None
        self._closing = False

    async def listen(self) -> None:
        if self._roster.listen:
            place, roster = self._door.inner, self._roster
            self._server = grpc_tls.server_at(place, roster, self._timeout, self._answer)
            await self._server.start()
            await self._door.open(self._roster.listen)

    def dial(self) -> None:
        """Both ends dial if they can: the later to start need not wait, nor a one-way firewall."""
        peers = [peer for peer in self._roster.neighbours if self._roster.parties[peer].address]
        self._dialling = [asyncio.create_task(self._keep_dialling(peer)) for peer in peers]

    def raise_if_failed(self) -> None:
        for task in self._dialling:
            if task.done():
                task.result()

    def send(self, peer: int, frames: list[bytes], kind: str) -> None:
        if peer in self.lines:
            self._sent(peer, kind, sum(map(len, frames)))
            for frame in frames:
                self.lines[peer].send(frame)

    def is_fine(self, peer: int) -> bool:
        """Whether the link's last greeting found nothing wrong."""
        return self.troubles.get(peer, "") is None

    async def close(self) -> None:
        self._closing, deadline = True, monotonic() + _GOODBYE_SECONDS
        for line in self.lines.values():
            line.finish()
        while self.lines and monotonic() < deadline:
            await asyncio.sleep(0.005)
        await self._door.close(deadline - monotonic())
        for task in self._dialling:
            task.cancel()
        await asyncio.gather(*self._dialling, return_exceptions=True)
        if self._server:
            await self._server.stop(None)

    async def _keep_dialling(self, peer: int) -> None:
        pause = 0.05
        while not self._closing:
            if peer not in self.lines and not self._is_banned(peer):
                await self._call(peer)
                if self._listener is None and self.is_fine(peer):
                    return
            failing = self.troubles.get(peer) is not None
            pause = min(1.3 * pause, _LONGEST_PAUSE) if failing else 0.1
            await asyncio.sleep(pause)

    async def _call(self, peer: int) -> None:
        party = self._roster.parties[peer]
        async with grpc_tls.channel_to(party, self._roster, self._timeout) as channel:
            call, trouble = channel.stream_stream(grpc_tls.PATH)(), None
            try:
                async with asyncio.timeout(self._timeout):
                    theirs = None
                    with suppress(*grpc_tls.FAILURES, asyncio.InvalidStateError):
                        await self._greet(call, peer, secrets.randbits(63))
                        theirs = await _greeting_on(call)
                    if theirs is None:
                        trouble = grpc_tls.explain(await call.code(), await call.details(), party)
            except TimeoutError:
                trouble = grpc_tls.SILENT.format(address=party.address)
            except WireError as error:
                trouble = f"sent {error}"
            if trouble is None and theirs is not None:
                await self._connect(peer, call, theirs, dialled=True)
            elif peer not in self.lines and not (self._listener is None and self.is_fine(peer)):
                # A site that is merely away is no cause for a warning.
                self._note(peer, trouble, loud=not str(trouble).startswith(("is un", "hung")))

    async def _answer(self, _: object, context: Any) -> None:
        host, peer = self._door.admit(context.peer()), grpc_tls.caller_of(context, self._roster)
        name = "an unknown key" if peer is None else self._roster.parties[peer].name
        if peer is None or peer not in self._roster.neighbours:
            self._warn(f"refused {name} from {host}: it is not a neighbour in sites.links")
            context.set_code(grpc_tls.NO_NEIGHBOUR)
            return
        if self._is_banned(peer) or self._closing:
            return
        try:
            async with asyncio.timeout(self._timeout):
                if (theirs := await _greeting_on(context)) is None:
                    return
                if theirs.name != name:
                    self._warn(f"refused {name} from {host}: it gave the name {theirs.name}")
                    context.set_code(grpc_tls.OTHER_NAME)
                    return
                await self._greet(context, peer, theirs.session)
        except WireError as error:
            self._note(peer, f"sent {error}", loud=True)
            if isinstance(error, VersionError):
                context.set_code(grpc_tls.OTHER_VERSION)
        except (TimeoutError, *grpc_tls.FAILURES):
            pass
        else:
            await self._connect(peer, context, theirs, dialled=False)

    async def _greet(self, stream: Any, peer: int, session: int) -> None:
        hello = Hello(
            name=self._roster.own.name,
            software=__version__,
            terms=dict(self._roster.terms),
            launch=self._launch,
            session=session,
            probe=self._listener is None,
        )
        await stream.write(frame := pack(Kind.HELLO, hello))
        self._sent(peer, "greeting", len(frame))

    async def _connect(self, peer: int, stream: Any, theirs: Hello, dialled: bool) -> None:
        self._note(peer, trouble := self._difference(peer, theirs), loud=True)
        listener, old = self._listener, self.lines.get(peer)
        if trouble or theirs.probe or listener is None or self._closing:
            return
        if old:
            # When both have dialled at once, both keep the call of the lower site.
            from_lower = dialled == (self._roster.me < peer)
            if old.launch == theirs.launch and old.dialled != dialled and not from_lower:
                return
            old.cut()
        line = self.lines[peer] = Line(stream, theirs, dialled)
        listener.link_up(peer, line.session)
        try:
            await line.run(lambda kind, body: listener.heard(peer, kind, body))
        finally:
            if line.offence:
                self._banned[peer] = monotonic() + _BAN_SECONDS
                self._note(peer, f"sent {line.offence}, so its link was ended", loud=True)
            if self.lines.get(peer) is line:
                del self.lines[peer]
                listener.link_down(peer)

    def _difference(self, peer: int, theirs: Hello) -> str | None:
        ours = self._roster.terms
        if theirs.name != self._roster.parties[peer].name:
            return f"gave the name {theirs.name}, and was refused"
        if theirs.software != __version__:
            return f"runs another version of dsagd: {theirs.software}, and this site {__version__}"
        if keys := [
            key for key in {**ours, **theirs.terms} if ours.get(key) != theirs.terms.get(key)
        ]:
            return f"has another study, which differs in {', '.join(keys[:8])}"
        return None

    def _note(self, peer: int, trouble: str | None, loud: bool) -> None:
        self.troubles[peer] = trouble
        if trouble and loud:
            self._warn(f"{self._roster.parties[peer].name} {trouble}")

    def _is_banned(self, peer: int) -> bool:
        return monotonic() < self._banned.get(peer, 0.0)


async def _greeting_on(stream: Any) -> Hello | None:
    frame = await stream.read()
    if frame is grpc_tls.EOF:
        return None
    kind, body = split(frame)
    if kind != Kind.HELLO:
        raise WireError("no greeting")
    return unpack(Hello, body)
