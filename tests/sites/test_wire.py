"""Whatever a neighbour sends is either understood or refused: nothing else can happen."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsagd.links import grpc_wire
from dsagd.links.grpc_wire import Hello, Joiner, Kind, VersionError, WireError, pack, split, unpack
from dsagd.sites.views import News, Record, View

LINKS = frozenset({(0, 1), (1, 2), (2, 3)})
SAMPLES = {
    Kind.HELLO: Hello(name="a", software="1", terms={"k": "v"}, launch=1, session=2, probe=False),
    Kind.NEWS: News(
        records=(
            Record(
                site=1,
                version=3,
                launch=4,
                links=((0, 5, 0), (2, 6, 1)),
                view=(1, 7),
                phase="ready",
                has_result=False,
                has_model=False,
                merit=0,
            ),
        )
    ),
    Kind.VIEW: View(number=1, id=7, members=((0, 1), (1, 4)), edges=((0, 1, 5),), source=1),
}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 5) | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=8,
)


def parse(frame):
    kind, body = split(frame)
    if kind not in SAMPLES:
        return Joiner().add(kind, body)
    message = unpack(type(SAMPLES[kind]), body)
    for part in {Kind.HELLO: [], Kind.VIEW: [message]}.get(kind, getattr(message, "records", [])):
        assert part.is_sound(4, LINKS) in (True, False)
    assert unpack(type(message), split(pack(kind, message))[1]) == message
    return message


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_message_arrives_as_it_was_sent(kind):
    assert parse(pack(kind, SAMPLES[kind])) == SAMPLES[kind]


def test_version_1_keeps_its_bytes():
    view = b'\x01\x02{"number":1,"id":7,"members":[[0,1],[1,4]],"edges":[[0,1,5]],"source":1}'
    assert parse(view) == SAMPLES[Kind.VIEW]
    assert grpc_wire.cut(258, b"xy") == [b"\x01\x04\0\0\0\0\0\0\x01\x02xy"]


@settings(max_examples=300)
@given(st.binary(max_size=2) | st.integers(0, 5).map(lambda kind: bytes([1, kind])), st.binary())
def test_random_bytes_are_parsed_or_refused(head, body):
    with suppress(WireError):
        parse(head + body)


@settings(max_examples=300)
@given(
    st.sampled_from(list(SAMPLES)), st.integers(0, 200), st.integers(0, 4), st.binary(max_size=4)
)
def test_damaged_frames_are_parsed_or_refused(kind, place, removed, added):
    frame = pack(kind, SAMPLES[kind])
    place %= len(frame)
    with suppress(WireError):
        parse(frame[:place] + added + frame[place + removed :])


@settings(max_examples=300)
@given(st.sampled_from(list(SAMPLES)), st.integers(0, 20), JSON)
def test_a_field_of_any_other_value_is_kept_exactly_or_refused(kind, field, value):
    content = SAMPLES[kind].model_dump(mode="json")
    inner = content["records"][0] if kind == Kind.NEWS else content
    inner[list(inner)[field % len(inner)]] = value
    with suppress(WireError):
        message = parse(bytes([1, kind]) + json.dumps(content).encode())
        assert message.model_dump(mode="json") == content


@given(st.lists(st.binary(max_size=40), max_size=4), st.integers(0, 2**63 - 1))
def test_messages_are_cut_and_joined(messages, view):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grpc_wire, "PIECE_BYTES", 8)
        frames = [frame for message in messages for frame in grpc_wire.cut(view, message)]
    joiner = Joiner()
    joined = [whole for frame in frames if (whole := joiner.add(*split(frame)))]
    assert joined == [(view, message) for message in messages]


@pytest.mark.parametrize(
    ("frame", "error"),
    [
        (b"\x02\x00{}", VersionError),
        (b"\x01\x04" + bytes(1 << 20), WireError),
        (b"\x01\x01" + b"[" * 100_000, WireError),
        (b"\x01\x04short", WireError),
        (pack(Kind.HELLO, SAMPLES[Kind.HELLO]).replace(b'"1"', b'"\\u001b[2J"'), WireError),
    ],
    ids=["version", "oversized", "nested", "truncated", "terminal codes"],
)
def test_bad_frames_are_refused(frame, error):
    with pytest.raises(error):
        parse(frame)


def test_a_message_cannot_grow_without_end(monkeypatch):
    monkeypatch.setattr(grpc_wire, "MAX_BACKLOG", 100)
    joiner = Joiner()
    joiner.add(Kind.PIECE, bytes(68))
    with pytest.raises(WireError, match="oversized"):
        joiner.add(Kind.PIECE, bytes(68))


@pytest.mark.parametrize(
    "change",
    [
        {"edges": ()},
        {"edges": ((0, 1, 5), (0, 1, 6))},
        {"edges": ((0, 1, 5), (2, 3, 5))},
        {"members": ((0, 1), (2, 4)), "edges": ((0, 2, 5),), "source": None},
        {"members": ((1, 4), (0, 1))},
        {"members": ((900, 1),), "edges": (), "source": None},
        {"members": ()},
        {"source": 3},
    ],
)
def test_a_view_must_connect_its_members_by_the_studys_links(change):
    assert SAMPLES[Kind.VIEW].is_sound(4, LINKS)
    assert not SAMPLES[Kind.VIEW].model_copy(update=change).is_sound(4, LINKS)
