"""Counts a test's UDP packets as they reach a node.

iperf3's server stops counting when the client says that it is done, and calls what is still in the queues
lost. This tap stays until they have drained.
"""

import ctypes
import socket
import struct
from typing import Final

from emu.lab import namespace
from router.linux.sockets import ETH_P_IP, SO_RCVBUFFORCE, SO_TIMESTAMPNS, TIMESPEC, overflows

_SO_ATTACH_FILTER: Final = 26
_LOAD_BYTE, _LOAD_HALF, _JUMP_IF_EQUAL, _RETURN = 0x30, 0x28, 0x15, 0x06


class UdpTap:
    def __init__(self, holder: int, interface: str, port: int, size_bytes: int) -> None:
        self._read = 0
        self.first_s = self.last_s = 0.0
        """Arrival times, by the wall clock."""
        with namespace.inside(holder):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
        program = [  # classic BPF: operation, jump if true, jump if false, operand
            (_LOAD_BYTE, 0, 0, 9),
            (_JUMP_IF_EQUAL, 0, 5, socket.IPPROTO_UDP),
            (_LOAD_HALF, 0, 0, 2),
            (_JUMP_IF_EQUAL, 0, 3, size_bytes),
            (_LOAD_HALF, 0, 0, 22),
            (_JUMP_IF_EQUAL, 0, 1, port),
            (_RETURN, 0, 0, 1),
            (_RETURN, 0, 0, 0),
        ]
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
        option = struct.pack("HP", len(program), ctypes.addressof(code))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, option)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32_000_000)
        with namespace.inside(holder):
            self._socket.bind((interface, ETH_P_IP))

    def poll(self) -> None:
        while True:
            try:
                _, ancillary, _, _ = self._socket.recvmsg(1, 64)
            except OSError:  # nothing waits, or the link has gone down
                return
            seconds, nanoseconds = TIMESPEC.unpack(ancillary[0][2])
            self.last_s = seconds + nanoseconds / 1e9
            self.first_s = self.first_s or self.last_s
            self._read += 1

    @property
    def packets(self) -> int:
        return self._read + overflows(self._socket)

    @property
    def span_s(self) -> float:
        """The time that the packets took to arrive: from first to last, and one mean gap more."""
        return (self.last_s - self.first_s) * self._read / (self._read - 1) if self._read > 1 else 0.0

    def close(self) -> None:
        self._socket.close()
