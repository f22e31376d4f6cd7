"""UDP flows that a window holds back: AntNet's production window, and a connection with acknowledgements.

In both, the flow's schedule says when a new packet is due. If the window is full then, the packet is not produced. It
is counted as withheld, and neither as sent nor as lost.
"""

from typing import Final

from emu.scenario.flow import ACK_BYTES, Flow
from router.forwarding.counters import UDP

from ..scenario.schedule import Schedule
from .clock import Event
from .packet import Packet, Receiver
from .traffic import Socket, Traffic, UdpReceiver, UdpSender

SMOOTHING: Final = 0.125
VARIATION_SMOOTHING: Final = 0.25
"""The gains with which a connection follows its round trip (RFC 6298)."""
LEAST_MARGIN_S: Final = 0.01
"""That RFC's G. A steady round trip has no variation, and the timeout would then race the acknowledgement."""


class ProductionSender(UdpSender):
    """Keeps at most a window of its packets waiting in the queues of its own node (AntNet, section 3)."""

    def __init__(self, traffic: Traffic, index: int, flow: Flow, schedule: Schedule, socket: Socket) -> None:
        """The schedule must run on until `flow.makes_up_until_s`, if that is after the flow's stop."""
        UdpSender.__init__(self, traffic, index, flow.source, schedule, socket)
        self._tally = traffic.meter.flows[index]
        self._stop_s, self._makes_up = flow.stop_s, flow.makes_up_until_s > flow.stop_s
        self.room = flow.production_window or 0
        self._departure = Departure(self)
        self._owed: list[int] = []  # the sizes of the withheld packets that it will make up for

    def fire(self) -> None:
        is_late = self._schedule.time_s >= self._stop_s
        if self._traffic.clock.now_s <= self._traffic.until_s and (self._owed or not is_late):
            if is_late:
                self._make_up()
            elif self.room:
                self._produce(self._schedule.size_bytes)
            else:
                self._tally.withheld += 1
                if self._makes_up:
                    self._owed.append(self._schedule.size_bytes)
            self._await_next()

    def _make_up(self) -> None:
        self._tally.made_up_s = self._schedule.time_s
        if self.room:
            self._tally.withheld -= 1
            self._produce(self._owed.pop())

    def _produce(self, size_bytes: int) -> None:
        packet = self._send(self._traffic, size_bytes)
        if packet.is_queued:
            packet.on_departure = self._departure
            self.room -= 1


class Departure(Event):
    """Frees a place in a production window, when a packet has left its node's queue."""

    def __init__(self, sender: ProductionSender) -> None:
        self._sender = sender

    def fire(self) -> None:
        self._sender.room += 1


class ConnectionSender(UdpSender):
    """Keeps at most a window of its messages unacknowledged, and repeats each until it is acknowledged.

    The window is fixed and the timeout does not back off, so there is no congestion control. Each copy of a message is
    a packet of its own to the meter.
    """

    def __init__(self, traffic: Traffic, index: int, flow: Flow, schedule: Schedule, socket: Socket) -> None:
        UdpSender.__init__(self, traffic, index, flow.source, schedule, socket)
        self._tally = traffic.meter.flows[index]
        self._stop_s, self._room = flow.stop_s, flow.window or 0
        self._least_timeout_s = flow.timeout_s
        self._round_trip_s = self._variation_s = 0.0

    def fire(self) -> None:
        if not self._is_over():
            if self._room:
                self._room -= 1
                self._tally.messages += 1
                message = DataMessage()
                message.sender, message.size_bytes = self, self._schedule.size_bytes
                message.first_sent_s = self._traffic.clock.now_s
                message.has_arrived = message.is_acknowledged = False
                self.transmit(message)
            else:
                self._tally.withheld += 1
            self._await_next()

    def transmit(self, message: "DataMessage") -> None:
        if not self._is_over():
            packet = self._send(self._traffic, message.size_bytes)
            packet.tag = message
            timeout_s = max(self._least_timeout_s, self._round_trip_s + max(LEAST_MARGIN_S, 4 * self._variation_s))
            self._traffic.clock.schedule(self._traffic.clock.now_s + timeout_s, message)

    def on_ack(self, message: "DataMessage", copy_sent_s: float) -> None:
        """An acknowledgement echoes the time at which the copy that it answers was sent."""
        if not self._is_over():
            now_s = self._traffic.clock.now_s
            self._measure(now_s - self._traffic.origin_s - copy_sent_s)
            if not message.is_acknowledged:
                message.is_acknowledged = True
                self._room += 1
                self._tally.acknowledged += 1
                self._tally.acknowledged_bytes += message.size_bytes
                self._tally.acknowledged_delay_sum_s += now_s - message.first_sent_s

    def _measure(self, sample_s: float) -> None:
        if self._tally.acknowledged:
            self._variation_s += VARIATION_SMOOTHING * (abs(sample_s - self._round_trip_s) - self._variation_s)
            self._round_trip_s += SMOOTHING * (sample_s - self._round_trip_s)
        else:
            self._round_trip_s, self._variation_s = sample_s, sample_s / 2

    def _is_over(self) -> bool:
        now_s = self._traffic.clock.now_s
        return now_s > self._traffic.until_s or now_s - self._traffic.origin_s > self._stop_s


class DataMessage(Event):
    """One message of a connection. Its copies and their acknowledgements carry it, and it fires at its timeout."""

    sender: ConnectionSender
    size_bytes: int
    first_sent_s: float
    has_arrived: bool
    is_acknowledged: bool

    def fire(self) -> None:
        if not self.is_acknowledged:
            self.sender.transmit(self)


class ConnectionReceiver(UdpReceiver):
    """Acknowledges each copy of a message, and answers the first with a response if the flow has those.

    These replies are not UDP to the routers' counters, so they use the links without entering the flow's figures.
    """

    socket: Socket

    def __init__(self, traffic: Traffic, index: int, flow: Flow) -> None:
        UdpReceiver.__init__(self, traffic, index)
        self._response_bytes, self._ack_bytes = flow.response_bytes or 0, ACK_BYTES + flow.extra_header_bytes

    def receive(self, packet: Packet) -> None:
        if packet.protocol == UDP:  # anything else is the acknowledgement of a response
            message: DataMessage = packet.tag
            ack = self.socket.make_packet(self._ack_bytes)
            ack.tag, ack.sent_s = message, packet.sent_s
            self.socket.send(ack)
            if self._response_bytes and not message.has_arrived:
                self.socket.send(self.socket.make_packet(self._response_bytes))
            self._count(packet, 0 if message.has_arrived else packet.size_bytes)
            message.has_arrived = True


class ReplyReceiver(Receiver):
    """Takes the replies at a connection's source. It passes on acknowledgements, and acknowledges responses."""

    def __init__(self, socket: Socket, flow: Flow) -> None:
        self._socket, self._ack_bytes = socket, ACK_BYTES + flow.extra_header_bytes

    def receive(self, packet: Packet) -> None:
        message: DataMessage | None = packet.tag
        if message is None:
            self._socket.send(self._socket.make_packet(self._ack_bytes))
        else:
            message.sender.on_ack(message, packet.sent_s)
