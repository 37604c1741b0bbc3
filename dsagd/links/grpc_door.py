"""A site's one port. It passes bytes, still encrypted, to the gRPC server behind it.

gRPC drops a failed handshake without a word to its caller. The door sees every connection, so it
can say who was refused, and keep strangers from holding connections open.
"""

import asyncio
import errno
import itertools
import socket
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from dsagd.config.sites import split_address
from dsagd.errors import InputError

_TLS_HANDSHAKE = b"\x16"
_MAX_STRANGERS = 128


class PortError(InputError):
    def __init__(self, address: str, error: OSError) -> None:
        self.is_taken = error.errno == errno.EADDRINUSE
        cause = "the port is in use. Is this site running already?"
        if not self.is_taken:
            cause = "not permitted" if error.errno == errno.EACCES else "not this host's address"
            cause += ". Behind a port forward, set sites.listen to what to bind, as 0.0.0.0:7400."
        super().__init__(f"cannot listen on {address}: {cause}")


@dataclass
class Visitor:
    host: str
    writer: asyncio.StreamWriter
    is_member: bool = False


class Door:
    def __init__(self, seconds: float, refused: Callable[[str], None]) -> None:
        """A connection has `seconds` to show a member's key."""
        self._seconds, self._refused = seconds, refused
        self._cleanup = ExitStack()
        # Local sockets, and no second port. Linux frees abstract ones even after a kill.
        self._place = f"\0dsagd-{uuid.uuid4().hex}"
        if sys.platform != "linux":
            self._place = self._cleanup.enter_context(tempfile.TemporaryDirectory())
        self.inner = f"unix:{self._place}/server".replace(":\0", "-abstract:")
        """Where the gRPC server must listen."""
        self._visitors: dict[str, Visitor] = {}
        self._numbers = itertools.count()

    async def open(self, address: str) -> None:
        try:
            server = await asyncio.start_server(self._serve, *split_address(address))
        except OSError as error:
            raise PortError(address, error) from error
        self._cleanup.callback(server.close)

    def admit(self, grpc_peer: str) -> str:
        """Note that a connection has shown a member's key, and return the host it comes from."""
        visitor = self._visitors.get(grpc_peer.rpartition("/")[2])
        if visitor is None:
            return "this host"
        visitor.is_member = True
        return visitor.host

    async def close(self, seconds: float) -> None:
        """Give last words `seconds` to get out."""
        self._cleanup.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while any(visitor.is_member for visitor in self._visitors.values()):
                    await asyncio.sleep(0.005)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        strangers = [visitor for visitor in self._visitors.values() if not visitor.is_member]
        for visitor in strangers[:-_MAX_STRANGERS]:
            visitor.writer.transport.abort()
        number = str(next(self._numbers))
        host = (writer.get_extra_info("peername") or ["nowhere"])[0]
        visitor = self._visitors[number] = Visitor(host, writer)

        def expire() -> None:
            if not visitor.is_member:
                writer.transport.abort()

        timer, first = asyncio.get_running_loop().call_later(self._seconds, expire), b""
        try:
            with suppress(OSError):
                if (first := await reader.read(1)) == _TLS_HANDSHAKE:
                    await self._relay(number, reader, writer)
            if first and not visitor.is_member:
                why = "it showed no member's key" if first == _TLS_HANDSHAKE else "it is plain text"
                self._refused(f"refused a connection from {host}: {why}")
        except asyncio.CancelledError:
            pass  # the site is closing, and asyncio would print a traceback
        finally:
            timer.cancel()
            del self._visitors[number]
            writer.close()

    async def _relay(
        self, number: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        with socket.socket(socket.AF_UNIX) as inner:
            inner.setblocking(False)
            inner.bind(f"{self._place}/{number}")  # what gRPC will call this connection
            await asyncio.get_running_loop().sock_connect(inner, f"{self._place}/server")
            answers, onward = await asyncio.open_unix_connection(sock=inner.dup())
        onward.write(_TLS_HANDSHAKE)
        await asyncio.gather(_pump(reader, onward), _pump(answers, writer))


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
    finally:
        writer.close()
