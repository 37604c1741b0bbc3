"""One connection to a neighbour, from the end of its greeting until it breaks or is closed."""

import asyncio
from collections.abc import Callable
from typing import Any

from dsagd.links import grpc_tls, grpc_wire
from dsagd.links.grpc_wire import Hello, Kind, WireError


class Line:
    def __init__(self, stream: Any, theirs: Hello, dialled: bool) -> None:
        self.session, self.launch, self.dialled = theirs.session, theirs.launch, dialled
        self.offence: str | None = None
        """What the neighbour sent, if that is why the line ended."""
        self._stream = stream
        self._waiting: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._backlog = 0
        self._cut = asyncio.Event()

    def send(self, frame: bytes) -> None:
        self._backlog += len(frame)
        if self._backlog > 2 * grpc_wire.MAX_BACKLOG:
            self.cut()  # the neighbour has stopped reading
        else:
            self._waiting.put_nowait(frame)

    def finish(self) -> None:
        """End once all that was sent has gone out."""
        self._waiting.put_nowait(None)

    def cut(self, offence: str | None = None) -> None:
        self.offence = self.offence or offence
        self._cut.set()

    async def run(self, heard: Callable[[Kind, bytes], None]) -> None:
        tasks = [asyncio.create_task(self._read(heard)), asyncio.create_task(self._write())]
        try:
            await self._cut.wait()
        finally:
            for task in tasks:
                task.cancel()

    async def _read(self, heard: Callable[[Kind, bytes], None]) -> None:
        try:
            while (frame := await self._stream.read()) is not grpc_tls.EOF:
                if not self._cut.is_set():
                    heard(*grpc_wire.split(frame))
        except WireError as error:
            self.cut(str(error))
        except grpc_tls.FAILURES as error:
            self.cut("an oversized frame" if grpc_tls.is_oversized(error) else None)
        finally:
            self.cut()

    async def _write(self) -> None:
        try:
            while (frame := await self._waiting.get()) is not None:
                await self._stream.write(frame)
                self._backlog -= len(frame)
            if self.dialled:
                await self._stream.done_writing()  # the other end hangs up when it has read all
            else:
                self.cut()
        except (*grpc_tls.FAILURES, asyncio.InvalidStateError):
            pass  # the reader hears of it too, after whatever is still to be read
