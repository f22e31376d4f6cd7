"""Serves the Unix sockets through which a running router is inspected and changed.

A lab asks each of its routers several times a second. So this works on the sockets themselves: setting up and closing
an asyncio stream for each request would cost more than the answer does.
"""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Final

from router.config import RouterConfig
from router.control.state import GetState, Request
from router.daemon import rpc
from router.errors import SetupError, printable

CLIENT_TIMEOUT_S: Final = 10
READ_BYTES: Final = 65536
ACCEPT_PAUSE_S: Final = 0.1

log = logging.getLogger("router")


def abstract_address(tun: str) -> str:
    """The default socket's name. An abstract socket needs no file, and is local to the network namespace."""
    return f"\0antrouter/{tun}"


def listen(config: RouterConfig, resources: contextlib.ExitStack) -> list[socket.socket]:
    """Open the listening sockets. Clients that connect are kept waiting until a `Server` takes the socket."""
    listeners = []
    try:
        listeners.append(_bound(abstract_address(config.tun), resources))
    except OSError as error:  # any user can take the name, which must not stop the router
        log.warning("cannot listen on @antrouter/%s, for `antrouter show`: %s", config.tun, error.strerror)
    if config.socket:
        path, umask = Path(config.socket), os.umask(0o177)
        try:
            if path.is_socket():
                path.unlink()
            listeners.append(_bound(config.socket, resources))
        except OSError as error:
            raise SetupError(f"cannot listen on {printable(config.socket)}: {error.strerror or error}") from error
        finally:
            os.umask(umask)
        resources.callback(_remove, path)
    return listeners


class Server:
    """Answers the requests that root or the owner sends to one listening socket, on the running event loop."""

    def __init__(self, listener: socket.socket, owner: int, handle: Callable[[Request], object]) -> None:
        self._listener, self._owner, self._handle = listener, owner, handle
        self._loop = asyncio.get_running_loop()
        self._clients: set[asyncio.Task[None]] = set()
        listener.setblocking(False)
        self._loop.add_reader(listener, self._accept)
        self._pause: asyncio.TimerHandle | None = None

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        self._loop.remove_reader(self._listener)
        for client in self._clients:
            client.cancel()

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError:  # there are too many open files, and the listener stays readable until there are fewer
            self._loop.remove_reader(self._listener)
            self._pause = self._loop.call_later(ACCEPT_PAUSE_S, self._loop.add_reader, self._listener, self._accept)
            return
        if rpc.peer(connection)[1] not in (0, self._owner):
            connection.close()
            return
        connection.setblocking(False)
        client = self._loop.create_task(self._answer(connection))
        self._clients.add(client)
        client.add_done_callback(self._forget)

    def _forget(self, client: asyncio.Task[None]) -> None:
        self._clients.remove(client)
        if not client.cancelled():
            client.result()  # an exception goes to the loop's handler

    async def _answer(self, connection: socket.socket) -> None:
        """Answer one request. A client that is slow, sends too much or disappears only loses its connection."""
        halts = False

        def note_and_handle(request: Request) -> object:
            nonlocal halts
            halts = isinstance(request, GetState) and request.halt
            return self._handle(request)

        with connection, contextlib.suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(CLIENT_TIMEOUT_S):
                received, part = bytearray(), b""
                while b"\n" not in part:
                    part = await self._loop.sock_recv(connection, READ_BYTES)
                    received += part
                    if not part or len(received) > rpc.MAX_REQUEST_BYTES:
                        return
                reply = rpc.answer(bytes(received.partition(b"\n")[0]), Request, note_and_handle)
                if halts:
                    with contextlib.suppress(OSError):
                        connection.send(reply)
                    os._exit(0)
                await self._loop.sock_sendall(connection, reply)


def _bound(address: str, resources: contextlib.ExitStack) -> socket.socket:
    listener = resources.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind(address)
    listener.listen(100)
    return listener


def _remove(path: Path) -> None:
    """Remove the socket's file. A lab's router has given up the right to, so there the supervisor does it."""
    with contextlib.suppress(FileNotFoundError, PermissionError):
        path.unlink()
