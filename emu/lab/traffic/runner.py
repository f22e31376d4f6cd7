"""Runs one iperf3 test between two nodes, for `emu iperf` and for a scenario's flows alike.

iperf3 sends the traffic, and the lab measures it: UDP by a tap at the receiver, and TCP by the sender's kernel. The
runner also decides when a test that does not start is to be tried again. Its owner decides how long to go on trying.
"""

import contextlib
import time
from typing import Final

from emu.lab.client import LabClient
from emu.lab.network.tcp_buffers import longest_idle_round_trip_s
from emu.lab.traffic import checks, iperf3
from emu.lab.traffic.checks import Measurement
from emu.lab.traffic.iperf3 import ClientAndServer, Traffic
from emu.lab.traffic.mptcp import MptcpStreams, MptcpWatch
from emu.lab.traffic.tap import Arrival, UdpTap
from emu.lab.traffic.tcp_info import TcpReader
from emu.lab.traffic.tcp_watch import TcpWatch
from router.errors import quote

PATIENCE_S: Final = 2.0
"""How long an attempt waits for data, beyond what the round trips explain. The nth attempt waits n times this."""
CLOSING_S: Final = 10.0
"""How long iperf3's two ends get to exchange their results after a test. They never do if the path is cut."""


class IperfRunner:
    """One iperf3 test, from the start of its server to its measurement. The server listens once this is made.

    Times and rates are real ones: the owner applies the lab's slowdown to what it asks for.
    """

    def __init__(self, lab: LabClient, traffic: Traffic) -> None:
        self._lab, self.traffic, self._slowdown = lab, traffic, lab.info.spec.slowdown
        if traffic.ip == 6:
            lab.require_ipv6(f"the test from {quote(traffic.source)} to {quote(traffic.target)}")
        self.attempts = 0
        self._seconds = self._attempt_s = 0.0
        self._round_trip_s = self._slowdown * longest_idle_round_trip_s(lab.topology.links)  # until it is measured
        self.least_round_trip_s = 0.0
        """The shortest round trip of the test's handshake."""
        self._listen()

    def _listen(self) -> None:
        lab, traffic = self._lab, self.traffic
        self.udp: UdpTap | None = None
        self.tcp: TcpWatch | None = None
        with contextlib.ExitStack() as stack:
            self._pair = MptcpStreams(lab, traffic) if traffic.mptcp else ClientAndServer(lab, traffic)
            stack.callback(self._pair.close)
            self._pair.await_server()
            self._reader = stack.enter_context(
                contextlib.closing(TcpReader(lab.holder(traffic.source), traffic.family))
            )
            if traffic.rate_bps:
                self.udp = UdpTap(lab, traffic, self._pair.port)
                stack.callback(self.udp.close)
            self._undo = stack.pop_all()

    def start(self, seconds: float) -> None:
        """Start a client that sends for this long. A server takes only one test, so each attempt has its own."""
        if self.attempts:
            self.close()
            self._listen()
        traffic = self.traffic
        self._seconds = seconds if traffic.has_exact_count else iperf3.whole_seconds(seconds)
        if isinstance(self._pair, MptcpStreams):
            self.tcp = MptcpWatch(self._reader, self._pair, self._seconds)
        elif not traffic.rate_bps:
            self.tcp = TcpWatch(self._reader, traffic.streams, self._seconds)
        self._pair.start_client(self._seconds)
        self.attempts += 1
        self._attempt_s = time.monotonic()

    def poll(self) -> list[Arrival]:
        """Take the measurements that are due, and return the UDP packets that have arrived since the last call."""
        if self.data_started_s is None and self.is_running():
            self._follow_handshake()
        if self.tcp:
            self.tcp.poll()
        return self.udp.poll() if self.udp else []

    def _follow_handshake(self) -> None:
        connections = self._reader.connections_to(self._pair.port)
        if connections:
            self._round_trip_s = max(info.round_trip_us for info in connections.values()) / 1e6
            least_s = min(info.least_round_trip_us for info in connections.values()) / 1e6
            self.least_round_trip_s = min(least_s, self._round_trip_s)  # without a sample, the kernel gives 2**32 - 1
        if self.tcp:
            self.tcp.find_streams(connections)

    @property
    def data_started_s(self) -> float | None:
        """When the data began, by the monotonic clock. It is None until some has arrived."""
        meter = self.udp or self.tcp
        return meter.started_s if meter else None

    @property
    def arrived_bytes(self) -> float:
        """How much data had arrived by the last poll."""
        if self.udp:
            return self.udp.packets * self.traffic.size_bytes
        return self.tcp.latest.arrived_bytes if self.tcp and self.tcp.latest else 0.0

    def should_retry(self) -> bool:
        """Whether the handshake has failed: no data has arrived in time, and none can be expected.

        TCP repeats what is lost, so a TCP test is given up only when its client has ended. iperf3 opens each UDP
        stream with one datagram that it never repeats, and would wait half a minute for the answer.
        """
        return self.data_started_s is None and self._waited_s() > 0 and not (self.tcp and self.is_running())

    def _waited_s(self) -> float:
        """How long ago the first data should have arrived."""
        handshake_s = 2 * iperf3.handshake_round_trips(self.traffic.streams) * self._round_trip_s
        patience_s = PATIENCE_S * self._slowdown * self.attempts + handshake_s + self.traffic.packet_gap_s()
        return time.monotonic() - self._attempt_s - patience_s

    def is_overdue(self) -> bool:
        """Whether the client should long since have ended, or a TCP test long since have begun."""
        started_s, closing_s = self.data_started_s, CLOSING_S * self._slowdown
        if started_s is None:
            return self._waited_s() > closing_s
        return time.monotonic() > started_s + self._seconds + closing_s

    def pids(self) -> list[int]:
        return self._pair.pids()

    def is_running(self) -> bool:
        return self._pair.is_running()

    def interrupt(self) -> None:
        self._pair.interrupt()

    def end(self) -> None:
        """End both processes if they still run. Packets that are on their way can still be polled."""
        self._pair.reports()

    def measurement(self) -> Measurement:
        """End the test, and check iperf3's reports against what the lab has measured."""
        client, server = self._pair.reports()
        test = checks.Test(self.traffic, self._seconds, self._slowdown, self._pair.was_interrupted, client, server)
        if self.tcp:
            measured = checks.check_tcp(test, self.tcp, self._round_trip_s)
            if isinstance(self.tcp, MptcpWatch) and measured.has_data:
                measured.findings.extend(self.tcp.findings(self._lab))
            return measured
        assert self.udp
        return checks.check_udp(test, self.udp)

    def close(self) -> None:
        self._undo.close()
