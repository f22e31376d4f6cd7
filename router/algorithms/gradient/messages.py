"""Encodes and decodes the update, which is the only message of `gradient`.

    +------+-------+----------+--------+---------+---------+
    | 14 1 | flags 1 | number 2 | seen 2 | before 1 | longs 1 |   then `longs` long records, then short ones
    +------+-------+----------+--------+---------+---------+
    short:  destination 2 | cost 2
    long:   destination 2 | cost 2 | height 8 | ceiling 8

`seen` is the last number that came from the neighbour, and bit n of `before` says that `seen - 1 - n` came too.
"""

import math
import struct
from collections.abc import Container
from dataclasses import dataclass
from functools import cache
from itertools import starmap
from typing import Final, TypeAlias

from router.algorithms.message_types import MessageType
from router.forwarding.table import RouterId
from router.wire import MalformedMessage

UPDATE: Final = MessageType.GRADIENT_UPDATE

PROMPT: Final = 1
"""The flag of a triggered update, which asks the receiver to review these routes now."""
NEWS: Final = 2
"""The flag that marks an update as caused by a change in the topology."""
IN_USE: Final = 4
"""The flag that says that the sender has data on this link, and asks for a keepalive in each of the next intervals."""
PROBE: Final = 8
"""The flag that asks for an answer at once, because the sender has heard nothing for too long."""

HEAD: Final = struct.Struct("!BBHHBB")
SHORT: Final = struct.Struct("!HH")
LONG: Final = struct.Struct("!HHQQ")
NUMBERS: Final = 1 << 16

UNREACHABLE: Final = 0xFFFF
CODES_PER_DOUBLING: Final = 1024
MAX_CODE: Final = 40 * CODES_PER_DOUBLING
MAX_HEIGHT: Final = 1 << 63
NO_CEILING: Final = 0

LongRecord: TypeAlias = tuple[RouterId, int, int, int]
ShortRecord: TypeAlias = tuple[RouterId, int]


@dataclass(slots=True)
class Update:
    """A decoded update. The module's diagram explains its fields."""

    flags: int
    number: int
    seen: int
    before: int
    longs: list[LongRecord]
    shorts: list[ShortRecord]


def cost_code(cost_s: float) -> int:
    """Encode a cost as a 16-bit logarithm, from a microsecond to 12 days in steps of 0.07%.

    It rounds up, so that no cycle appears to cost nothing.
    """
    if cost_s == math.inf:
        return UNREACHABLE
    code = math.ceil(CODES_PER_DOUBLING * math.log2(cost_s * 1e6)) if cost_s > 1e-6 else 0
    return code if code < MAX_CODE else MAX_CODE


@cache
def cost_of(code: int) -> float:
    return math.inf if code == UNREACHABLE else 1e-6 * math.exp2(code / CODES_PER_DOUBLING)


def encode(
    flags: int, number: int, seen: int, before: int, longs: list[LongRecord], shorts: list[ShortRecord]
) -> bytes:
    head = HEAD.pack(UPDATE, flags, number, seen, before, len(longs))
    return b"".join([head, *starmap(LONG.pack, longs), *starmap(SHORT.pack, shorts)]) if longs or shorts else head


def decode(message: bytes, routers: Container[RouterId]) -> Update:
    if len(message) < HEAD.size:
        raise MalformedMessage("an update is too short")
    kind, flags, number, seen, before, count = HEAD.unpack_from(message)
    split = HEAD.size + count * LONG.size
    if kind != UPDATE or flags >= 2 * PROBE or split > len(message) or (len(message) - split) % SHORT.size:
        raise MalformedMessage("an update has a wrong type, flag or length")
    longs = list(LONG.iter_unpack(message[HEAD.size : split])) if count else []
    shorts = list(SHORT.iter_unpack(message[split:])) if split < len(message) else []
    for record in longs + shorts:
        if record[0] not in routers or MAX_CODE < record[1] < UNREACHABLE:
            raise MalformedMessage("an update has an unknown router or a wrong cost")
    for _, _, height, ceiling in longs:
        if not 0 < height <= MAX_HEIGHT or ceiling > MAX_HEIGHT:
            raise MalformedMessage("an update has a wrong height")
    return Update(flags, number, seen, before, longs, shorts)
