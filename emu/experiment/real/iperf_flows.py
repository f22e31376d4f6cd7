"""Runs those flows of a scenario that iperf3 sends: TCP without a size, and each UDP flow that asks for iperf3."""

import itertools
import math
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from emu.errors import LabError
from emu.experiment.engine import TcpOutcome
from emu.experiment.real.generator import router_hops
from emu.lab.client import LabClient
from emu.lab.network.builder import default_ttl
from emu.lab.network.tcp_buffers import longest_idle_round_trip_s
from emu.lab.traffic import iperf3
from emu.lab.traffic.checks import Finding, Measurement
from emu.lab.traffic.iperf3 import Traffic
from emu.lab.traffic.runner import IperfRunner
from emu.lab.traffic.tcp_watch import TcpWatch
from emu.scenario.flow import Flow
from emu.scenario.workload import RouterChange, Workload
from router.errors import quote

MAX_LATE_S: Final = 2.5
"""By how much congestion and losses may delay iperf3's handshake, beyond what it takes on the idle path."""
NOTED_LATE_S: Final = 1.0

Record = Callable[[str, list[tuple[Any, ...]]], None]


def require_congestion(name: str) -> None:
    """Check that the kernel has this congestion control by trying it, since its module may load on demand."""
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
        except OSError:
            available = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().strip()
            raise LabError(f"this kernel has no congestion control {quote(name)}. It has: {available}") from None


@dataclass
class _Running:
    """A flow of the scenario, and how far its test has come."""

    index: int
    flow: Flow
    runner: IperfRunner
    started_s: float | None = None


