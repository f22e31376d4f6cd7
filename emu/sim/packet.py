"""Defines the two things that travel on a simulated link, data packets and control messages, and what receives them."""

from typing import Any

from .clock import Event


class Receiver:
    """The far end of a link, or the end point that a packet is for."""

    def receive(self, packet: "Packet") -> None:
        raise NotImplementedError

    def lose(self, packet: "Packet") -> None:
        """Take note of a packet that the wire has lost, at the time when it would have arrived."""

    def receive_message(self, message: "Message") -> None:
        """Handle a control message. Only routers are sent any."""


class Frame(Event):
    """Anything on a link. The link fills in these fields, and fires it when it reaches the far end."""

    receiver: Receiver
    port: int
    """The link's number at the receiver."""
    wire_bytes: int
    is_lost: bool
    is_priority: bool
    """Whether it was sent to the priority queue."""
    is_queued: bool
    """Whether it is waiting in a data queue."""
    on_departure: Event | None
    """Fired when it leaves the data queue in which it waits. Its sender may set this once it has been queued."""
    sessions: int
    """The two neighbours' session numbers when a control message was sent. The receiver ignores a stale one."""


class Packet(Frame):
    """A data packet. It has a size and no content. The fields from `size_bytes` to `is_expired` are its `Header`."""

    end_point: Receiver

    def __init__(self) -> None:
        self.size_bytes = self.protocol = self.flow = self.source = self.destination = 0
        self.hops = self.label_kind = self.label = self.number = 0
        self.is_expired = self.is_queued = self.is_priority = False
        self.host_link = -1
        """The link by which the last router reaches the host that it is for, or -1 if it is for that router."""
        self.forwarded_s = 0.0
        """When the last router sent it on. The real engine carries this in the label of a packet that has none."""
        self.trailer: bytes | None = None
        """Control messages that are piggybacked on it for one hop."""
        self.sequence, self.sent_s = 0, 0.0
        self.tag: Any = None
        """This, `sequence` and `sent_s` are for the sender to fill in, and for the end point to read."""

    def fire(self) -> None:
        if self.is_lost:
            self.receiver.lose(self)
        else:
            self.receiver.receive(self)


class Message(Frame):
    """A control message, in the bytes that the real engine would send. It is not signed: nothing here forges."""

    kind: int
    payload: bytes

    def fire(self) -> None:
        if not self.is_lost:
            self.receiver.receive_message(self)
