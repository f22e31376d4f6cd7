"""The two sockets of one transfer in a lab, and the times at which things happened to them.

The kernel does the sending. This code only keeps the sender supplied and empties the receiver, and it finds out from
the kernel how late it was in doing either. Times are by the monotonic clock.
"""

import contextlib
import socket
import struct
import time
from typing import Final, NamedTuple

from emu.scenario.flow import Flow
from router.linux import sockets

CHUNK_BYTES: Final = 256 * 1024
"""This much unsent data waits in a sender, and a receiver is read when this much has arrived."""
SEND_BUFFER_BYTES: Final = 2**30 - 1
"""It is only a limit. A buffer that the kernel had to grow could hold slow start back."""

_TCP_REPAIR: Final = 19
_TICK_S: Final = time.clock_getres(6)  # CLOCK_MONOTONIC_COARSE, by which TCP counts its idle times
_MSS_HEADER_BYTES: Final = 12  # the timestamp option, which TCP_MAXSEG counts as payload
_TCP_INFO: Final = struct.Struct("=24xI16xI4xI12xI28xI24xQ8xI28xQ40xI")
_ZEROS: Final = memoryview(bytes(CHUNK_BYTES))
_DISCARDED: Final = [bytearray(16 * CHUNK_BYTES)]  # with MSG_TRUNC, only its length matters


class _Info(NamedTuple):
    """Fields of the kernel's `tcp_info`."""

    unacknowledged: int
    since_sending_ms: int
    since_receiving_ms: int
    round_trip_us: int
    retransmits: int
    received_bytes: int
    unsent_bytes: int
    receive_window_limited_us: int
    out_of_order: int


def _info(sock: socket.socket) -> _Info:
    return _Info(*_TCP_INFO.unpack(sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)))


def _at_least_s(coarse_ms: int) -> float:
    return max(0.0, coarse_ms / 1000 - _TICK_S)


def close_silently(sock: socket.socket) -> None:
    """Close without a FIN or a reset. That adds no packets, as in the simulator, and leaves no port in TIME_WAIT."""
    with contextlib.closing(sock), contextlib.suppress(PermissionError):
        sock.setsockopt(socket.IPPROTO_TCP, _TCP_REPAIR, 1)


class Connection:
    """Both ends of a transfer. The methods that use the network raise `OSError` if the connection has failed."""

    def __init__(self, flow: Flow) -> None:
        assert flow.transfer_bytes
        self._flow = flow
        self._unwritten_bytes = self._unread_bytes = flow.transfer_bytes
        self.sender: socket.socket | None = None
        self.receiver: socket.socket | None = None
        self.first_syn_s = self._syn_s = 0.0
        self.arrived_s: float | None = None
        """When the last of the payload had arrived."""
        self.added_s = 0.0
        """How much longer it has taken because this process was late."""
        self.retransmits = 0
        self.round_trip_s = 0.0

    @property
    def has_connected(self) -> bool:
        return self._unwritten_bytes != self._flow.transfer_bytes

    def connect(self, sender: socket.socket, address: tuple[str, int]) -> None:
        """Send a SYN. After a failure, this may be called again with a new socket."""
        self.sender = sender
        sender.setsockopt(socket.SOL_SOCKET, sockets.SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, CHUNK_BYTES)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, self._flow.segment_bytes + _MSS_HEADER_BYTES)
        self.retransmits += bool(self.first_syn_s)
        self._syn_s = time.monotonic()
        self.first_syn_s = self.first_syn_s or self._syn_s
        with contextlib.suppress(BlockingIOError):
            sender.connect(address)
        # Connecting has just put the route's congestion control in place of any earlier choice.
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self._flow.congestion.encode())

    def write(self) -> bool:
        """Give the sender more data, and return whether it has all of it."""
        assert self.sender
        info, now_s = _info(self.sender), time.monotonic()
        if not (self.has_connected or info.retransmits):
            waited_s = max(0.0, now_s - self._syn_s - info.round_trip_us / 1e6)
        else:
            waited_s = 0.0 if info.unsent_bytes else _at_least_s(info.since_sending_ms)
        more = socket.MSG_MORE if self._unwritten_bytes > CHUNK_BYTES else 0  # or a chunk could end in a short segment
        with contextlib.suppress(BlockingIOError):
            self._unwritten_bytes -= self.sender.send(_ZEROS[: self._unwritten_bytes], more)
            self.added_s += waited_s
        return not self._unwritten_bytes

    def accept(self, receiver: socket.socket) -> None:
        self.receiver = receiver
        receiver.setblocking(False)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, min(CHUNK_BYTES, self._unread_bytes))

    def read(self) -> bool:
        """Discard what has arrived, and return whether that was the last."""
        if self.receiver is None or self.arrived_s is not None:
            return False
        try:
            count, stamps, _, _ = self.receiver.recvmsg_into(_DISCARDED, 64, socket.MSG_TRUNC)
        except BlockingIOError:
            return False
        if not count:
            raise ConnectionResetError
        self._unread_bytes -= count
        if self._unread_bytes:
            self.receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, min(CHUNK_BYTES, self._unread_bytes))
            return False
        info = _info(self.receiver)
        if stamps and not info.out_of_order:
            self.arrived_s = sockets.arrival_s(stamps)
        else:  # the kernel's timestamp is that of the last byte, which may have waited for a gap to be filled
            self.arrived_s = time.monotonic()
            self.added_s += _at_least_s(info.since_receiving_ms)
        return True

    def arrived_ip_bytes(self) -> int:
        """What has arrived in order, whether or not it has been read."""
        return self._flow.ip_bytes(_info(self.receiver).received_bytes) if self.receiver else 0

    def is_acknowledged(self) -> bool:
        return not (self.sender and _info(self.sender).unacknowledged)

    def close(self) -> None:
        if self.sender:
            info = _info(self.sender)
            self.retransmits += info.retransmits
            self.round_trip_s = info.round_trip_us / 1e6
            self.added_s += _at_least_s(info.receive_window_limited_us // 1000)
        for sock in filter(None, (self.sender, self.receiver)):
            close_silently(sock)
        self.sender = self.receiver = None
