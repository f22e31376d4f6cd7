"""Serves a supervisor's socket, with a thread for each request. Only root and one named user are answered."""

import contextlib
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from emu.lab.protocol import Request
from router.daemon import rpc

CLIENT_TIMEOUT_S: Final = 5.0
MOST_CLIENTS: Final = 32
"""Further ones wait in the kernel, so that no client can use up the supervisor's threads or descriptors."""
MAX_WATCHERS_REQUEST_BYTES: Final = 65536


def serve(path: Path, uid: int, handle: Callable[[Request], Any], undo: contextlib.ExitStack) -> None:
    server = undo.enter_context(socket.socket(socket.AF_UNIX))
    server.bind(str(path))
    server.listen(64)
    undo.callback(server.shutdown, socket.SHUT_RDWR)  # wakes the thread from `accept`
    free_slots = threading.Semaphore(MOST_CLIENTS)
    most_bytes = MAX_WATCHERS_REQUEST_BYTES if uid else rpc.MAX_REQUEST_BYTES

    def answer(connection: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError, RecursionError), connection, connection.makefile("rb") as stream:
                connection.settimeout(CLIENT_TIMEOUT_S)
                if rpc.peer(connection)[1] in (0, uid):
                    connection.sendall(rpc.answer(stream.readline(most_bytes), Request, handle))
        finally:
            free_slots.release()

    def accept() -> None:
        with contextlib.suppress(OSError):
            while free_slots.acquire():
                threading.Thread(target=answer, args=(server.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, name="supervisor", daemon=True).start()
