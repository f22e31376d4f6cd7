"""Asks the kernel about a network namespace over rtnetlink, and hears of changes to it.

A lab reads its nodes many times a second while links change, which pyroute2 is too slow for.
"""

import ctypes
import errno
import os
import socket
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import Final, NamedTuple

_MESSAGE, _ATTRIBUTE = struct.Struct("IH10x"), struct.Struct("HH")
_REQUEST: Final = struct.Struct("IHHI4x")
_ERROR, _DONE = 2, 3
_DUMP: Final = 0x301
_CREATE_OR_REPLACE: Final = 0x505
_CHANGE: Final = 0x5
_QUIET: Final = 0xA1A1_A1A1  # a sequence number, which a notification repeats. It is the same in any byte order.
_SO_ATTACH_FILTER: Final = 26
_ATTRIBUTE_TYPE: Final = 0x3FFF  # without the flags
_BUFFER_BYTES: Final = 65536


class Kind(IntEnum):
    """What a message describes. The next two numbers are those of its deletion and of a request for it."""

    LINK = 16
    ADDRESS = 20
    ROUTE = 24
    NEIGHBOUR = 28
    RULE = 32
    QDISC = 36
    CLASS = 40
    FILTER = 44

    @property
    def deleted(self) -> int:
        return self + 1


class Message(NamedTuple):
    """A netlink message without its common header."""

    kind: int
    body: bytes


def records(data: bytes, header: struct.Struct) -> Iterator[tuple[tuple[int, ...], bytes]]:
    """Split messages, attributes or next hops, all of which start with their length, into fields and content."""
    at = 0
    while at < len(data):
        length, *fields = header.unpack_from(data, at)
        yield tuple(fields), data[at + header.size : at + length]
        at += length + 3 & ~3


def attributes(data: bytes) -> dict[int, bytes]:
    return {kind & _ATTRIBUTE_TYPE: value for (kind,), value in records(data, _ATTRIBUTE)}


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def open_socket(groups: int = 0) -> socket.socket:
    """A socket of the calling thread's namespace, which is notified of changes in the given multicast groups."""
    netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    netlink.bind((0, groups))
    return netlink


def ipv4_selector(size: int) -> bytes:
    """A header of the given size that asks a dump for everything of IPv4."""
    return bytes([socket.AF_INET]).ljust(size, b"\0")


def dump(netlink: socket.socket, kind: Kind, selector: bytes) -> list[bytes]:
    """The bodies of all messages of a kind. `selector` is that kind's own header, with a family or an interface."""
    return _exchange(netlink, Message(kind + 2, selector), _DUMP)


def put(netlink: socket.socket, message: Message) -> None:
    """Create or replace what a message from a dump describes."""
    _exchange(netlink, message, _CREATE_OR_REPLACE)


def change_quietly(netlink: socket.socket, message: Message) -> None:
    """Change something that exists, without waking the sockets that `ignore_quiet_changes`."""
    _exchange(netlink, message, _CHANGE, _QUIET)


def ignore_quiet_changes(netlink: socket.socket) -> None:
    """Attach a classic BPF program: load the sequence number, and drop the message if that is `_QUIET`."""
    program = ((0x20, 0, 0, 8), (0x15, 0, 1, _QUIET), (0x06, 0, 0, 0), (0x06, 0, 0, 0xFFFF_FFFF))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    netlink.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code)))


def notifications(netlink: socket.socket) -> Iterator[Message | None]:
    """The notifications that are waiting. None stands for those that the kernel dropped for lack of room."""
    while True:
        try:
            data = netlink.recv(_BUFFER_BYTES, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            yield None
        else:
            yield from (Message(kind, body) for (kind,), body in records(data, _MESSAGE))


def _exchange(netlink: socket.socket, request: Message, flags: int, sequence: int = 0) -> list[bytes]:
    netlink.send(_REQUEST.pack(_REQUEST.size + len(request.body), request.kind, flags, sequence) + request.body)
    bodies: list[bytes] = []
    while True:
        for (kind,), body in records(netlink.recv(_BUFFER_BYTES), _MESSAGE):
            if kind in (_ERROR, _DONE):
                if code := -struct.unpack_from("i", body)[0]:
                    raise OSError(code, f"netlink: {os.strerror(code)}")
                return bodies
            bodies.append(body)
