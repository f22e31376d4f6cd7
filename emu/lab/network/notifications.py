"""Listens to the kernel's notifications of changes to interfaces, qdiscs, addresses, routes and neighbours.

A notification says only that it is time to look at a node. Nothing runs while nothing changes.
"""

import os
import select
import socket
import threading
from collections.abc import Iterator
from typing import Final, NamedTuple

from emu.lab.machine import namespace
from emu.lab.network.interfaces import ADDRESS, FROM_BIRD, IFF_UP, LINK, ROUTE
from router.linux import netlink
from router.linux.netlink import Kind

_LINKS, _NEIGHBOURS, _TC, _ADDRESSES, _ROUTES, _RULES = 0x1, 0x4, 0x8, 0x10, 0x40, 0x80
_IPV6_ADDRESSES, _IPV6_ROUTES, _IPV6_RULES = 0x100, 0x400, 0x4_0000
_GROUPS: Final = (
    _LINKS | _NEIGHBOURS | _TC | _ADDRESSES | _ROUTES | _RULES | _IPV6_ADDRESSES | _IPV6_ROUTES | _IPV6_RULES
)


class Notice(NamedTuple):
    """Something has changed in a node. The sets hold interface indexes, and tell of what may be over already."""

    node: str
    were_down: set[int]
    lost_an_address: set[int]


class Notifications:
    """The notifications from a lab's nodes. One thread may `wait`, while others call the rest in turn."""

    def __init__(self) -> None:
        self._sockets: dict[int, tuple[str, socket.socket]] = {}
        self._poller, self._closing = select.epoll(), os.eventfd(0)
        self._poller.register(self._closing, select.EPOLLIN)
        self._waiting = threading.Lock()
        self._is_closed = False

    def listen_to(self, node: str, pid: int) -> None:
        with namespace.inside(pid):
            sock = netlink.open_socket(_GROUPS)
        netlink.ignore_quiet_changes(sock)  # the pacer's and the routers', of which there are hundreds a second
        self._sockets[sock.fileno()] = (node, sock)
        self._poller.register(sock, select.EPOLLIN)

    def wait(self) -> bool:
        """Block until there is a notification. The result is False once this has been closed."""
        with self._waiting:
            if not self._is_closed:
                self._poller.poll()
            return not self._is_closed

    def take(self) -> Iterator[Notice]:
        """A notice for each node that has changed since the last call. BIRD's own routes do not count."""
        for fd, _ in () if self._is_closed else self._poller.poll(0, len(self._sockets) + 1):
            node, sock = self._sockets[fd]
            notice, matters = Notice(node, set(), set()), False
            for message in netlink.notifications(sock):
                kind, body = message or (None, b"")
                if kind in (Kind.ROUTE, Kind.ROUTE.deleted) and ROUTE.unpack_from(body)[2] == FROM_BIRD:
                    continue
                matters = True
                if kind == Kind.LINK and not LINK.unpack_from(body)[1] & IFF_UP:
                    notice.were_down.add(LINK.unpack_from(body)[0])
                elif kind == Kind.ADDRESS.deleted:
                    notice.lost_an_address.add(ADDRESS.unpack_from(body)[1])
            if matters:
                yield notice

    def close(self) -> None:
        """The sockets would keep their namespaces alive."""
        self._is_closed = True
        os.eventfd_write(self._closing, 1)
        with self._waiting:
            self._poller.close()
            os.close(self._closing)
        for _, sock in self._sockets.values():
            sock.close()
