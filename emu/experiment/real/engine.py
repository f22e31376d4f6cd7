"""Runs a workload in a lab of its own."""

import contextlib
import os
import platform
import secrets
import socket
import subprocess
import time
from collections.abc import Hashable, Iterable
from multiprocessing.connection import Connection
from typing import Any, Final

from emu.errors import InputError, LabError
from emu.experiment.engine import Outcome
from emu.experiment.real import iperf_flows, programs
from emu.experiment.real.generator import Job, Report
from emu.experiment.real.iperf_flows import IperfFlows
from emu.lab.client import LabClient
from emu.lab.machine import doctor
from emu.lab.machine.cpu import CpuUse, CpuWatch
from emu.lab.protocol import ChangeLink, Describe, LabSpec, SetRouter, TakeSnapshot
from emu.lab.selection import stack_for
from emu.lab.supervisor.owner import Supervisor
from emu.measure import fidelity, notes
from emu.measure.ledger import Ledger
from emu.measure.snapshot import Snapshot
from emu.results.model import LinkResult
from emu.scenario.workload import Workload
from emu.support.interpreter import module_command
from emu.support.progress import Progress
from emu.topology.model import LinkChange, RouterAction
from router.control.state import RouterState
from router.errors import quote
from router.forwarding.counters import TCP
from router.forwarding.selection import ForwarderName
from router.linux.awake import StayAwake

MAX_IPERF_FLOWS: Final = 500
MAX_ROUTERS_WITH_MESSAGES: Final = 16
"""A replay shows control messages, but noting them costs a larger lab too much CPU."""
DISTURBANCE_ADVICE: Final = (
    "Run it again, and leave its lab and its routers alone while it runs."
    " To change a link or stop a router, give the scenario an event."
)
POLL_S: Final = 0.1
PROBE_COSTS: Final = 4
"""Snapshots after an event are at least this many times their own cost apart."""
FIRST_PACKET_S: Final = 0.005
START_TRACE_S: Final = 0.003
"""The time that is allowed for starting the traces of one link."""
WINDOWS_TO_JUDGE: Final = 4
"""The readings of the CPU that must have been taken before a run is given up as too heavy."""


def require_machine(workload: Workload, algorithms: Iterable[str] = ()) -> None:
    with_iperf = [flow for flow in workload.flows if flow.iperf3]
    if len(with_iperf) > MAX_IPERF_FLOWS:
        raise InputError(f"{len(with_iperf)} flows need iperf3, two processes each, and the most is {MAX_IPERF_FLOWS}")
    if doctor.check_root().problem:
        stacks_allow_sim = not any(stack_for(algorithm).real_time_only for algorithm in algorithms)
        simulated = stacks_allow_sim and not workload.programs and not any(flow.needs_lab for flow in workload.flows)
        raise LabError(f"the real engine needs root. Run it with sudo{', or use --engine sim' * simulated}.")
    doctor.require_lab(len(workload.topology.nodes) + len(with_iperf), len(workload.topology.links))
    for algorithm in set(algorithms):
        stack_for(algorithm).require_installed()
    if why := workload.why_ipv6():
        doctor.require_ipv6(why)
    if not all(flow.mptcp for flow in with_iperf):
        doctor.require(doctor.check_iperf())
    for name in {flow.congestion for flow in workload.flows if flow.protocol == "tcp"}:
        iperf_flows.require_congestion(name)


