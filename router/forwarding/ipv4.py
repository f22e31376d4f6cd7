"""Handles the user's IPv4 packet: its validity, its flow hash, its TTL, its fragments and ICMP errors about it."""

import struct
import zlib
from collections.abc import Iterator
from typing import Final, NamedTuple

from router.forwarding.counters import OTHER, TCP, UDP
from router.wire import MAX_PAYLOAD


class IcmpError(NamedTuple):
    """The fields that tell one ICMP error from another."""

    type: int
    code: int = 0
    next_hop_mtu: int = 0


TIME_EXCEEDED: Final = IcmpError(11)
UNREACHABLE: Final = IcmpError(3)
FRAGMENTATION_NEEDED: Final = IcmpError(3, 4, MAX_PAYLOAD)

PROTOCOL_CLASS: Final = bytes({6: TCP, 17: UDP}.get(number, OTHER) for number in range(256))
"""The counter index for each IP protocol number."""

_ICMP: Final = 1
_ICMP_ERRORS: Final = frozenset({3, 4, 5, 11, 12})
_HEADER: Final = struct.Struct("!BBHHHBBH4s4s")
_QUOTED_BYTES: Final = 128
_DONT_FRAGMENT, _MORE_FRAGMENTS, _OFFSET_MASK = 0x4000, 0x2000, 0x1FFF
_END_OF_OPTIONS, _NO_OPERATION, _COPIED = 0, 1, 0x80


def is_valid(packet: bytes) -> bool:
    """Whether this is one whole IPv4 packet."""
    return (
        len(packet) >= 20
        and 0x45 <= packet[0] <= 0x4F
        and (packet[0] & 0xF) * 4 <= len(packet) == (packet[2] << 8 | packet[3])
    )


def flow_hash(addresses_and_ports: bytes, protocol: int) -> int:
    return zlib.crc32(addresses_and_ports, protocol)


def flow_of(packet: bytes) -> int:
    """Hash the five-tuple. Fragments are hashed without ports, since only the first has them."""
    key, protocol = packet[12:20], packet[9]
    if PROTOCOL_CLASS[protocol] != OTHER and not (packet[6] & 0x3F or packet[7]):
        start = (packet[0] & 0xF) * 4
        key += packet[start : start + 4]
    return flow_hash(key, protocol)


def lower_ttl(packet: bytes) -> bytes:
    """Take one off a positive TTL, and update the checksum incrementally (RFC 1624)."""
    total = (packet[10] << 8 | packet[11]) + 0x100
    total = total + 1 & 0xFFFF if total >= 0xFFFF else total
    return b"".join((packet[:8], bytes((packet[8] - 1, packet[9], total >> 8, total & 0xFF)), packet[12:]))


def checksum(data: bytes) -> int:
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    return -total % 0xFFFF


def may_fragment(packet: bytes) -> bool:
    """Whether "don't fragment" is clear, and the packet ends within the largest datagram, so that offsets fit."""
    flags = int.from_bytes(packet[6:8])
    return not flags & _DONT_FRAGMENT and 8 * (flags & _OFFSET_MASK) + len(packet) <= 0xFFFF


def fragments(packet: bytes) -> Iterator[bytes]:
    """Split a packet, which may itself be a fragment, into pieces that a link carries (RFC 791, section 3.2)."""
    start, flags = (packet[0] & 0xF) * 4, int.from_bytes(packet[6:8])
    header, data, step = bytearray(packet[:start]), packet[start:], (MAX_PAYLOAD - start) // 8 * 8
    for offset in range(0, len(data), step):
        piece, more = data[offset : offset + step], _MORE_FRAGMENTS if offset + step < len(data) else 0
        header[2:4] = (start + len(piece)).to_bytes(2)
        header[6:8] = (flags + offset // 8 | more).to_bytes(2)
        header[10:12] = bytes(2)
        header[10:12] = checksum(bytes(header)).to_bytes(2)
        yield bytes(header) + piece
        _blank_uncopied_options(header)


def _blank_uncopied_options(header: bytearray) -> None:
    """Overwrite with no-operations the options that belong in the first fragment alone. A broken one ends the list."""
    at = 20
    while at + 1 < len(header) and header[at] != _END_OF_OPTIONS:
        if header[at] == _NO_OPERATION:
            at += 1
            continue
        size = header[at + 1]
        if not 2 <= size <= len(header) - at:
            return
        if not header[at] & _COPIED:
            header[at : at + size] = bytes([_NO_OPERATION]) * size
        at += size


def icmp_error(kind: IcmpError, offender: bytes, own_address: bytes) -> bytes | None:
    """The ICMP error for a dropped packet, or None where RFC 1812, section 4.3.2.7, forbids one."""
    start = (offender[0] & 0xF) * 4
    later_fragment = offender[6] & 0x1F or offender[7]
    itself_an_error = offender[9] == _ICMP and (len(offender) <= start or offender[start] in _ICMP_ERRORS)
    not_unicast = offender[16] >= 224 or offender[12] >= 224 or offender[12] in (0, 127)
    if later_fragment or itself_an_error or not_unicast:
        return None
    body = bytearray(struct.pack("!BB4xH", *kind)) + offender[:_QUOTED_BYTES]
    body[2:4] = checksum(bytes(body)).to_bytes(2)
    header = bytearray(_HEADER.pack(0x45, 0xC0, 20 + len(body), 0, 0, 255, _ICMP, 0, own_address, offender[12:16]))
    header[10:12] = checksum(bytes(header)).to_bytes(2)
    return bytes(header + body)
