"""gRPC's channels and server, with pinned certificates on both ends and no way to plain text."""

import os
import ssl
from collections.abc import Awaitable, Callable
from typing import Any

os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its own log would repeat ours, for programmers

import grpc

from dsagd.links.grpc_parties import TLS_NAME, Party, Roster
from dsagd.links.grpc_wire import MAX_FRAME

_SERVICE, _METHOD = "dsagd.Site", "Link"
PATH = f"/{_SERVICE}/{_METHOD}"
EOF = grpc.aio.EOF
FAILURES = (grpc.RpcError, grpc.aio.BaseError, grpc.aio.InternalError)

NO_NEIGHBOUR, OTHER_NAME = grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.UNAUTHENTICATED
OTHER_VERSION = grpc.StatusCode.FAILED_PRECONDITION
SILENT = "is unreachable: nothing answers at {address}. It may be frozen, or behind a firewall."
_REFUSALS = {
    NO_NEIGHBOUR: "has another study, in which this site is not its neighbour",
    OTHER_NAME: "knows this site's key under another name",
    OTHER_VERSION: "runs another version of dsagd, with another wire format",
}


def _options(timeout: float) -> list[tuple[str, Any]]:
    """A link whose other end is silent for about `timeout` seconds breaks."""
    return [
        ("grpc.keepalive_time_ms", max(100, int(250 * timeout))),
        ("grpc.keepalive_timeout_ms", int(1000 * timeout)),
        ("grpc.http2.ping_timeout_ms", int(1000 * timeout)),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.max_ping_strikes", 0),
        # Well above our own limit, because a server drops such a call without saying why.
        ("grpc.max_receive_message_length", 64 * MAX_FRAME),
    ]


def channel_to(party: Party, roster: Roster, timeout: float) -> Any:
    credentials = grpc.ssl_channel_credentials(
        party.certificate, roster.key, roster.own.certificate
    )
    options = [
        *_options(timeout),
        ("grpc.ssl_target_name_override", TLS_NAME),
        ("grpc.enable_http_proxy", 0),
        ("grpc.enable_retries", 0),
        ("grpc.service_config_disable_resolution", 1),
        ("grpc.use_local_subchannel_pool", 1),  # or a new channel inherits the last one's back-off
    ]
    return grpc.aio.secure_channel(f"dns:///{party.address}", credentials, options)


def server_at(
    place: str, roster: Roster, timeout: float, answer: Callable[[Any, Any], Awaitable[None]]
) -> Any:
    """Every member passes the handshake, so that one who is no neighbour is refused by name."""
    options = [*_options(timeout), ("grpc.so_reuseport", 0), ("grpc.max_concurrent_streams", 2)]
    handlers = {_METHOD: grpc.stream_stream_rpc_method_handler(answer)}
    server = grpc.aio.server(options=options)
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(_SERVICE, handlers)])
    members = b"".join(party.certificate for party in roster.parties)
    own = [(roster.key, roster.own.certificate)]
    server.add_secure_port(place, grpc.ssl_server_credentials(own, members, True))
    return server


def caller_of(context: Any, roster: Roster) -> int | None:
    """The member whose pinned certificate the caller holds the key to."""
    shown = [_der(pem) for pem in context.auth_context().get("x509_pem_cert", [])]
    return next((n for n, p in enumerate(roster.parties) if [_der(p.certificate)] == shown), None)


def _der(pem: bytes) -> bytes:
    return ssl.PEM_cert_to_DER_cert(pem.decode())


def is_oversized(error: BaseException) -> bool:
    """Whether this end has refused a frame, as opposed to the other end."""
    return (
        isinstance(error, grpc.RpcError) and "client: received message larger" in str(error).lower()
    )


def explain(code: Any, details: str, party: Party) -> str:
    """Why a call failed, to follow the site's name. gRPC says little more than UNAVAILABLE."""
    details, address = details.lower(), party.address
    if code in _REFUSALS:
        return _REFUSALS[code]
    if "certificate_verify_failed" in details or "peer name" in details:
        return f"answers at {address} with another key than the one in {party.name}.site"
    if "connection refused" in details:
        return f"is unreachable: nothing listens at {address}. It may not have started yet."
    if "resolv" in details or "dns" in details:
        return f"is unreachable: the host name in {address} is not known here"
    if any(words in details for words in ("unreachable", "no route", "timed out", "timeout")):
        return SILENT.format(address=address)
    if "wrong_version_number" in details:
        return f"is unreachable: what listens at {address} is not a dsagd site"
    return (
        f"hung up during the greeting at {address}. If that lasts, its study has another key "
        "for this site, or none, or the address leads to no dsagd site."
    )
