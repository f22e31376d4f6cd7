"""Gives one direction of a link its rate and its two queues, with tc. `router.linux.shaper` has the classes."""

from collections.abc import Iterable
from typing import Final, NamedTuple

from emu.errors import LabError
from emu.lab.machine import namespace
from emu.topology.link_settings import Direction
from emu.topology.plan import End
from router import wire
from router.config import MAX_BURST_S
from router.linux.shaper import LAB_CLASSES, class_commands, name_of
from router.queues import CONTROL_QUEUE_PACKETS

UNLIMITED_BPS: Final = 1e12
MIN_BURST_S: Final = 0.0005
_ETHERNET_BYTES: Final = 14
_CONTROL, _DATA = name_of(LAB_CLASSES.control), name_of(LAB_CLASSES.data)


class Shape(NamedTuple):
    """The settings that one interface is to get, and whether its packets carry antrouter's headers."""

    interface: str
    settings: Direction
    encapsulated: bool


def index_of(end: End) -> int:
    """An interface's index. The kernel holds back carrier events for up to a second if both ends have the same."""
    return 100 + end.way


def is_paced(settings: Direction) -> bool:
    """Whether a trace gives the rate. The data class alone is then limited, by the pacer."""
    return bool(settings.trace and settings.trace.rate_bps)


def burst_s(settings: Direction, slowdown: float) -> float:
    """How far HTB may run ahead after a pause, in real seconds.

    Too little, and every late kernel timer costs the link some of its rate. Too much, and the burst acts as extra
    queue. So it is 4% of a queue of 500-byte packets, from 0.5 to 2 ms; and up to 4 ms where that is 2% or less.
    """
    queue_s = slowdown * 8 * 500 * settings.queue_packets / (settings.rate_bps or UNLIMITED_BPS)
    return max(MIN_BURST_S, min(MAX_BURST_S / 2, 0.04 * queue_s), min(MAX_BURST_S, 0.02 * queue_s))


def real_rate_bps(settings: Direction, slowdown: float) -> float:
    """The rate that tc is given for the whole link."""
    return settings.rate_bps / slowdown if settings.rate_bps and not is_paced(settings) else UNLIMITED_BPS


def rate_commands(interface: str, settings: Direction, slowdown: float) -> list[str]:
    burst = MIN_BURST_S if is_paced(settings) else burst_s(settings, slowdown)
    link, control, data = class_commands(interface, LAB_CLASSES, real_rate_bps(settings, slowdown), burst)
    if settings.rate_bps and is_paced(settings):  # the mean holds until the trace starts
        data = class_commands(interface, LAB_CLASSES, settings.rate_bps / slowdown, burst)[-1]
    return [link, control, data]


def commands(shape: Shape, slowdown: float, old: Direction | None) -> list[str]:
    """The commands that shape a new interface, or that change what differs from its `old` settings."""
    settings, device = shape.settings, f"dev {shape.interface}"
    classes = rate_commands(shape.interface, settings, slowdown)
    data_queue = f"qdisc replace {device} parent {_DATA} handle 20: pfifo limit {settings.queue_packets}"
    if old is None:
        overhead = _ETHERNET_BYTES + (wire.ENCAPSULATION_BYTES if shape.encapsulated else 0)
        root = f"qdisc add {device} root handle 1: stab overhead -{overhead} htb default {_DATA[2:]}"
        control_queue = f"qdisc add {device} parent {_CONTROL} handle 10: pfifo limit {CONTROL_QUEUE_PACKETS}"
        return [root, *classes, control_queue, data_queue]
    if old.queue_packets != settings.queue_packets or is_paced(old) != is_paced(settings):
        return [*classes, data_queue]
    return classes if old.rate_bps != settings.rate_bps else []


def apply(pid: int, shapes: Iterable[Shape], slowdown: float, old: Direction | None = None) -> None:
    """Shape some of a node's links, and read back each data queue that was set."""
    shapes = list(shapes)
    lines = [line for shape in shapes for line in commands(shape, slowdown, old)]
    resized = [shape for shape in shapes if old is None or old.queue_packets != shape.settings.queue_packets]
    resized = [shape for shape in resized if old is None or not is_paced(shape.settings)]  # the pacer changes those
    shown = namespace.batch(pid, "tc", [*lines, "qdisc show"] if resized else lines) if lines else ""
    for shape in resized:
        if f"pfifo 20: dev {shape.interface} parent {_DATA} limit {shape.settings.queue_packets}p" not in shown:
            raise LabError(f"tc did not give {shape.interface} its data queue. It shows:\n{shown}")
