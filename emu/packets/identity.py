"""Recognises a packet wherever a trace sees it, and gives it the number by which a fast flow is sampled.

In IPv4 that number is the identification. IPv6 has none, so TCP's comes from its sequence and acknowledgement numbers,
and UDP's from the start of its data. Any other packet has the number 0, as do some in IPv4.
"""

import struct
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from router.forwarding import ip

TCP, UDP = 6, 17
GOLDEN: Final = 0x9E37_79B1
"""The multiplier of Fibonacci hashing: 2**32 divided by the golden ratio."""
TCP_WORDS_AT: Final = (44, 48)
TCP_SHIFT: Final = 10
"""Full segments then have numbers that rise by one or two, much as IPv4's identifications rise."""
UDP_WORDS_AT: Final = (48, 52, 56, 60)

_BODY_BYTES: Final = 24


class Identity(NamedTuple):
    """What distinguishes a packet from others, and is the same at every tap."""

    source: bytes
    target: bytes
    protocol: int
    number: int
    body: bytes
    """From the start of the protocol's header, without the fields that differ on a TUN device."""

    @property
    def version(self) -> int:
        return 4 if len(self.source) == 4 else 6

    @property
    def has_identification(self) -> bool:
        return self.version == 4 and self.number != 0


def identify(packet: bytes) -> Identity:
    (protocol, start), length = ip.upper_layer(packet), ip.length_of(packet)
    body = packet[start : min(start + _BODY_BYTES, length)]
    if protocol == TCP and ip.is_ipv6(packet) and len(body) >= 20:
        end = start + (body[12] >> 4) * 4  # the window and the options tell one acknowledgement from another
        body = body[:12] + body[14:16] + packet[start + 20 : end] + bytes([end < length])
    elif protocol == TCP:
        body = body[:12]
    elif protocol == UDP:
        body = body[:6] + body[8:]  # the checksum is not finished yet on the TUN device
    fragment = packet[40 : min(start, 104)] if ip.is_ipv6(packet) else packet[6:8]
    return Identity(ip.source_of(packet), ip.destination_of(packet), protocol, number_of(packet), body + fragment)


def number_of(data: bytes, at: int = 0) -> int:
    """The number of the packet that starts at an offset. `emu.packets.filters` computes the same in the kernel."""
    if data[at] >> 4 != 6:
        return int.from_bytes(data[at + 4 : at + 6])
    if data[at + 6] == TCP:
        return _tcp_number(*(int.from_bytes(data[at + word : at + word + 4]) for word in TCP_WORDS_AT))
    if data[at + 6] == UDP and ip.length_of(data[at : at + 6]) >= UDP_WORDS_AT[-1] + 4:
        total = sum(int.from_bytes(data[at + word : at + word + 4]) for word in UDP_WORDS_AT)
        return (total * GOLDEN & 0xFFFF_FFFF) >> 16
    return 0


def tcp_segments(packet: bytes, segment_bytes: int, wanted: Callable[[int], bool]) -> Iterator[bytes]:
    """Yield the headers of the segments of a large TCP packet on a TUN device, for the wanted numbers."""
    start = ip.upper_layer(packet)[1]
    if len(packet) < start + 20:  # the extension headers fill all that was captured
        return
    header = bytearray(packet[: start + (packet[start + 12] >> 4) * 4])
    (first, acknowledged), is_ipv6 = struct.unpack_from("!II", packet, start + 4), ip.is_ipv6(packet)
    for index, offset in enumerate(range(0, ip.length_of(packet) - len(header), segment_bytes)):
        sequence = first + offset & 0xFFFF_FFFF
        if is_ipv6:
            number = _tcp_number(sequence, acknowledged) if packet[6] == TCP else 0
        else:
            number = int.from_bytes(packet[4:6]) + index & 0xFFFF
        if wanted(number):
            struct.pack_into("!I", header, start + 4, sequence)
            if not is_ipv6:
                struct.pack_into("!H", header, 4, number)
            yield bytes(header)


def _tcp_number(sequence: int, acknowledged: int) -> int:
    return (sequence >> TCP_SHIFT) + (acknowledged >> TCP_SHIFT) & 0xFFFF
