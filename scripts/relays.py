"""A wide-area network on loopback: TCP relays that delay, stall or cut what passes through."""

import asyncio
import threading
from collections.abc import Hashable
from contextlib import suppress
from typing import Literal, Self

State = Literal["open", "cut", "stalled"]
"""A cut link resets its connections. A stalled one swallows everything, as a firewall does."""


class Relays:
    def __init__(self, round_trip: float = 0.0) -> None:
        self.round_trip = round_trip
        self.captured = bytearray()
        """The first megabyte that passed, as an eavesdropper sees it."""
        self._states: dict[Hashable, State] = {}
        self._writers: dict[Hashable, set[asyncio.StreamWriter]] = {}
        self._servers: list[asyncio.Server] = []
        self._loop, self._done = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._done.set)
        self._thread.join()

    def add(self, link: Hashable, port: int) -> int:
        """A new port that leads to `port` over `link`."""

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            ends = [writer]
            with suppress(OSError, asyncio.CancelledError):
                await asyncio.sleep(self.round_trip)  # TCP's own handshake
                if self._states.get(link) != "cut":
                    answers, onward = await asyncio.open_connection("127.0.0.1", port)
                    ends.append(onward)
                    self._writers.setdefault(link, set()).update(ends)
                    await asyncio.gather(
                        self._carry(link, reader, onward), self._carry(link, answers, writer)
                    )
            for end in ends:
                end.close()

        opening = asyncio.start_server(serve, "127.0.0.1", 0)
        self._servers.append(asyncio.run_coroutine_threadsafe(opening, self._loop).result())
        return self._servers[-1].sockets[0].getsockname()[1]

    def set(self, link: Hashable, state: State) -> None:
        def change() -> None:
            self._states[link] = state
            for writer in self._writers.pop(link, ()) if state == "cut" else ():
                writer.transport.abort()

        self._loop.call_soon_threadsafe(change)

    async def _carry(
        self, link: Hashable, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        flying: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def take() -> None:
            with suppress(OSError):
                while data := await reader.read(1 << 18):
                    self.captured += data[: max(0, (1 << 20) - len(self.captured))]
                    flying.put_nowait((self._loop.time() + self.round_trip / 2, data))
            flying.put_nowait((self._loop.time() + self.round_trip / 2, b""))

        async def give() -> None:
            while not writer.is_closing():
                due, data = await flying.get()
                await asyncio.sleep(due - self._loop.time())
                while self._states.get(link) == "stalled":
                    await asyncio.sleep(0.02)
                if data and not writer.is_closing():
                    writer.write(data)
                else:
                    writer.close()

        await asyncio.gather(take(), give())

    def _run(self) -> None:
        async def wait() -> None:
            await self._done.wait()
            for server in self._servers:
                server.close()

        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(wait())
