"""A supervisor's socket: a thread for each request, from one user or root."""

import contextlib
import socket
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from emu.lab.protocol import Request
from router import rpc

CLIENT_TIMEOUT_S: Final = 5.0
MOST_CLIENTS: Final = 32
"""Further ones wait in the kernel, so that no client can use up the supervisor's threads or descriptors."""

_CREDENTIALS: Final = struct.Struct("iII")


def peer(connection: socket.socket) -> tuple[int, int]:
    """The pid and uid at the other end, as the kernel vouches for them."""
    pid, uid, _ = _CREDENTIALS.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))
    return pid, uid


def listener(path: Path) -> int | None:
    """The pid that listens on a socket, if any does."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(1)
        connection.connect(str(path))
        return peer(connection)[0]
    return None


def serve(path: Path, uid: int, handle: Callable[[Request], Any], undo: contextlib.ExitStack) -> None:
    server = undo.enter_context(socket.socket(socket.AF_UNIX))
    server.bind(str(path))
    server.listen(64)
    undo.callback(server.shutdown, socket.SHUT_RDWR)  # wakes the thread from `accept`
    seats = threading.Semaphore(MOST_CLIENTS)

    def answer(connection: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError, RecursionError), connection, connection.makefile("rb") as stream:
                connection.settimeout(CLIENT_TIMEOUT_S)
                if peer(connection)[1] in (0, uid):
                    connection.sendall(rpc.answer(stream.readline(rpc.MAX_REQUEST_BYTES), Request, handle))
        finally:
            seats.release()

    def accept() -> None:
        with contextlib.suppress(OSError):
            while seats.acquire():
                threading.Thread(target=answer, args=(server.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, name="supervisor", daemon=True).start()
