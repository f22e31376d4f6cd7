"""Simulates the two kinds of node: a router, around the control plane that the real daemon uses, and a host."""

import math
import random
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn, TypeVar

from msgspec.structs import replace

from emu.errors import LabError
from emu.topology.plan import NodePlan
from router import wire
from router.algorithms.base import Load, PortInfo, SeenLink
from router.algorithms.registry import AlgorithmSpec
from router.control.plane import ControlPlane
from router.control.state import GetState, PortState, RouterState, describe_routes
from router.errors import quote
from router.forwarding.piggyback import split_trailer
from router.forwarding.table import Port, RouterId, Sample

from .clock import Clock, Event
from .forwarder import SimForwarder
from .link import SimLink
from .packet import Message, Packet, Receiver

T = TypeVar("T")


class SimTimer(Event):
    """A callback that is due later. It is dropped if it is cancelled, or if its router stops before then."""

    router: "SimRouter"
    callback: Callable[[], None] | None
    owner: ControlPlane | None

    def cancel(self) -> None:
        self.callback = None

    def fire(self) -> None:
        self.router.run_timer(self)


class SimRouter(Receiver):
    """A router in virtual time. It is the control plane's `Platform`. A stopped one reads and counts nothing."""

    def __init__(
        self,
        plan: NodePlan,
        names: Mapping[RouterId, str],
        spec: AlgorithmSpec,
        seed: int,
        clock: Clock,
        global_view: Mapping[RouterId, Sequence[SeenLink]],
    ) -> None:
        self.id, self.name = plan.number, plan.name
        self.links: list[SimLink] = []
        """The outgoing direction of each port, and then of each host's link."""
        self.interfaces: list[str] = []
        self.neighbours: list[RouterId] = []
        """One for each port."""
        self.alive_on_data: set[Port] = set()
        """The ports whose neighbour's hellos pass an opaque queue, so that its data counts as hellos too."""
        self.control: ControlPlane | None = None
        self._names, self._spec, self._seed = names, spec, seed
        self._clock, self._global_view = clock, global_view
        self._starts = 0

    def start(self) -> None:
        """Start afresh, as a daemon does: no tables, no counts, and a new session."""
        self._starts += 1
        rng, ports = random.Random(f"{self._seed}/split/{self.id}"), len(self.neighbours)
        self.forwarder = SimForwarder(self.id, self._names.keys(), self.links, ports, rng, self._clock, self)
        self.forwarder.resequence(self._spec.params.resequencing())
        self._guarded(self._boot)

    def kill(self) -> None:
        self.control = None

    def corrupt(self) -> None:
        if self.control is not None:
            self._guarded(self.control.algorithm.corrupt)

    def _boot(self) -> None:
        links = [self.port_info(port) for port in range(len(self.neighbours))]
        for port in filter(self.may_limit, range(len(links))):  # an earlier start may have left a limit
            self.limit(port, math.inf, links[port].queue_packets)
        self.control = ControlPlane(
            self.id,
            self._names,
            links,
            self._spec,
            self,
            self.forwarder,
            seed=self._seed,
            session=self._starts << 20,
            count_arrivals=self._count_arrivals,
        )
        self.control.start()
        for port in range(len(links)):
            self.refresh_port(port)

    def _count_arrivals(self) -> dict[Port, int]:
        counters = self.forwarder.counters()[1] if self.alive_on_data else []
        return {port: counters[port].count_arrived() for port in self.alive_on_data}

    def port_info(self, port: Port, omniscient: bool = False) -> PortInfo:
        settings = self.links[port].settings if omniscient else self.links[port].settings.at_port()
        rate_bps = settings.rate_bps or math.inf
        return PortInfo(self.neighbours[port], rate_bps, settings.delay_s, settings.cost, settings.queue_packets)

    def refresh_port(self, port: Port) -> None:
        """Tell the control plane of a port's carrier and settings."""
        if self.control is not None:
            self._guarded(self.control.change_port, port, self.port_info(port))
            self._guarded(self.control.set_carrier, port, self.links[port].carrier)

    def state(self, request: GetState) -> RouterState:
        return self._guarded(self._state, self.control, request)

    def _state(self, control: ControlPlane, request: GetState) -> RouterState:
        counters, port_counters, host_counters = self.forwarder.counters()
        links = [
            PortState(interface, link.stats(), data)
            for interface, link, data in zip(self.interfaces, self.links, port_counters + host_counters, strict=True)
        ]
        for port, (state, messages, peer) in enumerate(zip(links, control.counters, control.neighbours, strict=False)):
            state.control, state.carrier, state.up = replace(messages), peer.carrier, peer.up
            state.measured = control.measurement(port)
        return RouterState(
            name=self.name,
            algorithm=self._spec.text,
            forwarder="sim",
            time_s=self._clock.now_s,
            settled=bool(control.algorithm.settled()),
            ports=links[: len(port_counters)],
            hosts=links[len(port_counters) :],
            counters=counters,
            algorithm_counters=control.algorithm_counters(),
            gauges=tuple(control.algorithm.gauges),
            routes=describe_routes(control, request),
            messages=control.recent_messages() if request.messages else [],
        )

    # The control plane's platform.

    def now(self) -> float:
        return self._clock.now_s

    def call_later(self, delay_s: float, callback: Callable[[], None]) -> SimTimer:
        return self.call_at(self._clock.now_s + (delay_s if delay_s > 0 else 0.0), callback)

    def transmit(self, port: Port, kind: int, payload: bytes, priority: bool, routine: bool) -> bool:
        message, link = Message(), self.links[port]
        message.kind, message.payload, message.wire_bytes = kind, bytes(payload), len(payload)
        message.sessions, message.is_priority = self.sessions(port), priority
        return link.send(message, priority) is None

    def collect(self) -> None:
        """Do nothing: a simulated message is handled the moment it arrives, so none is ever waiting."""

    def load(self, port: Port) -> Load:
        link = self.links[port]
        reading = (link.backlog_packets, link.backlog_bytes, link.sent_bytes, self.forwarder.offered_bytes(port))
        return tuple.__new__(Load, reading)  # a named tuple's own constructor is written in Python

    def may_limit(self, port: Port) -> bool:
        return self.links[port].settings.opaque

    def limit(self, port: Port, rate_bps: float, queue_packets: int) -> None:
        self.links[port].limit(rate_bps, queue_packets)

    def whole_network(self) -> Mapping[RouterId, Sequence[SeenLink]]:
        return self._global_view

    def log_neighbour(self, port: Port, up: bool) -> None:
        """A simulated router keeps no log."""

    # What the forwarder calls.

    def call_at(self, time_s: float, callback: Callable[[], None]) -> SimTimer:
        timer = SimTimer()
        timer.router, timer.callback, timer.owner = self, callback, self.control
        self._clock.schedule(time_s, timer)
        return timer

    def sessions(self, port: Port) -> int:
        return 0 if self.control is None else self.control.neighbours[port].outgoing

    def on_sample(self, sample: Sample) -> None:
        assert self.control is not None
        try:
            self.control.algorithm.on_sample(sample)
        except Exception as error:
            self._fail(error)

    # What the clock and the links call.

    def run_timer(self, timer: SimTimer) -> None:
        if timer.callback is not None and timer.owner is self.control:
            try:
                timer.callback()
            except Exception as error:
                self._fail(error)

    def receive(self, packet: Packet) -> None:
        if self.control is not None and packet.trailer is None:
            self.forwarder.receive(packet)
        elif self.control is not None:
            port, trailer, sessions = packet.port, packet.trailer, packet.sessions  # forwarding overwrites them
            self.forwarder.receive(packet)
            for payload in split_trailer(trailer or b"") or ():
                self._pass_up(port, wire.MESSAGE, payload, sessions)

    def lose(self, packet: Packet) -> None:
        if self.control is not None:
            self.forwarder.count_received(packet.port, packet.protocol, True)

    def receive_message(self, message: Message) -> None:
        self._pass_up(message.port, message.kind, message.payload, message.sessions)

    def _pass_up(self, port: Port, kind: int, payload: bytes, sessions: int) -> None:
        control = self.control
        try:
            if control is not None and (kind == wire.HELLO or sessions == control.neighbours[port].incoming):
                control.receive(port, kind, payload)
            elif control is not None:
                control.counters[port].ignored += 1
        except Exception as error:
            self._fail(error)

    def _guarded(self, step: Callable[..., T], *arguments: object) -> T:
        try:
            return step(*arguments)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> NoReturn:
        """Turn an exception from the algorithm's code into an error that names the router and the time."""
        if isinstance(error, LabError):
            raise error
        where = f"router {quote(self.name)} failed at {self._clock.now_s:.3f} s"
        raise LabError(f"{where}:\n{''.join(traceback.format_exception(error)).rstrip()}") from error


class SimHost(Receiver):
    """A host, at the far end of one of a router's links. That router counts what the wire to the host loses."""

    def __init__(self, router: SimRouter) -> None:
        self._router = router

    def receive(self, packet: Packet) -> None:
        packet.end_point.receive(packet)

    def lose(self, packet: Packet) -> None:
        if self._router.control is not None:
            self._router.forwarder.count_lost_to_host(packet.host_link, packet.protocol)
