"""Makes and answers requests over a Unix socket. A connection carries one line of JSON in each direction."""

import contextlib
import socket
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, Generic, TypeVar

import msgspec

from router.errors import InputError, SetupError

MAX_REQUEST_BYTES: Final = 32_000_000
"""A change to a link carries the link's traces."""
_CREDENTIALS: Final = struct.Struct("iII")

T = TypeVar("T")


class _Reply(msgspec.Struct, Generic[T], omit_defaults=True):
    result: T | None = None
    error: str | None = None
    bad_input: bool = False


def answer(line: bytes, request_type: Any, handle: Callable[[Any], object]) -> bytes:
    """Serve one request. The errors that are meant for a user travel back to the caller."""
    reply: _Reply[object]
    try:
        reply = _Reply(handle(msgspec.json.decode(line, type=request_type)))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, InputError) as error:
        reply = _Reply(error=str(error), bad_input=True)
    except SetupError as error:
        reply = _Reply(error=str(error))
    return msgspec.json.encode(reply) + b"\n"


def ask(path: Path, request: msgspec.Struct, timeout_s: float) -> socket.socket:
    """Send a request without waiting, so that many servers can work at once. `collect` gets the result."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(timeout_s)
        connection.connect(str(path))
        connection.sendall(msgspec.json.encode(request) + b"\n")
    except BaseException:
        connection.close()
        raise
    return connection


def collect(connection: socket.socket, result_type: type[T]) -> T:
    """Wait for the result of `ask`. Raises `OSError` if the server is gone or silent."""
    with connection, connection.makefile("rb") as stream:
        line = stream.readline()
    if not line.endswith(b"\n"):
        raise ConnectionResetError("the answer was cut short")
    reply = msgspec.json.decode(line, type=_Reply[result_type])  # type: ignore[valid-type]
    if reply.error is not None:
        raise (InputError if reply.bad_input else SetupError)(reply.error)
    return reply.result  # type: ignore[return-value]


def call(path: Path, request: msgspec.Struct, result_type: type[T], timeout_s: float) -> T:
    return collect(ask(path, request, timeout_s), result_type)


def peer(connection: socket.socket) -> tuple[int, int]:
    """The pid and uid at the other end, as the kernel reports them."""
    pid, uid, _ = _CREDENTIALS.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))
    return pid, uid


def listener(path: Path) -> int | None:
    """The pid that listens on a socket, if any does."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(1)
        connection.connect(str(path))
        return peer(connection)[0]
    return None
