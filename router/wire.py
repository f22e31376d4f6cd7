"""Defines the header that starts every datagram between two routers.

     0       1       2       3
    +-------+-------+-------+-------+
    |version| kind  | hops  |l. kind|
    +-------+-------+-------+-------+
    |    source     |  destination  |   router ids
    +---------------+---------------+
    |    number     |    late_us    |   sequence number, and how late the sender forwarded the packet
    +---------------+---------------+
    |             label             |
    |                               |
    +-------------------------------+
    |            cookie             |   fixed for the link, and derived from the key
    +-------------------------------+
    |            counter            |   rises with each control message, against replay
    +-------------------------------+
    |              tag              |   the MAC of a control message
    |                               |
    +-------------------------------+

The counter and the tag are the authentication fields. In a data packet they cover the control messages that are
piggybacked in its trailer, and are 0 if there are none.

A control datagram has the two sessions in `label`, and its counter space in `number`. Messages that travel in
different ways overtake each other, so each way is a counter space, with its own counter and replay window.

The header has one size for every kind, so that a single negative overhead on the qdisc cancels all encapsulation:
only what follows the header counts against a link's rate.
"""

import struct
from typing import Final

VERSION: Final = 2
HEADER: Final = struct.Struct("!BBBBHHHHQIIQ")
SIGNED: Final = struct.Struct("!BBBBHHHHQII")
"""The part of the header that a tag covers."""
AUTH: Final = struct.Struct("!IQ")
"""The authentication fields: the counter and the tag."""
AUTH_AT: Final = HEADER.size - AUTH.size
NO_AUTH: Final = bytes(AUTH.size)
TAG_BYTES: Final = HEADER.size - SIGNED.size

DATA: Final = 0
HELLO: Final = 1
MESSAGE: Final = 2
PROBE: Final = 3
PROBE_REPLY: Final = 4
CLOCK_STEP: Final = 5
MARKER: Final = 6
REPORT: Final = 7

HELLO_INTERVAL_S: Final = 0.5
DEAD_AFTER_HELLOS: Final = 6
"""With 20% loss, six in a row are lost about once in three hours."""

PRIORITY_SPACE: Final = 0
DATA_SPACE: Final = 1
PIGGYBACK_SPACE: Final = 2
HELLO_SPACE: Final = 3
COUNTER_SPACES: Final = 4

NO_LABEL: Final = 0
WAYPOINT: Final = 1
PATH: Final = 2
PAST_WAYPOINT: Final = 3

DATA_PORT: Final = 7840
CONTROL_PORT: Final = 7841
ROUTINE_PORT: Final = 7842

MAX_PAYLOAD: Final = 1500
"""The largest inner packet, and the largest control message."""
ENCAPSULATION_BYTES: Final = 20 + 8 + HEADER.size
"""What IPv4, UDP and the header add to a payload."""
ENCAPSULATION6_BYTES: Final = 40 + 8 + HEADER.size
"""The same on a link whose peer has an IPv6 address."""
IPV6_MIN_MTU: Final = 1280
MAX_TRAILER_BYTES: Final = 100
"""The room behind a data packet for piggybacked control messages."""
MAX_ROUTER_ID: Final = 0xFFFF
MAX_HOPS: Final = 0xFF
MAX_LATE_US: Final = 0xFFFF
SEQUENCES: Final = 0xFFFF
"""Packets that are to be put back in order are numbered from 1 to this, and the others 0."""


class MalformedMessage(ValueError):
    """A message from the network cannot be parsed. No input may make a parser raise anything else."""


def counter_space(kind: int, priority: bool) -> int:
    return HELLO_SPACE if kind == HELLO else PRIORITY_SPACE if priority else DATA_SPACE
