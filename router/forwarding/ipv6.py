"""Handles the user's IPv6 packet: its validity, its extension headers, its flow hash and ICMPv6 errors about it."""

import struct
from ipaddress import IPv6Network
from typing import Final

from router.forwarding.counters import OTHER
from router.forwarding.ipv4 import PROTOCOL_CLASS, IcmpError, checksum, flow_hash
from router.wire import IPV6_MIN_MTU, MAX_PAYLOAD

HEADER_BYTES: Final = 40
ICMP: Final = 58
TIME_EXCEEDED: Final = IcmpError(3)
UNREACHABLE: Final = IcmpError(1)
PACKET_TOO_BIG: Final = IcmpError(2, 0, MAX_PAYLOAD)
NEVER_ROUTED: Final = (IPv6Network("fe80::/10"), IPv6Network("ff00::/8"))
"""Link-local and multicast addresses, which even a default route does not cover."""

_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION_OPTIONS = 0, 43, 44, 51, 60
_EXTENSIONS: Final = frozenset({_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION_OPTIONS})
_OFFSET_MASK, _MORE_FRAGMENTS = 0xFFF8, 1
_FIRST_INFORMATIONAL, _REDIRECT = 128, 137


def is_valid(packet: bytes) -> bool:
    """Whether this is one whole IPv6 packet."""
    return len(packet) >= HEADER_BYTES and packet[0] >> 4 == 6 and len(packet) == length_of(packet)


def length_of(packet: bytes) -> int:
    return HEADER_BYTES + int.from_bytes(packet[4:6])


def upper_layer(packet: bytes, of_first_fragment: bool = False) -> tuple[int, int]:
    """The protocol behind the extension headers, and the offset of its header, which may be at or past the end.

    All fragments of a packet give the protocol that their fragment header names, and no header, so that they are
    treated alike. `of_first_fragment` looks further into the one that has the headers.
    """
    protocol, start = packet[6], HEADER_BYTES
    while protocol in _EXTENSIONS and start + 8 <= len(packet):
        if protocol == _FRAGMENT:
            flags, size = int.from_bytes(packet[start + 2 : start + 4]), 8
            if flags & _OFFSET_MASK or (flags & _MORE_FRAGMENTS and not of_first_fragment):
                return packet[start], len(packet)
        else:
            size = 8 + packet[start + 1] * (4 if protocol == _AUTHENTICATION else 8)
        protocol, start = packet[start], start + size
    return protocol, start


def flow_of(packet: bytes) -> int:
    """Hash the five-tuple. The flow label is left out, since Linux changes it in the middle of a connection."""
    protocol, start = upper_layer(packet)
    ports = packet[start : start + 4] if PROTOCOL_CLASS[protocol] != OTHER else b""
    return flow_hash(packet[8:40] + ports, protocol)


def icmp_error(kind: IcmpError, offender: bytes, own_address: bytes) -> bytes | None:
    """The ICMPv6 error for a dropped packet, or None where RFC 4443, section 2.4 (e), forbids one."""
    protocol, start = upper_layer(offender, of_first_fragment=True)
    source = offender[8:24]
    itself_an_error = protocol == ICMP and (
        len(offender) <= start or offender[start] < _FIRST_INFORMATIONAL or offender[start] == _REDIRECT
    )
    not_unicast = 0xFF in (offender[24], source[0]) or int.from_bytes(source) <= 1
    if itself_an_error or not_unicast:
        return None
    body = bytearray(struct.pack("!BB2xI", *kind)) + offender[: IPV6_MIN_MTU - HEADER_BYTES - 8]
    body[2:4] = checksum(own_address + source + struct.pack("!HH", len(body), ICMP) + body).to_bytes(2)
    return struct.pack("!IHBB", 6 << 28, len(body), ICMP, 255) + own_address + source + body
