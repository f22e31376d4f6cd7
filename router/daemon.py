"""The daemon: it joins the control plane and a forwarder to Linux, on one asyncio loop."""

import asyncio
import logging
import math
import secrets
import socket
import time
from collections.abc import Callable, Sequence
from typing import Final, NoReturn

from router import wire
from router.algorithms.base import Load, PortInfo, Timer
from router.algorithms.registry import AlgorithmSpec
from router.auth import NO_KEY
from router.config import HostConfig, PortConfig, RouterConfig, Wire
from router.control import CONTROL_QUEUE_PACKETS, ControlPlane
from router.errors import InputError, SetupError, printable, quote
from router.forwarding.counters import PortCounters, QueueStats
from router.forwarding.delay_line import DelayLine
from router.forwarding.interface import Forwarder, Upcalls, seeded
from router.forwarding.python import PythonForwarder
from router.forwarding.selection import ForwarderName
from router.forwarding.table import Port, RouterId
from router.gate import Gate
from router.linux.awake import StayAwake
from router.linux.carrier import CarrierWatch
from router.linux.devices import Devices
from router.linux.sockets import LinkSocket
from router.linux.tc import CONTROL_CLASS, QueueReader
from router.linux.timer import FineTimers
from router.state import Corrupt, GetState, PortState, Request, RouterState, SetPort, describe_routes

QUEUES_FRESH_S: Final = 0.0005
"""One reading of tc serves all the ports that an algorithm asks about while it handles one event."""
HELLO_RESERVE: Final = 1000
"""Room in full delay lines that only hellos may take."""
BUSY_CHECK_S: Final = 0.25
AWAKE_FOR_S: Final = 2.0
"""After its last data packet, a router that emulates links lets the CPUs sleep again."""

log = logging.getLogger("router")


