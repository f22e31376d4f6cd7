"""Joins a sender and a receiver to the simulated network: the handshake, the timers, and the count of what arrives."""

from collections.abc import Callable
from math import inf
from typing import Final

from emu.scenario.flow import TCP_HEADER_BYTES, Flow

from ..clock import Clock, Event
from ..packet import Packet, Receiver
from ..traffic import Socket, Traffic
from .congestion import Cubic, Reno
from .receiver import Ack, TcpReceiver
from .sender import ENDLESS, MOST_TIMEOUT_S, TcpSender

CONGESTION_CONTROLS: Final = {"cubic": Cubic, "reno": Reno}
MOST_WINDOW_BYTES: Final = 2**30
"""The largest window that TCP can announce (RFC 7323)."""

SYN: Final = -2
OPENED: Final = -1
"""The sequence numbers of the handshake's first and third packets. Data counts from 0."""
SYN_BYTES: Final = 60
SYN_TIMEOUT_S: Final = 1.0
STEADY_SYN_TIMEOUTS: Final = 4
"""Linux repeats a SYN this many times before it starts to double the wait."""

LEAST_LATENESS_S: Final = 0.00004
MOST_LATENESS_S: Final = 0.004
"""The range of the time that a lab's machine adds to a round trip. Its routers record it, as `lateness`."""

OWN_QUEUE_SEGMENTS: Final = 2
OWN_QUEUE_S: Final = 0.00075
"""A connection keeps this many segments in its host's queue, or this long's worth if that is more (TCP Small Queues).

Linux allows 1 ms at 1.2 times the connection's rate, but counts buffers, of which a full segment fills five eighths.
"""


def lateness_s(share: float) -> float:
    """The lateness that this share of packets exceeds. One that is twice as long is half as common."""
    return LEAST_LATENESS_S / (share + LEAST_LATENESS_S / MOST_LATENESS_S)


class TcpFlow:
    """What the connections of one flow share: their settings, and the count of what they have delivered."""

    def __init__(
        self, traffic: Traffic, flow: Flow, interval_s: float, slowest_bps: float, random: Callable[[], float]
    ) -> None:
        """`interval_s` is the step of the series, and `slowest_bps` the rate of the network's slowest link."""
        self.clock, self._traffic = traffic.clock, traffic
        self.size_bytes, self.congestion = flow.size_bytes, flow.congestion
        self.extra_header_bytes = flow.extra_header_bytes
        self.receive_window = flow.receive_window or MOST_WINDOW_BYTES // flow.segment_bytes
        self.is_transfer, self.segments, self.last_size_bytes = False, ENDLESS, flow.size_bytes
        if flow.transfer_bytes:
            self.is_transfer, self.segments = True, flow.segments(flow.transfer_bytes)
            self.last_size_bytes = flow.ip_bytes(flow.transfer_bytes) - (self.segments - 1) * flow.size_bytes
        self.first_syn_s = 0.0
        self.completion_s: float | None = None
        self.retransmits = 0
        self.has_connected = False
        self._stop_s, self._interval_s = flow.stop_s, interval_s
        self._packet_s, self._random = 8 * flow.size_bytes / slowest_bps, random
        self._pieces: list[tuple[float, float, float]] = []
        self._counted_s = flow.start_s  # the pieces reach up to this time
        self._step = self._step_bytes = 0  # the last step of the series in which data has arrived

    def draw_jitter_s(self) -> float:
        """Draw the time for which a sender waits before it acts on a packet.

        Without it, connections would fall into step with a full queue, and one could win its last place for ever. A
        wait of more than one packet's time is not needed for that, and would only slow a fast network.
        """
        return lateness_s(self._random()) % self._packet_s

    def is_over(self) -> bool:
        now_s = self.clock.now_s
        return now_s >= self._traffic.until_s or now_s - self._traffic.origin_s >= self._stop_s

    def note_connection(self, is_prompt: bool) -> None:
        """As with iperf3, endless flows are timed from the handshake's end, unless they waited for a working path."""
        if is_prompt and not (self.has_connected or self.is_transfer):
            self._counted_s = self.clock.now_s - self._traffic.origin_s
        self.has_connected = True

    def count_segment(self, size_bytes: int, in_order: int) -> None:
        """Count a segment with new data. A transfer is over once all of its segments are `in_order`."""
        if self.is_over():
            return
        step = int((self.clock.now_s - self._traffic.origin_s) / self._interval_s)
        if step != self._step:
            self._add_pieces(step * self._interval_s)
            self._step = step
        self._step_bytes += size_bytes
        if in_order == self.segments:
            self.completion_s = self.clock.now_s - self.first_syn_s
            self._stop_s = self.clock.now_s - self._traffic.origin_s

    def finish(self) -> list[tuple[float, float, float]]:
        """Return the measured time in pieces, each with its start, its end and the IP bytes that arrived in it."""
        self._add_pieces(min(self._stop_s, self._traffic.until_s - self._traffic.origin_s))
        return self._pieces

    def _add_pieces(self, until_s: float) -> None:
        """Add one for the last step with data, and one for any silence between that and this time."""
        for end_s in (min(until_s, (self._step + 1) * self._interval_s), until_s):
            if end_s > self._counted_s:
                self._pieces.append((self._counted_s, end_s, self._step_bytes))
                self._counted_s, self._step_bytes = end_s, 0


