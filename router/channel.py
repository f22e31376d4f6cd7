"""One port's control traffic in the real engine: its socket, its delay line, its gate and its probes."""

import random
from collections.abc import Callable
from typing import Final

from router import wire
from router.config import PortConfig
from router.control import ControlPlane
from router.forwarding.delay_line import DelayLine
from router.forwarding.table import Port
from router.gate import Gate
from router.linux.sockets import LinkSocket
from router.linux.timer import FineTimers
from router.probing import Prober

HELLO_RESERVE: Final = 1000
"""Room in full delay lines that only hellos may take."""


class Channel:
    def __init__(
        self,
        control: ControlPlane,
        port: Port,
        config: PortConfig,
        key: bytes,
        sockets: tuple[LinkSocket, LinkSocket],
        timers: FineTimers,
        loss: random.Random,
        on_measurement: Callable[[], None],
    ) -> None:
        """The sockets are the priority queue's and the data queue's."""
        self._neighbour, self._counters = control.neighbours[port], control.counters[port]
        self._priority, self._data = sockets
        self._timers = timers
        self.line = DelayLine(config.incoming, loss)
        self.prober = Prober(self, on_measurement)
        self.gate = Gate(control, port, key, self._on_probe)

    def transmit(self, kind: int, payload: bytes, priority: bool) -> bool:
        if kind == wire.HELLO:  # there may have been no route to the neighbour so far
            self._priority.connect()
            self._data.connect()
        datagram = self.gate.seal(kind, wire.lane_of(kind, priority), payload)
        return not (self._priority if priority else self._data).send(datagram)

    def read(self) -> None:
        """What is forged never touches the delay line."""
        line, gate = self.line, self.gate
        for datagram, stamp_s in self._priority.receive():
            if not gate.is_genuine(datagram):
                continue
            is_hello = datagram[1] == wire.HELLO
            due_s = line.due_after_queue(stamp_s, len(datagram) - wire.HEADER.size, 0.0)
            if line.loses():
                continue
            if is_hello and self._neighbour.is_routine(datagram[wire.HEADER.size :]):
                gate.admit(datagram)  # it changes nothing, and is not worth a second wake-up
            elif self._timers.is_full(HELLO_RESERVE if is_hello else 0):
                self._counters.limited += 1
            else:
                self._timers.call_at(due_s, gate.admit, (datagram,))

    def send_probe(self, kind: int, payload: bytes, whole: bool) -> None:
        datagram = self.gate.seal(kind, wire.PRIORITY_LANE, payload)
        (self._priority.send_whole if whole else self._priority.send)(datagram)

    def route_mtu(self) -> int:
        return self._priority.route_mtu()

    def _on_probe(self, kind: int, payload: bytes) -> None:
        try:
            self.prober.on_probe(kind, payload)
        except wire.MalformedMessage:
            self._counters.malformed += 1
