"""Two switchboards on loopback, with real TLS."""

import asyncio
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from studies import quiet_port

from dsagd.links import grpc_wire
from dsagd.links.grpc_parties import Roster
from dsagd.links.grpc_switchboard import Switchboard
from dsagd.sites.keys import create, read_key, read_site


class End:
    def __init__(self, me, parties):
        key, listen = read_key(Path(f"{parties[me].name}.key")).private, parties[me].address
        self.session, self.frames, self.warnings = None, [], []
        roster = Roster(parties, me, key, [1 - me], listen, {})
        self.board = Switchboard(roster, 10, self, self.warnings.append, lambda *_: None)

    def link_up(self, peer, session):
        self.session = session

    def link_down(self, peer):
        self.session = None

    def heard(self, peer, kind, body):
        self.frames.append(body)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def pair(listening):
    for name in "ab":
        create(name, f"127.0.0.1:{quiet_port()}" if name in listening else None, Path())
    parties = [read_site(Path(f"{name}.site")) for name in "ab"]
    ends = [End(me, parties) for me in (0, 1)]
    for end in ends:
        await end.board.listen()
    for end in ends:
        end.board.dial()
    try:
        await until(lambda: ends[0].session and ends[0].session == ends[1].session)
        await asyncio.sleep(0.2)  # when both have dialled, the second call has come by now
        await until(lambda: ends[0].session and ends[0].session == ends[1].session)
        yield ends
    finally:
        await asyncio.gather(*(end.board.close() for end in ends))


@pytest.mark.parametrize("listening", ["a", "b", "ab"])
def test_all_that_was_sent_before_closing_arrives_in_order(listening):
    async def scenario():
        async with pair(listening) as (a, b):
            message = bytes(range(256)) * 4000
            a.board.send(1, grpc_wire.cut(1, message), "test")
            await a.board.close()
            await until(lambda: b.session is None)
            assert b"".join(body[8:] for body in b.frames) == message
            assert not b.warnings

    asyncio.run(scenario())


@pytest.mark.parametrize("listening", ["a", "b"])
@pytest.mark.parametrize(
    ("frame", "what"),
    [
        *((b"\x01\x04" + bytes(size << 20), "an oversized frame") for size in (1, 5)),
        (b"\x01\x09", "a frame of an unknown kind"),
    ],
    ids=["1 MiB", "5 MiB", "malformed"],
)
def test_a_bad_frame_ends_the_link_and_names_the_sender(listening, frame, what):
    async def scenario():
        async with pair(listening) as (a, b):
            a.board.send(1, [frame], "test")
            await until(lambda: b.session is None)
            await asyncio.sleep(0.3)
            assert b.warnings == [f"a sent {what}, so its link was ended"]
            assert not any("sent" in warning for warning in a.warnings)
            assert b.session is None

    asyncio.run(scenario())