class IperfFlows:
    """Starts a run's iperf3 flows when they are due, and collects their figures.

    Times are the experiment's, without the slowdown. `record` passes rows to the meter's `send` or `receive`.
    """

    def __init__(self, lab: LabClient, workload: Workload, slowdown: float, record: Record) -> None:
        self._lab, self._workload, self._slowdown, self._record = lab, workload, slowdown, record
        self._flows: list[_Running] = []
        self.origin_s = 0.0
        self.problems: list[str] = []
        """The reasons for which the flows' figures cannot be trusted."""
        self.advice: list[str] = []
        self.notes: list[str] = []
        self.version: str | None = None

    def prepare(self) -> None:
        """Start the servers ahead of time, so that only the clients have to start during the run."""
        for index, flow in enumerate(self._workload.flows):
            if flow.iperf3:
                rate_bps = flow.rate_bps / self._slowdown if flow.protocol == "udp" else None
                traffic = Traffic(
                    flow.source,
                    flow.target,
                    rate_bps,
                    flow.size_bytes,
                    flow.parallel,
                    flow.congestion,
                    has_exact_count=bool(rate_bps),
                    ip=flow.ip,
                    mptcp=flow.mptcp,
                )
                self._flows.append(_Running(index, flow, IperfRunner(self._lab, traffic)))

    def next_start_s(self) -> float:
        return min((running.flow.start_s for running in self._flows if running.started_s is None), default=math.inf)

    def poll(self, now_s: float, may_start: bool) -> None:
        for running in self._flows:
            flow = running.flow
            if running.started_s is None:
                if may_start and now_s >= flow.start_s:
                    self._start(running, now_s, flow.stop_s - flow.start_s)
            else:
                self._record_arrivals(running)
                if may_start and now_s < flow.stop_s and running.runner.should_retry():
                    self._start(running, now_s, flow.stop_s - now_s)

    def is_sending(self) -> bool:
        return any(running.runner.is_running() and not running.runner.is_overdue() for running in self._flows)

    def pids(self) -> list[int]:
        return [pid for running in self._flows for pid in running.runner.pids()]

    def is_spinning(self) -> bool:
        """Whether some flow kept a core busy whatever its rate. It is known once the flows have finished."""
        return iperf3.spins_on_udp(self.version) and any(running.runner.udp for running in self._flows)

    def interrupt(self) -> None:
        for running in self._flows:
            running.runner.interrupt()

    def finish(self, until_s: float) -> dict[int, TcpOutcome]:
        outcomes = {}
        for running in self._flows:
            if running.started_s is None:
                continue
            self._record_arrivals(running)
            measured = running.runner.measurement()
            self.version = measured.test.client.version or self.version
            for finding in measured.findings + self._check_start(running):
                self._report(running, finding)
            if running.runner.tcp:
                outcomes[running.index] = self._tcp_outcome(measured, running.runner.tcp)
            else:
                self._record_sent(running, running.started_s, min(until_s, running.flow.stop_s), measured.sent_packets)
        return outcomes

    def close(self) -> None:
        while self._flows:
            self._flows.pop().runner.close()

    def _start(self, running: _Running, now_s: float, seconds: float) -> None:
        running.runner.start(seconds * self._slowdown)
        running.started_s = now_s

    def _run_time_s(self, monotonic_s: float) -> float:
        return (monotonic_s - self.origin_s) / self._slowdown

    def _report(self, running: _Running, finding: Finding) -> None:
        flow = running.flow
        text = f"{running.runner.traffic.tool} from {quote(flow.source)} to {quote(flow.target)} {finding.text}"
        (self.problems if finding.spoils_figures else self.notes).append(text)
        if finding.advice:
            self.advice.append(finding.advice)
        if finding.spoils_figures and flow.protocol == "udp":
            self.advice.append("The built-in generator sends a UDP flow on time, whatever happens to its path.")

    def _check_start(self, running: _Running) -> list[Finding]:
        """Judge how late a flow's data began. The round trips of a handshake on a long path are not a fault."""
        flow, runner = running.flow, running.runner
        advice = "iperf3 needs a working path when it starts, so start its flows before any fault or congestion."
        if runner.data_started_s is None:
            self.advice.append(advice)
            return []
        late_s = self._run_time_s(runner.data_started_s) - flow.start_s
        if runner.attempts == 1 and late_s < NOTED_LATE_S:
            return []
        # The least round trip still includes any queue that stood throughout, so the links' delays cap it.
        round_trip_s = min(runner.least_round_trip_s / self._slowdown, self._idle_round_trip_s(flow.start_s + late_s))
        if runner.attempts > 1 or late_s > MAX_LATE_S + iperf3.handshake_round_trips(flow.parallel) * round_trip_s:
            return [Finding(f"started {late_s:.1f} s late", advice=advice)]
        text = f"took {late_s:.1f} s for its handshake, so its data began and ended that much later than planned"
        return [Finding(text, spoils_figures=False)]

    def _idle_round_trip_s(self, time_s: float) -> float:
        """Bound the round trip over the links as the events have left them at this time."""
        topology = self._workload.topology
        links = list(topology.links)
        for event in self._workload.events:
            if event.at_s <= time_s and not isinstance(event.change, RouterChange):
                for index in topology.select(event.change):
                    links[index] = event.change.applied_to(links[index])
        return longest_idle_round_trip_s(links)

    def _record_arrivals(self, running: _Running) -> None:
        flow, plan, rows = running.flow, self._lab.plan, []
        for packet in running.runner.poll():
            sent_s, arrived_s = self._run_time_s(packet.sent_s), self._run_time_s(packet.arrived_s)
            hops = router_hops(plan, flow.source, flow.target, default_ttl(plan) - packet.ttl)
            rows.append((running.index, packet.number - 1, sent_s, arrived_s, flow.size_bytes, hops))
        if rows:
            self._record("receive", rows)

    def _record_sent(self, running: _Running, start_s: float, stop_s: float, sent: int) -> None:
        """iperf3 reports how many packets it sent, but not when, so they are spread evenly."""
        times_s = (start_s + (stop_s - start_s) * n / sent for n in range(sent))
        self._record("send", [(running.index, time_s, running.flow.size_bytes) for time_s in times_s])

    def _tcp_outcome(self, measured: Measurement, watch: TcpWatch) -> TcpOutcome:
        traffic, samples = measured.test.traffic, watch.samples()
        received = [
            (
                self._run_time_s(earlier.time_s),
                self._run_time_s(later.time_s),
                (later.arrived_bytes - earlier.arrived_bytes) * traffic.ip_bytes_per_tcp_byte(),
            )
            for earlier, later in itertools.pairwise(samples)
        ]
        retransmits = samples[-1].retransmits if samples else 0
        return TcpOutcome(received, retransmits, measured.test.client.congestion or traffic.congestion)
