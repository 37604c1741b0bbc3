"""The wire format between sites. Each gRPC message is one frame:

    byte 0    the format's version
    byte 1    the kind
    HELLO, NEWS, VIEW      then a JSON object, checked against its declared form
    PIECE, LAST            then a view's 8-byte id, and a piece of one of the trainer's messages

Later versions must keep byte 0, so that two versions can tell each other apart.
"""

from enum import IntEnum
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dsagd.config.sites import NAME

VERSION = 1
MAX_FRAME = 1 << 20
PIECE_BYTES = 1 << 16
"""Short, because keep-alive pings wait behind whatever is being written."""
MAX_BACKLOG = 1 << 28
"""The bytes that may wait in either direction of a link, and so the largest message."""
_ID_BYTES = 8


class Kind(IntEnum):
    HELLO = 0
    NEWS = 1
    VIEW = 2
    PIECE = 3
    LAST = 4


class WireError(Exception):
    """What a neighbour sent, in our words. Its bytes are never quoted."""


class VersionError(WireError):
    pass


class Form(BaseModel):
    """A JSON object with exactly the declared fields and types."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


Id = Annotated[int, Field(ge=0, lt=2**63)]
_Words = Annotated[str, Field(pattern=r"^[ -~]{1,80}$")]
F = TypeVar("F", bound=Form)


class Hello(Form):
    """The first frame in each direction."""

    name: Annotated[str, Field(pattern=f"^{NAME}$")]
    software: _Words
    terms: Annotated[dict[_Words, _Words], Field(max_length=1000)]
    launch: Id
    """New each time that the program starts."""
    session: Id
    """The dialler's name for this connection."""
    probe: bool
    """From `site check`: the connection ends with the greeting."""


def split(frame: bytes) -> tuple[Kind, bytes]:
    if len(frame) > MAX_FRAME:
        raise WireError("an oversized frame")
    if len(frame) < 2:
        raise WireError("a truncated frame")
    if frame[0] != VERSION:
        raise VersionError(f"version {frame[0]} of the wire format, where this site has {VERSION}")
    try:
        return Kind(frame[1]), frame[2:]
    except ValueError:
        raise WireError("a frame of an unknown kind") from None


def pack(kind: Kind, form: Form) -> bytes:
    return bytes([VERSION, kind]) + form.model_dump_json().encode()


def unpack(form: type[F], body: bytes) -> F:
    try:
        return form.model_validate_json(body)
    except ValidationError:
        raise WireError(f"a malformed {form.__name__.lower()}") from None


def cut(view: int, message: bytes) -> list[bytes]:
    """A message of the trainer's as frames."""
    starts, tag = range(0, max(len(message), 1), PIECE_BYTES), view.to_bytes(_ID_BYTES, "big")
    return [
        bytes([VERSION, Kind.LAST if start == starts[-1] else Kind.PIECE])
        + tag
        + message[start : start + PIECE_BYTES]
        for start in starts
    ]


class Joiner:
    """Puts one link's pieces together again."""

    def __init__(self) -> None:
        self._tag: bytes | None = None
        self._message = bytearray()

    def add(self, kind: Kind, body: bytes) -> tuple[int, bytes] | None:
        """The view and the message, once that is whole."""
        tag = body[:_ID_BYTES]
        if len(tag) < _ID_BYTES or self._tag not in (None, tag):
            raise WireError("a malformed piece of a message")
        if len(self._message) + len(body) - _ID_BYTES > MAX_BACKLOG:
            raise WireError("an oversized message")
        self._tag = tag
        self._message += body[_ID_BYTES:]
        if kind == Kind.PIECE:
            return None
        message, self._tag, self._message = bytes(self._message), None, bytearray()
        return int.from_bytes(tag, "big"), message
