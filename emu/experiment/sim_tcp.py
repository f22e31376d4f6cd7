"""Runs a workload's TCP flows in the simulator, and refuses those that it cannot follow."""

import functools
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from socket import IPPROTO_TCP
from typing import Final

from emu.errors import InputError
from emu.experiment.engine import TcpOutcome
from emu.scenario.flow import SIMULATED_CONGESTION, TRANSFER_PORT, Flow, source_port
from emu.scenario.workload import RouterChange, Workload
from emu.sim.network import Network
from emu.sim.tcp.connection import ReceivingEnd, SendingEnd, TcpFlow
from emu.sim.traffic import Traffic
from emu.topology.model import Link
from emu.topology.units import MAX_RATE_BPS
from router.errors import quote
from router.forwarding.counters import TCP

PORTS: Final = range(32768, 61000)
"""Those from which Linux picks, and so iperf3 in a lab."""


def require_supported(workload: Workload) -> None:
    flows = [flow for flow in workload.flows if flow.protocol == "tcp"]
    for flow in flows:
        if flow.mptcp:
            raise InputError(
                f'{_describe(flow)} has "mptcp", and the sim engine has no Multipath TCP. Use --engine real.'
            )
        if flow.needs_lab:
            raise InputError(
                f"{_describe(flow)} asks for the congestion control {quote(flow.congestion)}, and the sim engine has"
                f" only {' and '.join(SIMULATED_CONGESTION)}. Use --engine real."
            )
    flows = [flow for flow in flows if not flow.transfer_bytes]  # a transfer ends, however fast its path is
    for start_s, end_s, links in _periods(workload) if flows else ():
        unlimited = defaultdict(list)
        for link in workload.topology.links_for_flows(links):
            for near, far in itertools.permutations((link.source, link.target)):
                if link.leaving(near).rate_bps is None:
                    unlimited[near].append(far)
        for flow in flows:
            if flow.start_s < end_s and flow.stop_s > start_s and flow.target in _reachable(flow.source, unlimited):
                raise InputError(
                    f"{_describe(flow)} has a path without a rate limit{f' from {start_s:g} s on' if start_s else ''},"
                    " where it would speed up without end in virtual time. Give a link of that path a bandwidth."
                )


def _describe(flow: Flow) -> str:
    return f"the TCP flow from {quote(flow.source)} to {quote(flow.target)}"


def _periods(workload: Workload) -> Iterator[tuple[float, float, Sequence[Link]]]:
    """The times between the events that change a rate, each with the links as they are then."""
    links, start_s = list(workload.topology.links), 0.0
    for event in workload.events:
        if not isinstance(event.change, RouterChange) and event.change.sets("rate_bps", "trace"):
            if event.at_s > start_s:
                yield start_s, event.at_s, links
            start_s = event.at_s
            for index in workload.topology.select(event.change):
                links[index] = event.change.applied_to(links[index])
    yield start_s, math.inf, links


def _reachable(source: str, neighbours: dict[str, list[str]]) -> set[str]:
    found, waiting = {source}, [source]
    while waiting:
        new = set(neighbours.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found


class SimulatedTcp:
    """Opens the connections of a run's TCP flows, and collects their figures."""

    def __init__(self, workload: Workload, network: Network, traffic: Traffic) -> None:
        self._workload, self._network, self._traffic = workload, network, traffic
        self._flows: dict[int, TcpFlow] = {}
        self._for_transfers = random.Random(f"{workload.seed}/tcp").random  # one each would take 2.5 kB

    @functools.cached_property
    def _slowest_bps(self) -> float:
        ways = (
            way for _, _, links in _periods(self._workload) for link in links for way in (link.forward, link.reverse)
        )
        return min((way.rate_bps for way in ways if way.rate_bps), default=MAX_RATE_BPS)

    def open(self, index: int) -> None:
        workload, network = self._workload, self._network
        flow, seed = workload.flows[index], f"{workload.seed}/tcp/{index}"
        if flow.transfer_bytes:
            draw, server_port, client_ports = self._for_transfers, TRANSFER_PORT, [source_port(index)]
        else:
            draw = random.Random(seed).random
            server_port, *client_ports = random.Random(f"{seed}/ports").sample(PORTS, 1 + flow.parallel)
        shared = network.twin(TcpFlow)(self._traffic, flow, workload.interval_s, self._slowest_bps, draw)
        self._flows[index] = shared
        for port in client_ports:
            client, server = network.twin(SendingEnd)(shared), network.twin(ReceivingEnd)(shared)
            there = network.hash_flow(flow.source, port, flow.target, server_port, IPPROTO_TCP, flow.ip)
            back = network.hash_flow(flow.target, server_port, flow.source, port, IPPROTO_TCP, flow.ip)
            client.socket = network.socket(flow.source, flow.target, TCP, there, server)
            server.socket = network.socket(flow.target, flow.source, TCP, back, client)
            client.connect()

    def finish(self) -> dict[int, TcpOutcome]:
        return {
            index: TcpOutcome(flow.finish(), flow.retransmits, flow.congestion, flow.completion_s)
            for index, flow in self._flows.items()
        }

    def notes(self) -> list[str]:
        failed = [self._workload.flows[index] for index, flow in self._flows.items() if not flow.has_connected]
        return [f"{_describe(flow)} did not complete its handshake" for flow in failed if not flow.transfer_bytes]
