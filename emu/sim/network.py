"""Builds a simulated network from a topology, and lets a caller run it, send packets and cause faults."""

from collections.abc import Callable
from typing import ClassVar, Final, TypeVar

from emu.compiled import twin
from emu.errors import LabError
from emu.measure.snapshot import Snapshot, is_ready, read_links
from emu.sim.clock import Clock
from emu.sim.link import NodeBuffer, SimLink, SimWire
from emu.sim.node import SimHost, SimRouter
from emu.sim.packet import Packet, Receiver
from emu.sim.traffic import Attachment, CallbackEndPoint, Socket
from emu.support.progress import Progress, counted, silent
from emu.topology.model import LinkChange, RouterAction, Topology
from emu.topology.plan import End, Plan
from router.algorithms.base import SeenLink
from router.algorithms.registry import AlgorithmSpec
from router.control.state import GetState, RouterState, destinations_by_port
from router.forwarding.counters import UDP
from router.forwarding.ipv4 import flow_hash
from router.forwarding.table import RouterId

READY_WITHIN_S: Final = 600.0
T = TypeVar("T")


class Network:
    """The simulated routers and links of one topology, on one virtual clock.

    `on_delivery` gets the packets of `send`. Unless `compiled` is false, the compiled twins are used if they exist.
    """

    router_class: ClassVar[type[SimRouter]] = SimRouter

    def __init__(
        self,
        topology: Topology,
        spec: AlgorithmSpec,
        seed: int,
        on_delivery: Callable[[Packet], None] = lambda packet: None,
        progress: Progress = silent,
        compiled: bool = True,
    ) -> None:
        self.topology, self.plan = topology, Plan(topology)
        self.links = list(topology.links)
        self._compiled, self._follows_traces = compiled, False
        self.clock = self.twin(Clock)()
        self._end_point = self.twin(CallbackEndPoint)(on_delivery)
        self._global_view: dict[RouterId, list[SeenLink]] = {}
        names = {node.number: name for name, node in self.plan.routers.items()}
        self.routers = {
            name: self.twin(self.router_class)(node, names, spec, seed, self.clock, self._global_view)
            for name, node in self.plan.routers.items()
        }
        self._outgoing: dict[End, SimLink] = {}
        self._with_modem: set[End] = set()
        self._attachments = {name: Attachment(router, None, -1) for name, router in self.routers.items()}
        self._join(seed)
        for router in counted(progress, "Starting the routers", list(self.routers.values())):
            router.start()
        self._update_global_view()

    def twin(self, python: type[T]) -> type[T]:
        """The class to use in this network for one that has a compiled twin. The two kinds do not mix."""
        return twin(python, self._compiled)

    def run(self, seconds: float) -> None:
        self.clock.run_until(self.clock.now_s + seconds)

    def run_until_ready(self) -> None:
        def read_table(name: str) -> list[list[str]]:
            control = self.routers[name].control
            return destinations_by_port(control) if control else []

        step_s, deadline_s = 0.1, self.clock.now_s + READY_WITHIN_S
        while self.clock.now_s < deadline_s:
            self.run(step_s)
            if is_ready(self.topology, self.links, self.snapshot([]), read_table):
                return
            step_s *= 1.2
        raise LabError(f"the routes were not ready after {READY_WITHIN_S:g} s of virtual time")

    def send(
        self, source: str, target: str, size_bytes: int, flow: int = 0, tag: object = None, protocol: int = UDP
    ) -> str | None:
        """Send a data packet now. If a host's own link drops it, return the cause: "link" or "queue"."""
        return self.socket(source, target, protocol, flow, self._end_point).send_tagged(size_bytes, tag)

    def socket(self, source: str, target: str, protocol: int, flow: int, end_point: Receiver) -> Socket:
        return self.twin(Socket)(self._attachments[source], self._attachments[target], protocol, flow, end_point)

    def hash_flow(
        self, source: str, source_port: int, target: str, target_port: int, ip_protocol: int, version: int = 4
    ) -> int:
        """Hash a five-tuple as a router in a lab would."""
        addresses = b"".join(self.plan.nodes[name].addresses[version][0].packed for name in (source, target))
        return flow_hash(addresses + source_port.to_bytes(2) + target_port.to_bytes(2), ip_protocol)

    def start_traces(self) -> None:
        """Have the links follow their traces from now on. One that a link is given later starts at once."""
        self._follows_traces = True
        for index, link in enumerate(self.links):
            if link.forward.trace or link.reverse.trace:
                self.links[index] = link.started(self.clock.now_s)
                self._configure(index)

    def change_link(self, change: LinkChange) -> None:
        for index in self.topology.select(change):
            link = change.applied_to(self.links[index])
            self.links[index] = link.started(self.clock.now_s) if self._follows_traces else link
            self._configure(index)
            self._update_global_view()
            for end in self.plan.ends[index]:
                if end in (ports := self.plan.nodes[end.node].ports):
                    self.routers[end.node].refresh_port(ports.index(end))

    def set_router(self, name: str, action: RouterAction) -> RouterState | None:
        """Start, kill or corrupt a router. A kill returns its last state, so that its counters are not lost."""
        router, last = self.routers[name], None
        if action == "start" and router.control is None:
            router.start()
        elif action == "kill" and router.control is not None:
            last = router.state(GetState(routes=False))
            router.kill()
        elif action == "corrupt":
            router.corrupt()
        self._update_global_view()
        return last

    def is_working(self, router: str) -> bool:
        return self.routers[router].control is not None

    def has_unnoticed_failure(self) -> bool:
        """Whether some router still takes a failed link for a working one."""
        for link, ends in zip(self.links, self.plan.ends, strict=True):
            for end in ends if link.state != "up" else ():
                ports = self.plan.nodes[end.node].ports
                control = self.routers[end.node].control if end in ports else None
                if control is not None and ports.index(end) in control.ports:
                    return True
        return False

    def _update_global_view(self) -> None:
        """Refresh the view of every working link that an omniscient algorithm, such as `oracle`, is given."""
        for name, router in self.routers.items():
            self._global_view[router.id] = [
                SeenLink(port, router.port_info(port, True), router.links[port].read_backlog_bytes)
                for port, end in enumerate(self.plan.nodes[name].ports)
                if self.links[end.link].works() and self.is_working(name) and self.is_working(end.peer)
            ]

    def snapshot(
        self, destinations: list[str] | None = None, explain: bool = False, messages: bool = False
    ) -> Snapshot:
        request = GetState(True, explain, destinations, messages=messages)
        states = {name: r.state(request) for name, r in self.routers.items() if r.control is not None}
        queues = {end: link.stats() for end, link in self._outgoing.items() if end.node not in states}
        stopped = {name: "killed" for name in self.routers if name not in states}
        modems = {end: self._outgoing[end].modem_stats() for end in self._with_modem}
        return Snapshot(states, stopped, read_links(self.plan, self.links, states, queues, self.clock.now_s, modems))

    def _join(self, seed: int) -> None:
        """Make each link's two directions, and give them to the nodes."""
        buffers = {n.id: self.twin(NodeBuffer)(n.buffer_bytes) for n in self.topology.nodes if n.buffer_bytes}

        def towards(receiver: Receiver, port: int, end: End) -> SimLink:
            wire = self.twin(SimWire)(self.clock, f"{seed}/loss/{end.link}/{end.side}", receiver, port)
            self._outgoing[end] = self.twin(SimLink)(self.clock, wire, buffers.get(end.node))
            return self._outgoing[end]

        for name, node in self.plan.routers.items():
            router = self.routers[name]
            for port, end in enumerate(node.ports + node.hosts):
                incoming = towards(router, port, self.plan.far(end))
                if port >= len(node.ports):
                    if self.plan.far(end) == self.plan.nodes[end.peer].ends[0]:  # a host's flows take its first link
                        self._attachments[end.peer] = Attachment(router, incoming, port)
                    towards(self.twin(SimHost)(router), 0, end)
        for name, node in self.plan.routers.items():
            router = self.routers[name]
            router.links.extend(self._outgoing[end] for end in node.ports + node.hosts)
            router.interfaces.extend(end.interface for end in node.ports + node.hosts)
            router.neighbours.extend(self.plan.nodes[end.peer].number for end in node.ports)
        for index in range(len(self.links)):
            self._configure(index)

    def _configure(self, index: int) -> None:
        link = self.links[index]
        for end in self.plan.ends[index]:
            self._outgoing[end].configure(link.leaving(end.node), link.loss_leaving(end.node), link.state != "down")
            if link.leaving(end.node).opaque:
                self._with_modem.add(end)
            if end in self._with_modem and (far := self.plan.far(end)) in (ports := self.plan.nodes[far.node].ports):
                alive = self.routers[far.node].alive_on_data
                (alive.add if link.leaving(end.node).opaque else alive.discard)(ports.index(far))
