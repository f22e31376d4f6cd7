"""Simulates one direction of a link.

As in tc, a packet leaves its queue when its transmission starts, and a link that goes down empties both queues. What is
already on the wire still arrives.

An opaque link has two stages. The sender's own port has no limit unless the router sets one, and passes each frame on
to a modem, which has the link's rate and queue. Both stages are a `SimLink`, and they share one `SimWire`.
"""

import random
from collections import deque

from emu.topology.link_settings import Direction
from router.forwarding.counters import DropReason
from router.forwarding.delay_line import chance_of_loss
from router.queues import CONTROL_QUEUE_PACKETS, QueueStats

from .clock import Clock, Event
from .packet import Frame, Receiver


class NodeBuffer:
    """The memory that the data queues of one node share. Whichever queue comes first may take all of it."""

    def __init__(self, size_bytes: int) -> None:
        self.free_bytes = size_bytes


class SimWire:
    """Delays or loses the frames that have been transmitted, and keeps them in order. `port` is its far end's number.

    As in a lab, priority messages have no part in the data's runs of losses. Where the delay varies, they keep their
    order only among themselves.
    """

    def __init__(self, clock: Clock, seed: str, receiver: Receiver, port: int) -> None:
        self._clock, self._receiver, self._port = clock, receiver, port
        self._random = random.Random(seed).random
        self._last_due_s = self._last_priority_due_s = 0.0
        self._after_loss = False
        self._varies = False

    def configure(self, settings: Direction, loss: float) -> None:
        self._delay_s, self._jitter_s = settings.delay_s, settings.jitter_s
        self._loss, self._loss_burst = loss, settings.loss_burst
        self._steps = settings.trace.steps if settings.trace and settings.trace_start_s is not None else None
        self._trace_start_s, self._is_blackhole = settings.trace_start_s or 0.0, loss >= 1
        self._last_due_s = max(self._last_due_s, self._last_priority_due_s)
        if not self._varies:
            self._last_priority_due_s = self._last_due_s
        self._varies = bool(self._steps or self._jitter_s or self._loss_burst)

    def carry(self, frame: Frame, sent_s: float) -> None:
        """Take a frame whose transmission ends at this time."""
        frame.receiver, frame.port = self._receiver, self._port
        if self._varies:
            self._carry_varying(frame, sent_s)
        else:
            if sent_s + self._delay_s > self._last_due_s:  # frames stay in order when the delay has just been cut
                self._last_due_s = sent_s + self._delay_s
            frame.is_lost = self._loss > 0 and self._random() < self._loss
            self._clock.schedule(self._last_due_s, frame)

    def _carry_varying(self, frame: Frame, sent_s: float) -> None:
        delay_s, loss = self._delay_s, self._loss
        if self._steps is not None:
            delay_s = self._steps.at("delay_s", sent_s - self._trace_start_s, delay_s)
            if not self._is_blackhole:
                loss = self._steps.at("loss", sent_s - self._trace_start_s, loss)
        if self._jitter_s:
            delay_s += self._jitter_s * (2 * self._random() - 1)
        if frame.is_priority:
            frame.is_lost = loss > 0 and self._random() < loss
            self._last_priority_due_s = max(self._last_priority_due_s, sent_s + delay_s)
            self._clock.schedule(self._last_priority_due_s, frame)
        else:
            frame.is_lost = loss > 0 and self._random() < chance_of_loss(loss, self._loss_burst, self._after_loss)
            self._after_loss, self._last_due_s = frame.is_lost, max(self._last_due_s, sent_s + delay_s)
            self._clock.schedule(self._last_due_s, frame)


