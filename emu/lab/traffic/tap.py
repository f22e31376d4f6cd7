"""Counts a test's UDP packets as they reach a node.

iperf3's server stops counting when the client says that it is done, and calls what is still in the queues
lost. This tap stays until they have drained.
"""

import ctypes
import socket
import struct
from typing import Final, NamedTuple

from emu.lab.client import LabClient
from emu.lab.machine import namespace
from emu.lab.network.builder import TUN
from emu.lab.traffic.iperf3 import Traffic
from router.linux.sockets import ETH_P_IP, ETH_P_IPV6, SO_RCVBUFFORCE, SO_TIMESTAMPNS, arrival_s, overflows

_SO_ATTACH_FILTER: Final = 26
_HEADERS: Final = {4: struct.Struct("!8xB11xH6xIII"), 6: struct.Struct("!7xB32xH6xIII")}
"""The TTL, the source port, and iperf3's own header: seconds and microseconds of the monotonic clock, and a number."""
_LOAD_BYTE, _LOAD_HALF, _LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x30, 0x28, 0x20, 0x15, 0x06


class Arrival(NamedTuple):
    """A packet that has reached the node. Its times are by the monotonic clock."""

    number: int
    """Its place in its stream, counted from 1."""
    sent_s: float
    arrived_s: float
    ttl: int


def _bind_to_all_interfaces(sock: socket.socket) -> None:
    """Bind through libc, because Python's `bind` needs the name of one interface."""
    address = struct.pack("HH16x", socket.AF_PACKET, socket.htons(ETH_P_IP))
    if ctypes.CDLL(None, use_errno=True).bind(sock.fileno(), address, len(address)):
        raise OSError(ctypes.get_errno(), "cannot listen on a node's interfaces")


class UdpTap:
    """A packet socket in a node that sees the UDP packets of one size which arrive for one port."""

    def __init__(self, lab: LabClient, traffic: Traffic, port: int) -> None:
        holder, plan = lab.holder(traffic.target), lab.plan.nodes[traffic.target]
        self._headers, is_ipv6 = _HEADERS[traffic.ip], traffic.ip == 6
        address_at, protocol_at, udp_at = (36, 6, 40) if is_ipv6 else (16, 9, 20)
        interface = TUN if plan.is_router else plan.ends[0].interface
        self._read = 0
        self.first_s = self.last_s = 0.0
        """Arrival times, by the monotonic clock."""
        self.started_s: float | None = None
        """When the first packet that arrived was sent."""
        self.sending_s = 0.0
        """The time from then until the latest one was sent."""
        self._highest_numbers: dict[int, int] = {}  # by source port
        with namespace.inside(holder):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
        program = [  # classic BPF: operation, jump if true, jump if false, operand
            (_LOAD_WORD, 0, 0, address_at),
            (_JUMP_IF_EQUAL, 0, 7, int.from_bytes(plan.addresses[traffic.ip][0].packed[-4:])),
            (_LOAD_BYTE, 0, 0, protocol_at),
            (_JUMP_IF_EQUAL, 0, 5, socket.IPPROTO_UDP),
            (_LOAD_HALF, 0, 0, udp_at + 4),
            (_JUMP_IF_EQUAL, 0, 3, 8 + traffic.udp_payload_bytes),
            (_LOAD_HALF, 0, 0, udp_at + 2),
            (_JUMP_IF_EQUAL, 0, 1, port),
            (_RETURN, 0, 0, self._headers.size),
            (_RETURN, 0, 0, 0),
        ]
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
        option = struct.pack("HP", len(program), ctypes.addressof(code))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, option)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32_000_000)
        if not lab.stack.encapsulates:  # the kernel delivers straight from the links
            _bind_to_all_interfaces(self._socket)
        else:
            with namespace.inside(holder):
                self._socket.bind((interface, ETH_P_IPV6 if is_ipv6 else ETH_P_IP))

    def poll(self) -> list[Arrival]:
        """Return the packets that have come since the last call."""
        found: list[Arrival] = []
        while True:
            try:
                packet, ancillary, _, _ = self._socket.recvmsg(self._headers.size, 64)
            except OSError:  # no packet is waiting, or the link has gone down
                return found
            self.last_s = arrival_s(ancillary)
            self.first_s = self.first_s or self.last_s
            self._read += 1
            ttl, port, seconds, microseconds, number = self._headers.unpack(packet)
            sent_s = seconds + microseconds / 1e6
            self.started_s = self.started_s or sent_s
            self.sending_s = max(self.sending_s, sent_s - self.started_s)
            self._highest_numbers[port] = max(number, self._highest_numbers.get(port, 0))
            found.append(Arrival(number, sent_s, self.last_s, ttl))

    @property
    def least_sent(self) -> int:
        """How many packets must have been sent, going by those that have arrived and by their numbers."""
        return max(self.packets, sum(self._highest_numbers.values()))

    @property
    def packets(self) -> int:
        """How many have arrived, including those that the socket had no room for."""
        return self._read + overflows(self._socket)

    @property
    def span_s(self) -> float:
        """The time that the packets took to arrive: from first to last, and one mean gap more."""
        return (self.last_s - self.first_s) * self._read / (self._read - 1) if self._read > 1 else 0.0

    def close(self) -> None:
        self._socket.close()