class End(Receiver):
    """One end of a connection. Its `socket` leads to the other."""

    socket: Socket

    def on_timer(self) -> None:
        raise NotImplementedError

    def make_packet(self, size_bytes: int, sequence: int, sent_s: float) -> Packet:
        packet = self.socket.make_packet(size_bytes)
        packet.sequence, packet.sent_s = sequence, sent_s
        return packet


class Timer(Event):
    """Wakes an end at the earliest time that it has asked for.

    TCP puts its deadlines off with nearly every packet. That costs nothing here: the end wakes early, and asks again.
    """

    def __init__(self, clock: Clock, end: End) -> None:
        self._clock, self._end = clock, end
        self._due_s = inf

    def wake_by(self, time_s: float) -> None:
        if time_s < self._due_s:
            self._due_s = max(time_s, self._clock.now_s)
            self._clock.schedule(self._due_s, self)

    def fire(self) -> None:
        if self._clock.now_s >= self._due_s:
            self._due_s = inf
            self._end.on_timer()


class ReceivingEnd(End):
    """The end that answers a SYN, and then acknowledges data."""

    def __init__(self, flow: TcpFlow) -> None:
        self._flow, self._clock = flow, flow.clock
        self._timer = Timer(flow.clock, self)
        self._receiver: TcpReceiver | None = None
        self._answered_s = 0.0

    def receive(self, packet: Packet) -> None:
        now_s = self._clock.now_s
        if packet.sequence == SYN:
            self._answered_s = now_s
            answer = self.make_packet(SYN_BYTES + self._flow.extra_header_bytes, SYN, packet.sent_s)
            answer.tag = now_s  # it echoes the SYN's timestamp, and the third packet echoes this one in turn
            self.socket.send(answer)
        else:
            if self._receiver is None:
                self._receiver = TcpReceiver(now_s - (packet.sent_s if packet.sequence == OPENED else self._answered_s))
            if packet.sequence != OPENED and self._receiver.on_segment(packet.sequence, packet.sent_s, now_s):
                self._flow.count_segment(packet.size_bytes, self._receiver.expected)
            self.on_timer()

    def on_timer(self) -> None:
        receiver = self._receiver
        assert receiver is not None
        if receiver.deadline_s > self._clock.now_s:
            self._timer.wake_by(receiver.deadline_s)
            return
        ack = receiver.acknowledge(self._clock.now_s)
        packet = self.socket.make_packet(ack.size_bytes() + self._flow.extra_header_bytes)
        packet.tag = ack
        self.socket.send(packet)


