"""Defines a forwarder's counters. Packet counts are kept per protocol, so every UDP packet can be accounted for."""

from typing import Final, Literal, TypeAlias, get_args

import msgspec

UDP: Final = 0
TCP: Final = 1
OTHER: Final = 2

DropReason: TypeAlias = Literal[
    "queue",  # the link's data queue was full
    "link",  # lost on the wire, or sent to a link that was down
    "no_route",  # no route to the router that owns the address
    "unknown_address",  # no router owns the address
    "hop_limit",
    "ttl",
    "too_big",  # larger than a link carries, and not to be fragmented
    "overload",  # the machine refused the packet, not the emulated network
    "not_ipv4",  # nor IPv6
    "malformed",
    "version",  # another version of the wire format
    "foreign",  # without the link's cookie
]
DROP_REASONS: Final[tuple[DropReason, ...]] = get_args(DropReason)


def per_protocol() -> list[int]:
    """A packet count for each of UDP, TCP and OTHER."""
    return [0, 0, 0]


class PortCounters(msgspec.Struct):
    """Counts the data packets on one link. `sent` are those that its queue accepted."""

    sent: list[int] = msgspec.field(default_factory=per_protocol)
    offered_bytes: int = 0
    """The bytes of all packets for this link, whether or not its queue took them."""
    queue_drops: list[int] = msgspec.field(default_factory=per_protocol)
    received: list[int] = msgspec.field(default_factory=per_protocol)
    """Read from the link, including those that the emulated wire then lost."""
    wire_drops: list[int] = msgspec.field(default_factory=per_protocol)
    lost_to_host: list[int] = msgspec.field(default_factory=per_protocol, name="doomed")
    """Those of `sent` that the emulated wire to a host then lost. A host runs nothing that could count them."""
    bundled: int = 0
    """Packets that shared a UDP GSO send with an earlier one, which only happens on an unlimited link."""
    overflows: int = 0
    """Datagrams that the kernel dropped because the router did not read them in time."""
    accepted_bytes: int = 0
    """The bytes of `sent`."""
    arrived_bytes: int = 0
    """The bytes of the packets that have come from a neighbouring router, counted as they leave the delay line."""

    def count_arrived(self) -> int:
        return sum(self.received) - sum(self.wire_drops)


class Counters(msgspec.Struct):
    """Counts the packets of a whole router."""

    drops: dict[DropReason, list[int]] = msgspec.field(
        default_factory=lambda: {reason: per_protocol() for reason in DROP_REASONS}
    )
    from_tun: list[int] = msgspec.field(default_factory=per_protocol)
    delivered: list[int] = msgspec.field(default_factory=per_protocol)
    tun_overflows: int = 0
    upcall_overflows: int = 0
    """Samples and messages that were lost because the control plane did not take them in time."""
    icmp_sent: int = 0
    fragmented: int = 0
    """Packets that were too large for a link and were split. From there on, each fragment counts as a packet."""
    resequenced: int = 0
    """Packets that had to wait for earlier ones."""
    resequencing: int = 0
    """Those that are waiting now."""
    stragglers: int = 0
    """Packets that arrived after the reorder buffer had stopped waiting for them."""
    lateness: list[int] = msgspec.field(default_factory=lambda: [0] * 33)
    """Packets by how late the delay line let them go: entry n counts those under 2**n microseconds."""
