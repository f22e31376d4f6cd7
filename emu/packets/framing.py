"""Splits what a packet socket sees into the packets that a physical wire would carry.

On an unlimited link the compiled forwarder sends a run of datagrams as one large packet (GSO), which this package calls
a bundle, and veth passes it on whole. Only Linux 6.2 and later report the segment size to a packet socket, so the inner
packets' own lengths are used to split it.
"""

import struct
from collections.abc import Iterator
from typing import Final

from router import wire
from router.forwarding import ip, ipv4

ETHERNET_BYTES: Final = 14
IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"  # as EtherTypes
OUTER_BYTES: Final = 20 + 8
"""The IPv4 and UDP headers of a datagram between routers, which have no options. A lab has no other kind."""

_UDP: Final = 17
_DATA_PORT: Final = wire.DATA_PORT.to_bytes(2)
_DATA_START: Final = bytes([wire.VERSION, wire.DATA])


def is_udp(packet: bytes) -> bool:
    """Return whether an IPv4 packet is UDP, has no IP options, and is not a fragment."""
    return len(packet) >= OUTER_BYTES and packet[0] == 0x45 and packet[9] == _UDP and not packet[6] & 0x3F | packet[7]


def datagram_starts(packet: bytes, start: int = OUTER_BYTES) -> range:
    """Return the offsets of the datagrams in an outer packet, whose UDP header ends at `start`.

    In a bundle, only the last may be shorter than the rest.
    """
    first = packet[start : start + wire.HEADER.size + 6]
    step = wire.HEADER.size + _inner_length(first)
    second = packet[start + step : start + 2 * step]
    if packet[start - 6 : start - 4] == _DATA_PORT and first.startswith(_DATA_START) and inner(second):
        return range(start, len(packet), step)
    return range(start, start + 1, len(packet) + 1)


def datagrams(packet: bytes, start: int = OUTER_BYTES) -> list[bytes]:
    starts = datagram_starts(packet, start)
    return [packet[at : at + starts.step] for at in starts]


def inner(datagram: bytes) -> bytes | None:
    """Return the user's packet in a datagram, without piggybacked messages, or None for a control message."""
    packet = datagram[wire.HEADER.size : wire.HEADER.size + _inner_length(datagram)]
    return packet if datagram.startswith(_DATA_START) and ip.is_valid(packet) else None


def inner_packets(packet: bytes) -> list[bytes]:
    if not is_udp(packet) or packet[22:24] != _DATA_PORT:
        return []
    return [found for datagram in datagrams(packet) if (found := inner(datagram))]


def wire_packets(packet: bytes) -> Iterator[bytes]:
    """Yield an outer packet as a network card would send it: split up, and with the checksums that veth leaves out."""
    if not is_udp(packet):
        yield packet
        return
    first_id = int.from_bytes(packet[4:6])
    for index, datagram in enumerate(datagrams(packet)):
        header = bytearray(packet[:OUTER_BYTES])
        struct.pack_into("!HH", header, 2, OUTER_BYTES + len(datagram), first_id + index & 0xFFFF)
        struct.pack_into("!HH", header, 24, 8 + len(datagram), 0)
        header[10:12] = bytes(2)
        header[10:12] = ipv4.checksum(bytes(header[:20])).to_bytes(2)
        header[26:28] = transport_checksum(packet[12:20], _UDP, bytes(header[20:]) + datagram)
        yield bytes(header) + datagram


def transport_checksum(addresses: bytes, protocol: int, segment: bytes) -> bytes:
    """Compute a UDP or TCP checksum. Since 65536 is 1 modulo 65535, one remainder adds up all the 16-bit words."""
    total = int.from_bytes(addresses + segment + bytes(len(segment) % 2)) + protocol + len(segment)
    return (0xFFFF - total % 0xFFFF).to_bytes(2)


def _inner_length(datagram: bytes) -> int:
    return ip.length_of(datagram[wire.HEADER.size : wire.HEADER.size + 6])