class SendingEnd(End):
    """The end that opens a connection, and then sends until its flow is over. It never gives up."""

    def __init__(self, flow: TcpFlow) -> None:
        self._sender: TcpSender | None = None
        self._flow, self._clock = flow, flow.clock
        self._timer, self._jitter = Timer(flow.clock, self), Timer(flow.clock, self)
        self._acks: list[Ack] = []  # those that wait out the jitter
        self._syns = 0
        self._first_syn_s = 0.0
        self._departure = Departure(self)
        self._queued = 0  # its segments in its host's queue

    def connect(self) -> None:
        self._flow.first_syn_s = self._first_syn_s = self._clock.now_s + self._flow.draw_jitter_s()
        self._timer.wake_by(self._first_syn_s)

    def receive(self, packet: Packet) -> None:
        now_s, flow = self._clock.now_s, self._flow
        if packet.sequence != SYN:
            if not self._acks:
                self._jitter.wake_by(now_s + flow.draw_jitter_s())
            self._acks.append(packet.tag)
        elif self._sender is None and not flow.is_over():
            control = CONGESTION_CONTROLS[flow.congestion]()
            self._sender = TcpSender(control, now_s - packet.sent_s, flow.receive_window, flow.segments)
            is_prompt = packet.sent_s == self._first_syn_s
            flow.note_connection(is_prompt)
            if flow.is_transfer and self._syns > 2 and not is_prompt:
                self._sender.control.window = 1  # Linux starts so after repeating its SYN more than once
            self.socket.send(self.make_packet(TCP_HEADER_BYTES + flow.extra_header_bytes, OPENED, packet.tag))
            self._send_data(self._sender)

    def on_timer(self) -> None:
        now_s, sender = self._clock.now_s, self._sender
        if self._flow.is_over():
            return
        if sender is None:
            self._send_syn()
            return
        if self._acks:
            for ack in self._acks:
                sender.on_ack(ack, now_s)
                self._send_data(sender)
            self._acks.clear()
        if now_s >= sender.deadline_s:
            sender.on_timer(now_s)
        self._send_data(sender)

    def on_departure(self) -> None:
        self._queued -= 1
        if self._sender is not None and not self._flow.is_over():
            self._send_data(self._sender)

    def _send_syn(self) -> None:
        self.socket.send(self.make_packet(SYN_BYTES + self._flow.extra_header_bytes, SYN, self._clock.now_s))
        self._flow.retransmits += self._syns > 0
        doublings = min(16, max(0, self._syns - STEADY_SYN_TIMEOUTS))
        self._timer.wake_by(self._clock.now_s + min(MOST_TIMEOUT_S, SYN_TIMEOUT_S * (1 << doublings)))
        self._syns += 1

    def _send_data(self, sender: TcpSender) -> None:
        now_s, uplink, flow = self._clock.now_s, self.socket.uplink, self._flow
        while sender.may_send() and not self._is_held_back(sender):
            segment = sender.next_segment(now_s)
            size_bytes = flow.last_size_bytes if segment.number + 1 == flow.segments else flow.size_bytes
            packet = self.make_packet(size_bytes, segment.number, now_s)
            if self.socket.send(packet) == "queue":
                sender.on_refused(now_s)
                break
            sender.on_sent(segment)
            flow.retransmits += segment.is_retransmission
            if uplink is not None and uplink.backlog_packets:
                packet.on_departure = self._departure
                self._queued += 1
        sender.end_burst()
        self._timer.wake_by(sender.deadline_s)

    def _is_held_back(self, sender: TcpSender) -> bool:
        """Whether it has its share of its host's queue. Retransmissions get twice that."""
        queued = self._queued / (2.0 if sender.board.lost else 1.0)
        rtt_s = sender.round_trip.smoothed_s
        return queued >= OWN_QUEUE_SEGMENTS and queued * rtt_s > sender.control.window * OWN_QUEUE_S


class Departure(Event):
    """Tells a sending end that one of its segments has left its host's queue."""

    def __init__(self, end: SendingEnd) -> None:
        self._end = end

    def fire(self) -> None:
        self._end.on_departure()
