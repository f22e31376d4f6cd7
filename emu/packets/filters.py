"""Which packets a trace follows, as a Python predicate and as classic BPF programs for the kernel.

A fast flow is sampled by a hash of the IP identification, so every tap picks the same packets. The programs
spare the trace most of the others. They may pass too many, and `Selection.takes` has the last word.
"""

import zlib
from typing import Final, NamedTuple, TypeAlias

from emu.packets.framing import OUTER_BYTES
from router import wire

Program: TypeAlias = list[tuple[int, int, int, int]]
"""Operation, steps to skip if true, steps to skip if false, operand. A load past the packet's end rejects it."""

WHOLE_BYTES: Final = 1 << 17
HEADERS_BYTES: Final = 200

_LOAD, _LOAD_HALF, _LOAD_BYTE, _LOAD_AT_X, _LOAD_HALF_AT_X, _LOAD_LENGTH = 0x20, 0x28, 0x30, 0x40, 0x48, 0x80
_SET_X, _TO_X, _STORE, _RECALL, _ADD, _ADD_X, _MULTIPLY = 0x01, 0x07, 0x02, 0x60, 0x04, 0x0C, 0x24
_IF_EQUAL, _IF_ABOVE, _IF_ANY_BIT, _RETURN = 0x15, 0x25, 0x45, 0x06
_GOLDEN: Final = 0x9E37_79B1
_MOST_SEGMENTS: Final = 64

EVERYTHING: Final[Program] = [(_RETURN, 0, 0, WHOLE_BYTES)]
NOTHING: Final[Program] = [(_RETURN, 0, 0, 0)]


def identity(packet: bytes) -> bytes:
    """What tells a packet from the others of its pair, and is the same on every link and TUN device."""
    protocol, start = packet[9], (packet[0] & 0xF) * 4
    body = packet[start : min(start + 24, int.from_bytes(packet[2:4]))]
    if protocol == 6:
        body = body[:12]
    elif protocol == 17:
        body = body[:6] + body[8:]  # the checksum is not finished yet on the TUN device
    return packet[4:8] + packet[9:10] + body


class Selection(NamedTuple):
    source: bytes
    target: bytes
    one_in: int = 1
    """A power of two. A larger one picks some of the packets that a smaller one did."""

    def may_take(self, identification: int) -> bool:
        """The programs' own test."""
        return (identification * _GOLDEN & 0xFFFF_FFFF) * self.one_in >> 32 == 0

    def takes(self, key: bytes) -> bool:
        """Linux leaves the identification 0 in some packets that may not be fragmented."""
        number = int.from_bytes(key[:2])
        return self.may_take(number) if number else not zlib.crc32(key) & self._mask

    def on_plain_link(self) -> Program:
        return [(_SET_X, 0, 0, 0), *self._packet_at_x(HEADERS_BYTES), *NOTHING]

    def on_tun(self) -> Program:
        """A long TCP packet stands for a run of identifications."""
        run = [(_ADD, 0, 0, _GOLDEN), (_IF_ANY_BIT, 1, 0, self._mask), (_RETURN, 0, 0, HEADERS_BYTES)]
        return [
            *_require(_LOAD, 12, int.from_bytes(self.source)),
            *_require(_LOAD, 16, int.from_bytes(self.target)),
            *self.on_plain_link()[:-1],
            (_LOAD_LENGTH, 0, 0, 0),
            (_IF_ABOVE, 1, 0, wire.MAX_PAYLOAD),
            *NOTHING,
            (_LOAD_HALF, 0, 0, 4),
            (_MULTIPLY, 0, 0, _GOLDEN),
            *run * (2 * _MOST_SEGMENTS),
            *NOTHING,
        ]

    def on_router_link(self, bundled: bool) -> Program:
        """BPF has no loops, so the steps are written out for each datagram that a bundle may have."""
        first = OUTER_BYTES + wire.HEADER.size
        onward = [(_RECALL, 0, 0, 0), (_ADD_X, 0, 0, 0), (_TO_X, 0, 0, 0)]
        return [
            *_require(_LOAD_HALF, 22, wire.DATA_PORT),
            *_require(_LOAD_BYTE, OUTER_BYTES + 1, wire.DATA),
            (_LOAD_HALF, 0, 0, first + 2),
            (_ADD, 0, 0, wire.HEADER.size),
            (_STORE, 0, 0, 0),
            (_SET_X, 0, 0, first),
            *[*self._packet_at_x(WHOLE_BYTES), *onward] * (_MOST_SEGMENTS if bundled else 1),
            *NOTHING,
        ]

    @property
    def _mask(self) -> int:
        return (1 << 32) - (1 << 32) // self.one_in

    def _packet_at_x(self, kept_bytes: int) -> Program:
        return [
            (_LOAD_AT_X, 0, 0, 12),
            (_IF_EQUAL, 0, 6, int.from_bytes(self.source)),
            (_LOAD_AT_X, 0, 0, 16),
            (_IF_EQUAL, 0, 4, int.from_bytes(self.target)),
            (_LOAD_HALF_AT_X, 0, 0, 4),
            (_MULTIPLY, 0, 0, _GOLDEN),
            (_IF_ANY_BIT, 1, 0, self._mask),
            (_RETURN, 0, 0, kept_bytes),
        ]


def _require(load: int, offset: int, value: int) -> Program:
    return [(load, 0, 0, offset), (_IF_EQUAL, 1, 0, value), *NOTHING]
