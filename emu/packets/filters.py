"""Selects the packets that a trace follows, both as a Python predicate and as classic BPF programs for the kernel.

A fast flow is sampled by a hash of each packet's number, so every tap picks the same packets. The BPF programs, one for
each version of IP, discard most of the others before they are copied. They may pass too many, so `Selection.takes`
makes the final decision.
"""

import zlib
from collections.abc import Sequence
from typing import Final, NamedTuple, TypeAlias

from emu.packets.framing import OUTER_BYTES
from emu.packets.identity import GOLDEN, TCP, TCP_SHIFT, TCP_WORDS_AT, UDP, UDP_WORDS_AT, Identity
from router import wire

Program: TypeAlias = list[tuple[int, int, int, int]]
"""A classic BPF program. Each instruction has an operation, the jumps if true and if false, and an operand. A load past
the end of the packet rejects the packet."""

WHOLE_BYTES: Final = 1 << 17
HEADERS_BYTES: Final = 200

_LOAD, _LOAD_HALF, _LOAD_BYTE, _LOAD_LENGTH = 0x20, 0x28, 0x30, 0x80
_LOAD_AT_X, _LOAD_HALF_AT_X, _LOAD_BYTE_AT_X = 0x40, 0x48, 0x50
_SET, _SET_X, _TO_X, _STORE, _STORE_X, _RECALL, _RECALL_X = 0x00, 0x01, 0x07, 0x02, 0x03, 0x60, 0x61
_ADD, _ADD_X, _MULTIPLY, _AND, _SHIFT_RIGHT = 0x04, 0x0C, 0x24, 0x54, 0x74
_JUMP, _IF_EQUAL, _IF_ABOVE, _IF_ANY_BIT, _RETURN = 0x05, 0x15, 0x25, 0x45, 0x06
_MAX_SEGMENTS: Final = 64
_LONG_PROGRAM_BYTES: Final = 1 << 17
"""The kernel's memory for a filter that tests every IPv6 packet of a bundle. Before Linux 6.8 it has room for 16."""

EVERYTHING: Final[Program] = [(_RETURN, 0, 0, WHOLE_BYTES)]
NOTHING: Final[Program] = [(_RETURN, 0, 0, 0)]


