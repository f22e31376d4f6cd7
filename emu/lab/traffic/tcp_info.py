"""Reads the kernel's own counters of the TCP connections in a node, as `ss --info` does.

A run reads every connection ten times a second. pyroute2 can only list all of the machine's connections, which takes
far longer than asking for one by its addresses, so the two netlink requests are made here.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterator
from typing import Final, NamedTuple

from emu.errors import LabError
from emu.lab.machine import namespace

_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _INET_DIAG_INFO, _INET_DIAG_SKMEMINFO = 4, 20, 2, 7
_REQUEST, _DUMP, _NLMSG_ERROR, _NLMSG_DONE = 0x1, 0x300, 2, 3
_ESTABLISHED: Final = 1
_HEADER: Final = struct.Struct("IHH8x")  # nlmsghdr: length, type, flags
_QUERY: Final = struct.Struct("BBBxI")  # inet_diag_req_v2: family, protocol, attributes wanted, states
_ENDS: Final = struct.Struct("!HH16s16s")  # inet_diag_sockid: local and remote port, local and remote address
_ANY_INTERFACE_AND_COOKIE: Final = bytes(4) + b"\xff" * 8
_ANSWER_BYTES: Final = 72  # inet_diag_msg, which starts with family, state, two more bytes, and the ends
_ATTRIBUTE: Final = struct.Struct("HH")
_TCP_INFO: Final = struct.Struct("=16xI4xII36xI28xI16xQQ12xI16xQQQ24xI")  # the fields of tcp_info that `TcpInfo` names
_UNSENT: Final = struct.Struct("=144xI")  # tcpi_notsent_bytes
_SEND_MEMORY: Final = struct.Struct("=12xI4xI")  # the send buffer's size, and how much of it is in use


class Connection(NamedTuple):
    """The addresses of a TCP connection, as one of its ends sees them."""

    family: int
    local_port: int
    remote_port: int
    local_address: bytes
    remote_address: bytes

    def other_end(self) -> "Connection":
        return Connection(self.family, self.remote_port, self.local_port, self.remote_address, self.local_address)


class TcpInfo(NamedTuple):
    """The counters of one end of a connection. Bytes are payload."""

    segment_bytes: int
    unacknowledged_segments: int
    sacked_segments: int
    """Segments that have arrived beyond a gap, as selective acknowledgements show."""
    round_trip_us: int
    retransmits: int
    acknowledged_bytes: int
    received_bytes: int
    least_round_trip_us: int
    busy_us: int
    """The time for which it had data to send or to be acknowledged. The next two are parts of it."""
    receive_window_limited_us: int
    send_buffer_limited_us: int
    duplicate_segments: int
    """Segments that arrived a second time, as the receiver has reported (DSACK, RFC 2883)."""
    is_out_of_buffer: bool = False
    """Whether all its data is in flight now, and the send buffer is too full for its program to be asked for more."""


class TcpReader:
    """Reads the established TCP connections in the network namespace of a process."""

    def __init__(self, pid: int, family: int = socket.AF_INET) -> None:
        self._family = family
        with namespace.inside(pid):
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG)

    def connections_to(self, port: int) -> dict[Connection, TcpInfo]:
        return dict(self._ask(Connection(self._family, 0, port, b"", b""), _REQUEST | _DUMP))

    def connections_from(self, port: int) -> dict[Connection, TcpInfo]:
        return dict(self._ask(Connection(self._family, port, 0, b"", b""), _REQUEST | _DUMP))

    def read(self, connection: Connection) -> TcpInfo | None:
        """Return a connection's counters, or None if it is not established."""
        return dict(self._ask(connection, _REQUEST)).get(connection)

    def close(self) -> None:
        self._socket.close()

    def _ask(self, connection: Connection, flags: int) -> Iterator[tuple[Connection, TcpInfo]]:
        wanted = 1 << _INET_DIAG_INFO - 1 | 1 << _INET_DIAG_SKMEMINFO - 1
        query = _QUERY.pack(connection.family, socket.IPPROTO_TCP, wanted, 1 << _ESTABLISHED)
        query += _ENDS.pack(*connection[1:]) + _ANY_INTERFACE_AND_COOKIE
        self._socket.send(_HEADER.pack(_HEADER.size + len(query), _SOCK_DIAG_BY_FAMILY, flags) + query)
        while True:
            for kind, body in _records(self._socket.recv(65536), _HEADER):
                if kind in (_NLMSG_ERROR, _NLMSG_DONE):
                    (status,) = struct.unpack_from("i", body)
                    is_gone = status == -errno.ENOENT and not flags & _DUMP
                    if status and not is_gone:
                        raise LabError(
                            f"cannot read TCP's counters, which needs the kernel's tcp_diag: {os.strerror(-status)}"
                        )
                    return
                if body[1] == _ESTABLISHED:
                    attributes = dict(_records(body[_ANSWER_BYTES:], _ATTRIBUTE))
                    yield Connection(body[0], *_ENDS.unpack_from(body, 4)), _info(attributes)
            if not flags & _DUMP:
                return


def _info(attributes: dict[int, bytes]) -> TcpInfo:
    info, (size, used) = attributes[_INET_DIAG_INFO], _SEND_MEMORY.unpack_from(attributes[_INET_DIAG_SKMEMINFO])
    is_full = 3 * used > 2 * size  # Linux wakes a writer once a third of the buffer is free
    return TcpInfo(*_TCP_INFO.unpack_from(info))._replace(
        is_out_of_buffer=is_full and _UNSENT.unpack_from(info) == (0,)
    )


def _records(data: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Split netlink messages, or their attributes, into the type and the body of each."""
    offset = 0
    while offset < len(data):
        length, kind, *_ = header.unpack_from(data, offset)
        yield kind, data[offset + header.size : offset + length]
        offset += (length + 3) & ~3
