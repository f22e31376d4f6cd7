"""Reads and changes what IPv4 and IPv6 packets have in common, so that a forwarder need not tell them apart.

IPv6's hop limit is called the TTL here, since "hop limit" is the routers' own count of links.
"""

from collections.abc import Mapping
from typing import Final

from router.config import Network
from router.forwarding import ipv4, ipv6
from router.forwarding.counters import DropReason
from router.forwarding.table import RouterId

ICMP_PER_S: Final = 20
ICMP_BURST: Final = 30

_ICMP_ERRORS: Final[dict[DropReason, tuple[ipv4.IcmpError, ipv4.IcmpError]]] = {
    "ttl": (ipv4.TIME_EXCEEDED, ipv6.TIME_EXCEEDED),
    "hop_limit": (ipv4.TIME_EXCEEDED, ipv6.TIME_EXCEEDED),
    "no_route": (ipv4.UNREACHABLE, ipv6.UNREACHABLE),
    "unknown_address": (ipv4.UNREACHABLE, ipv6.UNREACHABLE),
    "too_big": (ipv4.FRAGMENTATION_NEEDED, ipv6.PACKET_TOO_BIG),
}


def is_valid(packet: bytes) -> bool:
    """Whether this is one whole packet. The other functions, except `length_of`, need at least its IP header."""
    return ipv4.is_valid(packet) or ipv6.is_valid(packet)


def length_of(data: bytes) -> int:
    """The length that the packet at the start of any bytes claims to have."""
    return ipv6.length_of(data) if data and data[0] >> 4 == 6 else int.from_bytes(data[2:4])


def is_ipv6(packet: bytes) -> bool:
    return packet[0] >> 4 == 6


def source_of(packet: bytes) -> bytes:
    return packet[8:24] if packet[0] >> 4 == 6 else packet[12:16]


def destination_of(packet: bytes) -> bytes:
    return packet[24:40] if packet[0] >> 4 == 6 else packet[16:20]


def ttl_of(packet: bytes) -> int:
    return packet[7] if packet[0] >> 4 == 6 else packet[8]


def upper_layer(packet: bytes) -> tuple[int, int]:
    """The protocol that a packet carries, and the offset of its header."""
    return ipv6.upper_layer(packet) if packet[0] >> 4 == 6 else (packet[9], (packet[0] & 0xF) * 4)


def protocol_class(packet: bytes) -> int:
    """`UDP`, `TCP` or `OTHER`, as the counters have them."""
    return ipv4.PROTOCOL_CLASS[ipv6.upper_layer(packet)[0] if packet[0] >> 4 == 6 else packet[9]]


def flow_of(packet: bytes) -> int:
    return ipv6.flow_of(packet) if packet[0] >> 4 == 6 else ipv4.flow_of(packet)


def lower_ttl(packet: bytes) -> bytes:
    return packet[:7] + bytes([packet[7] - 1]) + packet[8:] if packet[0] >> 4 == 6 else ipv4.lower_ttl(packet)


def icmp_error(reason: DropReason, offender: bytes, address: bytes, address6: bytes) -> bytes | None:
    """The error for a dropped packet, if it gets one. A router without an IPv6 address cannot send any in IPv6."""
    if not is_ipv6(offender):
        return ipv4.icmp_error(_ICMP_ERRORS[reason][0], offender, address)
    return ipv6.icmp_error(_ICMP_ERRORS[reason][1], offender, address6) if address6 else None


class AddressBook:
    """Finds the router that owns an address, by the longest prefix."""

    def __init__(self, prefixes: Mapping[Network, RouterId]) -> None:
        by_mask: dict[int, dict[int, dict[int, RouterId | None]]] = {4: {}, 16: {}}
        for prefix, router in [*prefixes.items(), *dict.fromkeys(ipv6.NEVER_ROUTED).items()]:
            networks = by_mask[prefix.max_prefixlen // 8].setdefault(int(prefix.netmask), {})
            networks[int(prefix.network_address)] = router
        self.tables = {size: sorted(masks.items(), reverse=True) for size, masks in by_mask.items()}
        """By the size of an address in bytes: each mask with its networks and their owners, the longest first."""

    def owner(self, address: bytes) -> RouterId | None:
        number = int.from_bytes(address)
        for mask, networks in self.tables[len(address)]:
            if (network := number & mask) in networks:
                return networks[network]
        return None