class SimLink(Event):
    """A priority queue for control messages and a drop-tail queue for data, feeding a transmitter and a wire.

    It fires when the transmitter has become free for the next frame that waits.
    """

    def __init__(self, clock: Clock, wire: SimWire, buffer: NodeBuffer | None) -> None:
        """`buffer` belongs to the sender."""
        self._clock, self._wire, self._buffer = clock, wire, buffer
        self._modem: SimLink | None = None
        self._is_opaque, self._bytes_to_modem = False, 0
        self._own_limit: tuple[float, int] | None = None
        self._priority: deque[Frame] = deque()
        self._data: deque[Frame] = deque()
        self._enqueue, self._dequeue = self._data.append, self._data.popleft  # this saves a lookup for each packet
        self._free_s = 0.0
        self._is_draining = False
        self._priority_packets = self.backlog_packets = self.backlog_bytes = self.sent_bytes = self._drops = 0

    def configure(self, settings: Direction, loss: float, carrier: bool) -> None:
        self.settings, self._is_opaque = settings, settings.opaque
        self._wire.configure(settings, loss)
        self._shape(settings.at_port(), carrier)
        if self._own_limit and settings.opaque:
            self.limit(*self._own_limit)
        else:
            self._own_limit = None
        if settings.opaque and self._modem is None:
            self._modem = SimLink(self._clock, self._wire, None)
        if self._modem is not None:
            self._modem._shape(settings.in_modem(), carrier)

    def limit(self, rate_bps: float, queue_packets: int) -> None:
        """Give the port of an opaque link the rate and the queue size that its router has chosen."""
        self._own_limit = (rate_bps, queue_packets)
        self._byte_s, self._limit = 8 / rate_bps, queue_packets

    def _shape(self, stage: Direction, carrier: bool) -> None:
        self.carrier, self._limit = carrier, stage.queue_packets
        self._byte_s = 8 / stage.rate_bps if stage.rate_bps else 0.0
        is_following = stage.trace and stage.trace.rate_bps and stage.trace_start_s is not None
        self._rates = stage.trace.steps if stage.trace and is_following else None
        self._trace_start_s = stage.trace_start_s or 0.0
        if not carrier:
            self._priority.clear()
            while self._data:
                self._take_next()
            self._priority_packets = 0

    def read_backlog_bytes(self) -> int:
        """All that waits, in a modem too. Only an omniscient algorithm is told."""
        return self.backlog_bytes + (0 if self._modem is None else self._modem.backlog_bytes)

    def modem_stats(self) -> QueueStats:
        """The statistics of the modem of a link that has been opaque. Its `sent_bytes` are the whole link's."""
        assert self._modem is not None
        return self._modem.stats()._replace(sent_bytes=self.sent_bytes - self._bytes_to_modem + self._modem.sent_bytes)

    def stats(self) -> QueueStats:
        return QueueStats(self.backlog_packets, self.backlog_bytes, self.sent_bytes, self._drops)

    def send(self, frame: Frame, priority: bool) -> DropReason | None:
        """Transmit or queue a frame. If it is dropped instead, return the reason: "link" or "queue"."""
        if not self.carrier:
            return "link"
        if self._buffer is not None and not priority and frame.wire_bytes > self._buffer.free_bytes:
            self._drops += 1  # even if this link is idle, since a node must store a packet to forward it
            return "queue"
        if not self._is_draining and self._clock.now_s >= self._free_s:
            self._transmit(frame)
            return None
        if priority:
            if self._priority_packets >= CONTROL_QUEUE_PACKETS:
                return "queue"
            self._priority.append(frame)
            self._priority_packets += 1
        elif self.backlog_packets >= self._limit:
            self._drops += 1
            return "queue"
        else:
            frame.is_queued, frame.on_departure = True, None
            self._enqueue(frame)
            self.backlog_packets += 1
            self.backlog_bytes += frame.wire_bytes
            if self._buffer is not None:
                self._buffer.free_bytes -= frame.wire_bytes
        if not self._is_draining:
            self._is_draining = True
            self._clock.schedule(self._free_s, self)
        return None

    def fire(self) -> None:
        if self._priority_packets:
            self._priority_packets -= 1
            self._transmit(self._priority.popleft())
        elif self.backlog_packets:
            self._transmit(self._take_next())
        self._is_draining = self._priority_packets + self.backlog_packets > 0
        if self._is_draining:
            self._clock.schedule(self._free_s, self)

    def _take_next(self) -> Frame:
        frame = self._dequeue()
        self.backlog_packets -= 1
        self.backlog_bytes -= frame.wire_bytes
        frame.is_queued = False
        if self._buffer is not None:
            self._buffer.free_bytes += frame.wire_bytes
        if frame.on_departure is not None:
            self._clock.schedule(self._clock.now_s, frame.on_departure)
        return frame

    def _transmit(self, frame: Frame) -> None:
        self.sent_bytes += frame.wire_bytes
        if self._rates is None:
            self._free_s = self._clock.now_s + frame.wire_bytes * self._byte_s
        else:
            into_s = self._rates.finish_s(self._clock.now_s - self._trace_start_s, frame.wire_bytes)
            self._free_s = max(self._clock.now_s, self._trace_start_s + into_s)
        if self._is_opaque and self._modem is not None:
            self._bytes_to_modem += frame.wire_bytes
            self._modem.send(frame, False)
            frame.is_queued = False  # the sender learns neither of a wait there nor of a drop
        else:
            self._wire.carry(frame, self._free_s)
