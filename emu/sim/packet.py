"""What travels on a simulated link."""

from dataclasses import dataclass
from typing import Any

from router.forwarding.counters import UDP
from router.forwarding.table import RouterId


@dataclass(slots=True)
class Packet:
    """A data packet. It has a size and no content."""

    size_bytes: int
    source: RouterId
    destination: RouterId
    target: str
    """The node that it is for: the destination router, or one of its hosts."""
    flow: int
    tag: Any = None
    """The sender's own, for when the packet is delivered."""
    protocol: int = UDP
    hops: int = 0
    label_kind: int = 0
    label: int = 0
    number: int = 0
    """Its place in the order, if it is to be put back there."""
    forwarded_s: float = 0.0
    """When the last router sent it on. The real engine carries this in the label of a packet that has none."""
    trailer: bytes = b""
    """Control messages that ride on it over one link. `size_bytes` includes them meanwhile."""
    sessions: int = 0
    """Those under which the riders were sent."""


@dataclass(slots=True)
class Message:
    """A control message, in the bytes that the real engine would send."""

    size_bytes: int
    kind: int
    payload: bytes
    sessions: int = 0
    """Those under which it was sent. Nobody forges in virtual time, so it needs no seal."""
