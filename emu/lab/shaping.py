"""The tc commands that give one direction of a link its rate and its two queues.

    1: htb -- 1:1 the link's rate --+-- 1:10 priority control -- pfifo
                                    +-- 1:20 data (the default) -- pfifo of the link's queue size

The two leaves own next to nothing and borrow from 1:1, where the lower `prio` is served first.
"""

from collections.abc import Iterable
from typing import Final, NamedTuple

from emu.errors import LabError
from emu.lab import namespace
from emu.topology.model import Direction
from router import wire
from router.control import CONTROL_QUEUE_PACKETS
from router.forwarding.delay_line import MAX_BURST_S
from router.linux.tc import CONTROL_CLASS, DATA_CLASS

UNLIMITED_BPS: Final = 1e12
MIN_BURST_S: Final = 0.0005
_ETHERNET_BYTES: Final = 14
_CONTROL, _DATA = (f"1:{handle & 0xFFFF:x}" for handle in (CONTROL_CLASS, DATA_CLASS))


class Shape(NamedTuple):
    interface: str
    settings: Direction
    encapsulated: bool


def burst_s(settings: Direction, slowdown: float) -> float:
    """How far HTB may run ahead after a pause, in real seconds.

    Too little, and every late kernel timer costs the link some of its rate. Too much, and the burst acts as extra
    queue. So it is 4% of a queue of 500-byte packets, from 0.5 to 2 ms; and up to 4 ms where that is 2% or less.
    """
    queue_s = slowdown * 8 * 500 * settings.queue_packets / (settings.rate_bps or UNLIMITED_BPS)
    return max(MIN_BURST_S, min(MAX_BURST_S / 2, 0.04 * queue_s), min(MAX_BURST_S, 0.02 * queue_s))


def commands(shape: Shape, slowdown: float, fresh: bool) -> list[str]:
    settings, device = shape.settings, f"dev {shape.interface}"
    rate_bps = settings.rate_bps / slowdown if settings.rate_bps else UNLIMITED_BPS
    rate, burst = f"{max(1, round(rate_bps / 8)) * 8}bit", max(1, round(rate_bps / 8 * burst_s(settings, slowdown)))
    ceiling = f"ceil {rate} cburst {burst} quantum {wire.MAX_PAYLOAD}"
    overhead = _ETHERNET_BYTES + (wire.ENCAPSULATION_BYTES if shape.encapsulated else 0)
    root = f"qdisc add {device} root handle 1: stab overhead -{overhead} htb default {_DATA[2:]}"
    return [
        *([root] if fresh else []),
        f"class replace {device} parent 1: classid 1:1 htb rate {rate} burst {burst} {ceiling}",
        f"class replace {device} parent 1:1 classid {_CONTROL} htb rate 8bit burst 1 prio 0 {ceiling}",
        f"class replace {device} parent 1:1 classid {_DATA} htb rate 8bit burst 1 prio 1 {ceiling}",
        f"qdisc replace {device} parent {_CONTROL} handle 10: pfifo limit {CONTROL_QUEUE_PACKETS}",
        f"qdisc replace {device} parent {_DATA} handle 20: pfifo limit {settings.queue_packets}",
    ]


def apply(pid: int, shapes: Iterable[Shape], slowdown: float, fresh: bool) -> None:
    """Shape some of a node's links, and read the queues back."""
    shapes = list(shapes)
    lines = [line for shape in shapes for line in commands(shape, slowdown, fresh)]
    shown = namespace.batch(pid, "tc", [*lines, "qdisc show"])
    for shape in shapes:
        if f"pfifo 20: dev {shape.interface} parent {_DATA} limit {shape.settings.queue_packets}p" not in shown:
            raise LabError(f"tc did not give {shape.interface} its data queue. It shows:\n{shown}")
