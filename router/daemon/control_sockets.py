"""Moves a real router's control messages between its sockets and its control plane.

A port has up to three sockets. The priority socket and the data socket feed the link's two queues. The optional
routine socket (`mailbox` in the configuration) also feeds the priority queue, but is for messages that can wait:
they do not wake the receiver, and are read when it is awake anyway. With many routers on one machine, wake-ups cost
more CPU than the messages do.
"""

import random
import select
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from operator import itemgetter
from typing import Final

from router import wire
from router.config import PortConfig
from router.control.authentication import Authenticator
from router.control.plane import ControlPlane
from router.control.probing import Prober
from router.daemon.control_stream import ControlStream
from router.forwarding.delay_line import DelayLine
from router.forwarding.table import Port
from router.linux.sockets import LinkSocket, Received
from router.linux.timer import FineTimers

HELLO_RESERVE: Final = 1000
"""Extra room in the delay lines for hellos alone, so that a flood of other packets cannot take a port down."""


class ControlChannel:
    """One port's control messages: signed and sent on the way out; checked, delayed and delivered on the way in."""

    def __init__(
        self,
        control: ControlPlane,
        port: Port,
        config: PortConfig,
        key: bytes,
        sockets: tuple[LinkSocket, LinkSocket, LinkSocket | None],
        timers: FineTimers,
        loss: random.Random,
        on_measurement: Callable[[], None],
    ) -> None:
        """`sockets` are the priority socket, the data socket, and the routine socket if the port has one."""
        self._neighbour, self._counters = control.neighbours[port], control.counters[port]
        self._priority, self._data, self._routine = sockets
        self.sockets = [self._priority, self._routine] if self._routine else [self._priority]
        """The sockets whose datagrams go to `receive`. The forwarder reads the data socket."""
        self._timers = timers
        self.stream = ControlStream(self._priority)
        self.line = DelayLine(config.incoming, loss, has_bursts=False)  # or a burst would span seconds of hellos
        self.prober = Prober(self, on_measurement, config.is_ipv6)
        self.authenticator = Authenticator(control, port, key, self._on_probe)

    def transmit(self, kind: int, payload: bytes, priority: bool, routine: bool) -> bool:
        """Sign and send a message, and tell whether the link's queue took it."""
        if kind == wire.HELLO:
            routine = int.from_bytes(payload) == self._neighbour.outgoing  # it only repeats the current sessions
            for sock in (self._data, *self.sockets):
                sock.connect()  # there may have been no route to the neighbour so far
        datagram = self.authenticator.sign(kind, wire.counter_space(kind, priority), payload)
        if not priority:
            return not self._data.send(datagram)
        if routine and self._routine:
            return not self._routine.send(datagram)
        return self.stream.send(datagram)

    def receive(self, batch: list[Received]) -> None:
        """Put datagrams into the delay line. Tags are checked first, so that forgeries cannot fill it."""
        line, authenticator = self.line, self.authenticator
        for datagram, arrival_s in batch:
            if not authenticator.is_genuine(datagram):
                continue
            is_hello = datagram[1] == wire.HELLO
            due_s = line.due_after_queue(arrival_s, len(datagram) - wire.HEADER.size, 0.0)
            if line.loses():
                continue
            if is_hello and not line.may_stall and self._neighbour.is_routine(datagram[wire.HEADER.size :]):
                authenticator.admit(datagram)  # it brings no news, so its delay is not worth a second wake-up
            elif self._timers.is_full(HELLO_RESERVE if is_hello else 0):
                self._counters.limited += 1
            else:
                self._timers.call_at(due_s, authenticator.admit, (datagram,))

    def overflows(self) -> int:
        """Datagrams that were dropped because they were not read in time, by the kernel or by the stream."""
        return sum(sock.overflows() for sock in self.sockets) + self.stream.drops

    def send_probe(self, kind: int, payload: bytes, dont_fragment: bool) -> None:
        with self._priority.without_fragmentation() if dont_fragment else nullcontext():
            self.stream.send(self.authenticator.sign(kind, wire.PRIORITY_SPACE, payload))

    def route_mtu(self) -> int:
        return self._priority.route_mtu()

    def fragment_to_fit(self) -> None:
        """Have the sockets fragment at the path's MTU as it was measured."""
        for sock in (self._data, *self.sockets):
            sock.fragment_at(self.prober.mtu or 0)

    def _on_probe(self, kind: int, payload: bytes) -> None:
        try:
            self.prober.on_probe(kind, payload)
        except wire.MalformedMessage:
            self._counters.malformed += 1


class ControlReader:
    """Hands every channel the control datagrams that are waiting for it."""

    def __init__(self, channels: Sequence[ControlChannel]) -> None:
        self._channels = channels
        self._sockets = {sock.fd: (sock, channel) for channel in channels for sock in channel.sockets}
        self._readable = select.epoll()
        for fd in self._sockets:
            self._readable.register(fd, select.EPOLLIN)

    def close(self) -> None:
        self._readable.close()

    def collect(self) -> None:
        """Empty the streams and the sockets, and deliver each channel's datagrams in their order of arrival.

        The priority socket is read here too, or a routine message could overtake one that the stream has yet to read.
        """
        batches = {channel: batch for channel in self._channels if (batch := channel.stream.take_waiting())}
        for fd, _ in self._readable.poll(0, max(1, len(self._sockets))):
            sock, channel = self._sockets[fd]
            batch = sock.receive()
            batches[channel] = sorted(batches[channel] + batch, key=itemgetter(1)) if channel in batches else batch
        for channel, batch in batches.items():
            channel.receive(batch)