class RealEngine:
    """The engine that builds a lab, sends real traffic through it, and judges whether the machine kept up."""

    def __init__(self, workload: Workload, algorithm: str, slowdown: float, forwarder: ForwarderName) -> None:
        self._workload, self._slowdown, self._stack = workload, slowdown, stack_for(algorithm)
        spec = LabSpec(f"run-{secrets.token_hex(3)}", workload.topology, algorithm, workload.seed, slowdown, forwarder)
        changes = [event.change for event in workload.events if isinstance(event.change, LinkChange)]
        self._supervisor = Supervisor(spec, changes)
        self._iperf = IperfFlows(
            LabClient(spec.name), workload, slowdown, lambda *rows: self._call_generator("record", *rows)
        )
        self._programs = programs.Programs(workload.programs, slowdown)
        self._undo = contextlib.ExitStack()
        self._origin_s = self._asked_s = 0.0
        self._late_events: list[tuple[Hashable, float]] = []
        self._ended: tuple[float, CpuUse] | None = None
        self._last: Snapshot | None = None
        self._failure: LabError | None = None
        self._judged_windows, self._overloaded = 0, False
        self.probe_gap_s = 0.01

    def prepare(self, progress: Progress) -> None:
        self._undo.callback(self._supervisor.stop)
        self._supervisor.start(progress)
        ready_s = time.monotonic()
        self._start_generator()
        self._undo.callback(self._iperf.close)
        self._iperf.prepare()
        self._undo.callback(self._programs.close)
        self._programs.prepare(self._supervisor.network.pids)
        while (warm_s := (time.monotonic() - ready_s) / self._slowdown) < self._workload.warmup_s:
            progress("Warming up", warm_s, self._workload.warmup_s)
            time.sleep(min(POLL_S, (self._workload.warmup_s - warm_s) * self._slowdown))

    def _start_generator(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = module_command("emu.experiment.real.generator")
            process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
        self._undo.callback(process.wait)
        self._undo.callback(process.kill)
        self._generator_pid = process.pid
        self._generator = self._undo.enter_context(Connection(ours.detach()))
        self._send_to_generator(Job(self._workload, self._supervisor.network.pids, self._slowdown), expect_answer=True)

    def _send_to_generator(self, message: object, expect_answer: bool = False) -> Any:
        try:
            self._generator.send(message)
            return self._generator.recv() if expect_answer else None
        except (EOFError, OSError):
            raise LabError("the traffic generator ended unexpectedly") from None

    def _call_generator(self, *call: object) -> None:
        self._send_to_generator(call)

    def begin(self) -> None:
        awake = StayAwake()
        awake.set(True)
        self._undo.callback(awake.set, False)
        routers = [node.pid for node in self._supervisor.handle(Describe()).nodes.values() if node.pid]
        self._cpu = CpuWatch(routers, [self._generator_pid])
        traced = sum(bool(link.forward.trace or link.reverse.trace) for link in self._workload.topology.links)
        self._origin_s = self._iperf.origin_s = time.monotonic() + FIRST_PACKET_S + traced * START_TRACE_S
        self._call_generator("begin", self._origin_s)
        self._programs.begin(self._origin_s)
        self._supervisor.start_traces(self._origin_s)

    def now(self) -> float:
        return (time.monotonic() - self._origin_s) / self._slowdown

    def advance(self, time_s: float) -> None:
        """A router that has died is reported here, once, so that the snapshot which found it is not lost."""
        if self._failure and not self._ended:
            raise self._failure
        self._asked_s = time_s
        while True:
            self._cpu.poll()
            self._iperf.poll(self.now(), may_start=not self._ended)
            if self.now() >= time_s:
                return
            wake_s = time_s if self._ended else min(time_s, self._iperf.next_start_s())
            time.sleep(max(0.0, min(POLL_S, (wake_s - self.now()) * self._slowdown)))

    def snapshot(self, destinations: list[str]) -> Snapshot:
        started_s = time.monotonic()
        messages = len(self._workload.topology.routers()) <= MAX_ROUTERS_WITH_MESSAGES
        request = TakeSnapshot(None if destinations else [], False, destinations, messages)
        snapshot: Snapshot = self._supervisor.handle(request)
        self.probe_gap_s = min(0.25, PROBE_COSTS * (time.monotonic() - started_s) / self._slowdown)
        for name, why in self._supervisor.incidents().items():
            if why.startswith("died") and self._failure is None:
                self._failure = self._supervisor.failure_of(name)
        self._last = snapshot
        return snapshot

    def may_have_converged(self) -> bool:
        return True

    def change_link(self, change: LinkChange) -> None:
        self._supervisor.handle(ChangeLink(change))
        self._note_event(change)

    def set_router(self, name: str, action: RouterAction) -> RouterState | None:
        last: RouterState | None = self._supervisor.handle(SetRouter(name, action))
        self._note_event((name, action))
        return last

    def _note_event(self, change: Hashable) -> None:
        self._late_events.append((change, self.now() - self._asked_s))

    def is_overloaded(self) -> bool:
        """Judge the CPU after each new reading. Once it has been found too busy, that stands."""
        if not (self._overloaded or self._ended) and self._cpu.windows > max(self._judged_windows, WINDOWS_TO_JUDGE):
            self._judged_windows, use = self._cpu.windows, self._cpu.use(self._iperf.pids())
            self._overloaded = fidelity.is_too_busy(use.busy, use.saturated)
        return self._overloaded

    def end_traffic(self) -> None:
        if self._ended is None:
            self._ended = (self._asked_s, self._cpu.use(self._iperf.pids()))
            self._call_generator("end", self._asked_s)
            self._programs.end()
            if self._asked_s < self._workload.duration_s:
                self._iperf.interrupt()

    def is_sending(self) -> bool:
        return self._iperf.is_sending()

    def finish(self, ledger: Ledger, links: list[LinkResult]) -> Outcome:
        assert self._ended and self._last
        until_s, cpu = self._ended
        tcp = self._iperf.finish(until_s)
        report: Report = self._send_to_generator(("finish",), expect_answer=True)
        flows, transfers = report.meter.flows, report.transfers
        tcp |= transfers.outcomes
        delivered = sum(tally.delivered for tally in flows)
        drops = ledger.drops(report.meter)
        tcp_packets = sum(state.counters.delivered[TCP] for state in self._last.routers.values())
        ran = self._programs.finish()
        disturbances = self._disturbances()
        signs = fidelity.Signs(
            packets=sum(tally.sent for tally in flows) + tcp_packets,
            mean_delay_s=sum(tally.delay_sum_s for tally in flows) / delivered if delivered else transfers.delay_s(),
            overload=max(ledger.overload(), drops["overload"]),
            forwarding=ledger.lateness(),
            sending=report.lateness,
            links=links,
            unsent=report.unsent,
            transfers=transfers.timings,
            **cpu._asdict(),
            event_lateness_s=max((late_s for _, late_s in self._late_events), default=0.0),
            mistimed=fidelity.mistimed_share(self._late_events, until_s),
            real_time_only=self._stack.name if self._stack.real_time_only else None,
            advice=self._iperf.advice + [DISTURBANCE_ADVICE] * bool(disturbances),
            problems=self._iperf.problems + transfers.problems() + programs.problems(ran) + disturbances,
            is_iperf3_spinning=self._iperf.is_spinning(),
            missed_capacity=self._supervisor.missed_capacity(),
        )
        outcome = Outcome(report.meter, drops, tcp, fidelity.judge(self._workload, self._slowdown, signs))
        outcome.versions = {"linux": platform.release(), "cores": str(len(os.sched_getaffinity(0)))}
        outcome.notes += self._iperf.notes
        if self._iperf.version:
            outcome.versions["iperf3"] = self._iperf.version
        if tcp and self._slowdown > 1:
            outcome.notes.append("the slowdown does not stretch TCP's own timers, so its figures are inexact")
        outcome.programs = ran
        outcome.notes += programs.notes(self._workload.programs, ran, self._slowdown, drops["unexplained"])
        outcome.versions |= self._stack.versions()
        outcome.notes += [
            *self._stack.notes,
            *notes.on_short_delays(self._slowdown, signs),
            *notes.on_pauses(until_s, self._slowdown, signs),
            *notes.on_late_events(signs),
            *notes.on_shared_losses(flows, drops["queue"]),
            *notes.on_mixed_sizes(self._workload, flows, links),
            *notes.on_short_traced_queues(self._workload, self._slowdown, links),
            *notes.on_outages_to_hosts(self._workload, links),
            *notes.on_kills(self._workload),
        ]
        for measure in self._stack.unmeasured:
            del outcome.fidelity.measures[measure]
        return outcome

    def _disturbances(self) -> list[str]:
        incidents = [
            f"the router {quote(name)} {why if why.startswith('died') else f'was {why}'}"
            for name, why in self._supervisor.incidents().items()
        ]
        outside = [f"{changed} was changed from outside the scenario" for changed in self._supervisor.outside_changes]
        return incidents + outside + [change.description for change in self._supervisor.manual_changes()]

    def close(self) -> None:
        self._undo.close()