class Daemon:
    """The control plane's `Platform` in the real engine. It is made inside the running loop."""

    def __init__(
        self, config: RouterConfig, spec: AlgorithmSpec, devices: Devices, forwarder: ForwarderName, key: bytes = NO_KEY
    ) -> None:
        self._config, self._spec, self._ids = config, spec, config.ids()
        self._loop = asyncio.get_running_loop()
        self._epoch_s = time.time() - time.monotonic()
        self._timers = FineTimers(spin=forwarder == "python")  # for data alone is that worth the CPU
        self.halted = False
        self._queue_reader = QueueReader()
        self._queues = self._queue_reader.read()
        self._queues_read_s = -math.inf

        upcalls = Upcalls(
            on_sample=lambda sample: self._control.algorithm.on_sample(sample),
            on_message=lambda port, datagram: self._gates[port].from_data_queue(datagram),
        )
        self._devices, self._forwarder_name = devices, forwarder
        self._forwarder: Forwarder
        if forwarder == "compiled":
            from router.forwarding.compiled.forwarder import CompiledForwarder

            self._forwarder = CompiledForwarder(config, devices, upcalls, key)
        else:
            self._forwarder = PythonForwarder(config, devices, upcalls, self._timers, key)
        self._forwarder.resequence(spec.params.resequencing())
        self._control: ControlPlane = ControlPlane(
            self._ids[config.name],
            {router: name for name, router in self._ids.items()},
            [_port_info(port, self._ids[port.neighbour]) for port in config.ports],
            spec,
            self,
            self._forwarder.tables,
            seed=config.seed,
            session=secrets.randbits(32),
            add_rider=lambda port, message: self._gates[port].add_rider(self._forwarder.tables, message),
        )
        self._gates: list[Gate] = [Gate(self._control, port, key, lambda *_: None) for port in range(len(config.ports))]
        loss = seeded(config, "control loss")
        self._lines = [DelayLine(port.incoming, loss) for port in config.ports]
        self._sockets = [LinkSocket(p, wire.CONTROL_PORT, CONTROL_CLASS, CONTROL_QUEUE_PACKETS) for p in config.ports]
        self._port_indexes = [socket.if_nametoindex(port.interface) for port in config.ports]
        self._host_indexes = [socket.if_nametoindex(host.interface) for host in config.hosts]
        for port, sock in enumerate(self._sockets):
            self._loop.add_reader(sock.fd, self._read_control, port)
        self._control.start()
        self._forwarder.start()
        if config.hosts or any(port.incoming != Wire() for port in config.ports):
            self._stay_awake_while_busy(StayAwake(), 0, -math.inf)
        self._carrier = CarrierWatch([port.interface for port in config.ports], self._control.set_carrier)

    def stop(self) -> None:
        self._forwarder.stop()

    def now(self) -> float:
        return (self._epoch_s + time.monotonic()) / self._config.slowdown

    def call_later(self, delay_s: float, callback: Callable[[], None]) -> Timer:
        return self._loop.call_later(delay_s * self._config.slowdown, callback)

    def transmit(self, port: Port, kind: int, payload: bytes, priority: bool) -> bool:
        datagram = self._gates[port].seal(kind, wire.lane_of(kind, priority), payload)
        return not (self._sockets if priority else self._devices.ports)[port].send(datagram)

    def load(self, port: Port) -> Load:
        if time.monotonic() - self._queues_read_s > QUEUES_FRESH_S:
            self._read_queues()
        queue = self._queues.of(self._port_indexes[port])
        return Load(queue.backlog_packets, queue.backlog_bytes, queue.sent_bytes, self._forwarder.offered_bytes(port))

    def whole_network(self) -> NoReturn:
        raise SetupError("a real router cannot see the whole network")

    def note(self, port: Port, up: bool) -> None:
        link = self._config.ports[port]
        cause = "up" if up else "down" if self._control.neighbours[port].carrier else "down: no carrier"
        log.info("neighbour %s on %s is %s", printable(link.neighbour), link.interface, cause)

    def handle(self, request: Request) -> RouterState | None:
        """Serve the local socket."""
        if isinstance(request, GetState):
            if request.halt:
                self.halted = True
                self.stop()
            return self._state(request)
        if isinstance(request, Corrupt):
            self._spec.require_corruptible()
            self._control.algorithm.corrupt()
        elif isinstance(request, SetPort):
            port = _find(self._config.ports, request.port.interface)
            self._devices.ports[port].fit_queue(request.port.queue_packets)
            self._forwarder.configure_port(port, request.port)
            self._lines[port].configure(request.port.incoming)
            self._control.change_port(port, _port_info(request.port, self._control.links[port].neighbour))
        else:
            index = _find(self._config.hosts, request.host.interface)
            self._devices.hosts[index].fit_queue(request.host.queue_packets)
            self._forwarder.configure_host(index, request.host)
        return None

    def _stay_awake_while_busy(self, awake: StayAwake, seen_bytes: int, busy_s: float) -> None:
        sent_bytes = sum(map(self._forwarder.offered_bytes, range(len(self._config.ports))))
        busy_s = time.monotonic() if sent_bytes != seen_bytes else busy_s
        awake.set(is_busy := time.monotonic() - busy_s < AWAKE_FOR_S)
        self._loop.call_later(
            AWAKE_FOR_S / 2 if is_busy else BUSY_CHECK_S, self._stay_awake_while_busy, awake, sent_bytes, busy_s
        )

    def _read_queues(self) -> None:
        self._queues, self._queues_read_s = self._queue_reader.read(), time.monotonic()

    def _read_control(self, port: Port) -> None:
        line, gate = self._lines[port], self._gates[port]
        for datagram, stamp_s in self._sockets[port].receive():
            if not gate.is_genuine(datagram):
                continue
            is_hello = datagram[1] == wire.HELLO
            due_s = line.due_after_queue(stamp_s, len(datagram) - wire.HEADER.size, 0.0)
            if line.loses():
                continue
            if is_hello and self._control.neighbours[port].is_routine(datagram[wire.HEADER.size :]):
                gate.admit(datagram)  # it changes nothing, and is not worth a second wake-up
            elif self._timers.is_full(HELLO_RESERVE if is_hello else 0):
                self._control.counters[port].limited += 1
            else:
                self._timers.call_at(due_s, gate.admit, (datagram,))

    def _state(self, request: GetState) -> RouterState:
        self._read_queues()
        control, queues = self._control, self._queues
        counters, port_counters, host_counters = self._forwarder.counters()
        counters.tun_overflows = self._devices.tun.overflows()
        for data, count in zip(port_counters + host_counters, self._devices.socket_overflows(), strict=True):
            data.overflows = count
        ports = [
            PortState(
                link.interface,
                _unbundled(queues.of(self._port_indexes[port]), port_counters[port]),
                port_counters[port],
                control.counters[port],
                control.neighbours[port].carrier,
                control.neighbours[port].up,
            )
            for port, link in enumerate(self._config.ports)
        ]
        hosts = [
            PortState(host.interface, queues.of(index), data)
            for host, index, data in zip(self._config.hosts, self._host_indexes, host_counters, strict=True)
        ]
        return RouterState(
            name=self._config.name,
            algorithm=self._spec.text,
            forwarder=self._forwarder_name,
            time_s=self._queues_read_s,
            settled=control.algorithm.settled(),
            ports=ports,
            hosts=hosts,
            counters=counters,
            algorithm_counters=control.algorithm_counters(),
            routes=describe_routes(control, request),
            messages=control.recent_messages() if request.messages else [],
        )


def _unbundled(queue: QueueStats, counters: PortCounters) -> QueueStats:
    """tc takes one header off a bundle's bill, and not one for each packet."""
    return queue._replace(sent_bytes=queue.sent_bytes - counters.bundled * wire.HEADER.size)


def _port_info(port: PortConfig, neighbour: RouterId) -> PortInfo:
    return PortInfo(neighbour, port.rate_bps or math.inf, port.delay_s, port.cost, port.queue_packets)


def _find(links: Sequence[PortConfig | HostConfig], interface: str) -> int:
    for index, link in enumerate(links):
        if link.interface == interface:
            return index
    raise InputError(f"no link on the interface {quote(interface)}")
