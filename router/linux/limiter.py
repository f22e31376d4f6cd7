"""Changes the rate and the size of a link's data queue over netlink, which is quick enough to do many times a second.

The classes are those of `router.linux.shaper`. The changes are quiet, so that they do not wake a lab's supervisor.
"""

import socket
import struct
from typing import Final

from router.linux import netlink
from router.linux.shaper import Classes
from router.wire import MAX_PAYLOAD

_TC: Final = struct.Struct("4xiII4x")  # index, handle, parent
_HTB: Final = struct.Struct("xB6xIxB6xIIII4xI")  # rate and ceiling, each with its link layer; bursts, quantum, priority
_ETHERNET: Final = 1
_HTB_TICK_S: Final = 64e-9
_TCA_KIND, _TCA_OPTIONS, _HTB_PARMS = 1, 2, 1


def set_rate(sock: socket.socket, interface_index: int, classes: Classes, rate_bps: float, burst_s: float) -> None:
    """Give the data class another ceiling, of at most 34 Gbit/s. The priority queue is not limited by it."""
    ceiling = max(1, round(min(rate_bps / 8, 0xFFFF_FFFF)))
    options = _HTB.pack(_ETHERNET, 1, _ETHERNET, ceiling, 1, round(burst_s / _HTB_TICK_S), MAX_PAYLOAD, 1)
    body = _TC.pack(interface_index, classes.data, classes.link) + netlink.attribute(_TCA_KIND, b"htb\0")
    body += netlink.attribute(_TCA_OPTIONS, netlink.attribute(_HTB_PARMS, options))
    netlink.change_quietly(sock, netlink.Message(netlink.Kind.CLASS, body))


def set_queue(sock: socket.socket, interface_index: int, classes: Classes, packets: int, handle: int = 0) -> None:
    """Give the data queue another limit. It keeps the packets that it has. A `handle` other than 0 must be its own."""
    body = _TC.pack(interface_index, handle, classes.data) + netlink.attribute(_TCA_KIND, b"pfifo\0")
    body += netlink.attribute(_TCA_OPTIONS, struct.pack("I", packets))
    netlink.change_quietly(sock, netlink.Message(netlink.Kind.QDISC, body))