class Selection(NamedTuple):
    """The packets to follow: one in `one_in` of those from any of one node's addresses to any of another's."""

    sources: tuple[bytes, ...]
    targets: tuple[bytes, ...]
    one_in: int = 1
    """This is a power of two, so a larger value picks a subset of the packets that a smaller one picks."""

    def may_take(self, number: int) -> bool:
        """Apply the same hash test as the BPF programs."""
        return not number * GOLDEN & self._mask

    def takes(self, key: Identity) -> bool:
        """Return whether to follow a packet. For those whose number is 0, the rest of the identity is hashed."""
        if key.source not in self.sources or key.target not in self.targets:
            return False
        return self.may_take(key.number) if key.number else not zlib.crc32(key.body) & self._mask

    def on_plain_link(self, version: int) -> Program:
        """Return the program for a link that carries IP packets without encapsulation."""
        return [(_SET_X, 0, 0, 0), *self._packet_at_x(version, HEADERS_BYTES), *NOTHING]

    def on_tun(self, version: int) -> Program:
        """Return the program for a TUN device, where one large TCP packet (GSO) covers a run of numbers."""
        run = [(_ADD, 0, 0, GOLDEN), (_IF_ANY_BIT, 1, 0, self._mask), (_RETURN, 0, 0, HEADERS_BYTES)]
        return [
            *[(_LOAD_BYTE, 0, 0, 0), (_SHIFT_RIGHT, 0, 0, 4), (_IF_EQUAL, 1, 0, version), *NOTHING],
            *(step for offset, word in self._address_words(version) for step in _require(_LOAD, offset, word)),
            *self.on_plain_link(version)[:-1],
            (_LOAD_LENGTH, 0, 0, 0),
            (_IF_ABOVE, 1, 0, wire.MAX_PAYLOAD),
            *NOTHING,
            *_number_at_x(version),
            (_MULTIPLY, 0, 0, GOLDEN),
            *run * (2 * _MAX_SEGMENTS),
            *NOTHING,
        ]

    def on_router_link(self, version: int, bundled: bool, room_bytes: int) -> Program:
        """Return the program for a link between routers, to fit in the memory that the kernel has for one.

        Classic BPF has no loops, so the test is repeated for each datagram that a GSO bundle may contain.
        """
        first = OUTER_BYTES + wire.HEADER.size
        onward = [(_RECALL, 0, 0, 0), (_ADD_X, 0, 0, 0), (_TO_X, 0, 0, 0)]
        count = 1 if not bundled else _MAX_SEGMENTS if version == 4 or room_bytes >= _LONG_PROGRAM_BYTES else 16
        return [
            *_require(_LOAD_HALF, 22, wire.DATA_PORT),
            *_require(_LOAD_BYTE, OUTER_BYTES + 1, wire.DATA),
            *[(_LOAD_BYTE, 0, 0, first), (_SHIFT_RIGHT, 0, 0, 4), (_IF_EQUAL, 0, 3, 6)],
            *[(_LOAD_HALF, 0, 0, first + 4), (_ADD, 0, 0, 40), (_JUMP, 0, 0, 1)],
            (_LOAD_HALF, 0, 0, first + 2),
            (_ADD, 0, 0, wire.HEADER.size),
            (_STORE, 0, 0, 0),
            (_SET_X, 0, 0, first),
            *[*self._packet_at_x(version, WHOLE_BYTES), *onward] * count,
            # A bundle that goes on with this version of IP is passed untested.
            *[(_LOAD_BYTE_AT_X, 0, 0, 0), (_SHIFT_RIGHT, 0, 0, 4), (_IF_EQUAL, 0, 1, version), *EVERYTHING],
            *NOTHING,
        ]

    @property
    def _mask(self) -> int:
        return (1 << 32) - (1 << 32) // self.one_in

    def _address_words(self, version: int) -> list[tuple[int, int]]:
        """The offset and the value of the last four bytes of each address, where there is only one that it can be."""
        size, offsets = (4, (12, 16)) if version == 4 else (16, (20, 36))
        choices = ([address for address in end if len(address) == size] for end in (self.sources, self.targets))
        return [(at, int.from_bytes(some[0][-4:])) for at, some in zip(offsets, choices, strict=True) if len(some) == 1]

    def _packet_at_x(self, version: int, kept_bytes: int) -> Program:
        program = [*_number_at_x(version), (_MULTIPLY, 0, 0, GOLDEN), (_IF_ANY_BIT, 1, 0, self._mask)]
        program.append((_RETURN, 0, 0, kept_bytes))
        for offset, word in reversed(self._address_words(version)):
            program[:0] = [(_LOAD_AT_X, 0, 0, offset), (_IF_EQUAL, 0, len(program), word)]
        return program


def _require(load: int, offset: int, value: int) -> Program:
    return [(load, 0, 0, offset), (_IF_EQUAL, 1, 0, value), *NOTHING]


def _number_at_x(version: int) -> Program:
    """Compute `identity.number_of`."""
    if version == 4:
        return [(_LOAD_HALF_AT_X, 0, 0, 4)]
    udp = [*_sum_at_x(UDP_WORDS_AT, 0), (_MULTIPLY, 0, 0, GOLDEN), (_SHIFT_RIGHT, 0, 0, 16), (_JUMP, 0, 0, 1)]
    udp[:0] = [(_LOAD_HALF_AT_X, 0, 0, 4), (_IF_ABOVE, 0, len(udp), UDP_WORDS_AT[-1] + 3 - 40)]
    not_tcp = [(_IF_EQUAL, 0, len(udp), UDP), *udp, (_SET, 0, 0, 0)]
    tcp = [*_sum_at_x(TCP_WORDS_AT, TCP_SHIFT), (_AND, 0, 0, 0xFFFF), (_JUMP, 0, 0, len(not_tcp))]
    return [(_LOAD_BYTE_AT_X, 0, 0, 6), (_IF_EQUAL, 0, len(tcp), TCP), *tcp, *not_tcp]


def _sum_at_x(offsets: Sequence[int], shift: int) -> Program:
    """Add up words of the packet, each shifted to the right. Adding needs X, which is kept in memory meanwhile."""
    program = [(_STORE_X, 0, 0, 1)]
    for slot, offset in enumerate(offsets, 2):
        program += [(_LOAD_AT_X, 0, 0, offset), (_SHIFT_RIGHT, 0, 0, shift), (_STORE, 0, 0, slot)]
    for slot in range(2, len(offsets) + 1):
        program += [(_RECALL_X, 0, 0, slot), (_ADD_X, 0, 0, 0)]
    return [*program, (_RECALL_X, 0, 0, 1)]
