"""Measures the round trip between two nodes before and during a test, with ICMP echo requests, as ping does.

The probes wait in the same queues as data. A queue counts packets, so each probe takes the place of a data packet
there. They are therefore as small as can be, and few in relation to what the test delivers.
"""

import contextlib
import heapq
import math
import random
import socket
import struct
import time
from collections.abc import Callable
from statistics import fmean
from typing import Final

import msgspec

from emu.lab.client import LabClient
from emu.lab.machine import namespace
from emu.lab.traffic.iperf3 import Traffic
from emu.results.model import Delay, percentile
from router.forwarding.ipv4 import checksum
from router.linux.sockets import SO_RCVBUFFORCE, SO_TIMESTAMPNS, arrival_s

PROBE_BYTES: Final = {4: 28, 6: 48}
"""The IP and ICMP headers, with no payload, by the version of IP."""
IDLE_PROBES: Final = 10
IDLE_GAP_S: Final = 0.02
DATA_BYTES_PER_PROBE: Final = 30_000
"""So the probes take about a thousandth of a full link's rate, and at most one in twenty places in its queue."""
LONGEST_GAP_S: Final = 1.0
MACHINE_DELAY_S: Final = 0.25
"""How long a busy machine may hold up an answer, beyond what the links explain."""

_ECHO_REQUEST: Final = {4: 8, 6: 128}
_ECHO_REPLY: Final = {4: 0, 6: 129}
_ECHO: Final = struct.Struct("!BxHHH")  # type, checksum, identifier, sequence number


class Latency(msgspec.Struct, frozen=True):
    """The number of probes that were sent and lost, and the round trips of those that came back."""

    probes: int
    lost: int
    rtt_ms: Delay


class Pinger:
    """Sends one series of probes the way of a test's data. The kernel timestamps the answers, which are read lazily."""

    def __init__(self, lab: LabClient, traffic: Traffic) -> None:
        self._lab, self._ip = lab, traffic.ip
        self._target = str(lab.plan.nodes[traffic.target].addresses[traffic.ip][0])
        self._identifier, self._sent = random.randrange(1 << 16), 0
        self._unanswered: dict[int, float] = {}  # when each was sent, by its sequence number
        self._round_trips_s: list[float] = []
        self._last_sent_s, self._gap_factor = -math.inf, 1.0
        protocol = socket.IPPROTO_ICMPV6 if traffic.ip == 6 else socket.IPPROTO_ICMP
        with namespace.inside(lab.holder(traffic.source)):
            self._socket = socket.socket(traffic.family, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 4_000_000)  # it gets all of the node's ICMP

    def send_if_due(self, data_bytes_per_s: float) -> None:
        """Probe a path that delivers this much. The gaps are random, so as not to keep step with the data."""
        gap_s = DATA_BYTES_PER_PROBE / max(data_bytes_per_s, DATA_BYTES_PER_PROBE / LONGEST_GAP_S)
        if time.monotonic() - self._last_sent_s >= gap_s * self._gap_factor:
            self._gap_factor = random.uniform(0.5, 1.5)
            self.send()

    def send(self) -> None:
        self._receive()
        self._sent += 1
        kind, fields = _ECHO_REQUEST[self._ip], (self._identifier, self._sent & 0xFFFF)
        request = _ECHO.pack(kind, checksum(_ECHO.pack(kind, 0, *fields)), *fields)  # in IPv6 the kernel redoes the sum
        self._last_sent_s = self._unanswered[fields[1]] = time.monotonic()
        with contextlib.suppress(OSError):  # a host whose link is down loses the probe
            self._socket.sendto(request, (self._target, 0))

    def finish(self, cancelled: Callable[[], bool]) -> Latency:
        """Wait for the answers that may still come. If that is cancelled, those probes are not counted at all."""
        self._receive()
        patience_s = self._patience_s() if self._unanswered else 0.0
        while (awaited := self._count_younger_than(patience_s)) and not cancelled():
            namespace.has_ended(self._socket.fileno(), IDLE_GAP_S)
            self._receive()
        probes = self._sent - awaited
        return Latency(probes, probes - len(self._round_trips_s), _statistics(self._round_trips_s))

    def close(self) -> None:
        self._socket.close()

    def _patience_s(self) -> float:
        """Allow for the longest path that there could be with the present queues, and for the queues seen earlier."""
        holds_s = (way.hold_s() for way in self._lab.snapshot([]).links)
        longest_s = sum(heapq.nlargest(2 * (len(self._lab.info.nodes) - 1), holds_s)) * self._lab.info.spec.slowdown
        return longest_s + max(self._round_trips_s, default=0.0) + MACHINE_DELAY_S

    def _count_younger_than(self, age_s: float) -> int:
        since_s = time.monotonic() - age_s
        return sum(sent_s > since_s for sent_s in self._unanswered.values())

    def _receive(self) -> None:
        answer_bytes = _ECHO.size if self._ip == 6 else PROBE_BYTES[4]  # only IPv4's header is passed up
        with contextlib.suppress(BlockingIOError):
            while True:
                packet, ancillary, _, (sender, *_) = self._socket.recvmsg(answer_bytes + 1, 64)
                if len(packet) == answer_bytes and sender == self._target:
                    kind, _, identifier, number = _ECHO.unpack(packet[-_ECHO.size :])
                    if (kind, identifier) == (_ECHO_REPLY[self._ip], self._identifier) and number in self._unanswered:
                        self._round_trips_s.append(arrival_s(ancillary) - self._unanswered.pop(number))


def measure_idle(lab: LabClient, traffic: Traffic, cancelled: Callable[[], bool]) -> Latency:
    with contextlib.closing(Pinger(lab, traffic)) as pinger:
        for _ in range(IDLE_PROBES):
            time.sleep(IDLE_GAP_S)
            pinger.send()
        return pinger.finish(cancelled)


def _statistics(round_trips_s: list[float]) -> Delay:
    times_ms = sorted(1000 * time_s for time_s in round_trips_s)
    if not times_ms:
        return Delay()
    p50, p90, p99 = (percentile(times_ms, percent) for percent in (50, 90, 99))
    return Delay(fmean(times_ms), p50, p90, p99, times_ms[-1])
