"""Gives links their rate and their two queues with tc.

    htb -- the link's rate --+-- priority control -- pfifo
                             +-- data -- pfifo of the link's queue size

The two leaves have almost no rate of their own and borrow from their parent, which serves the lower `prio` first.
A router that shapes its own links makes one such tree for each neighbour. The interface's other traffic is not shaped.
"""

import os
import shutil
import subprocess
from collections.abc import Sequence
from typing import Final, NamedTuple

from router import wire
from router.config import PortConfig
from router.errors import SetupError
from router.linux.sockets import link_header_bytes
from router.linux.tc import CONTROL_CLASS, DATA_CLASS
from router.queues import CONTROL_QUEUE_PACKETS

BURST_S: Final = 0.002
MAX_RATE_BPS: Final = 1e12
_OWN_HANDLE: Final = 0xA17
"""The handle by which a router knows its own qdisc, even one that a killed run left."""


class Classes(NamedTuple):
    """The ids of one link's three HTB classes."""

    link: int
    control: int
    data: int


LAB_CLASSES: Final = Classes(0x1_0001, CONTROL_CLASS, DATA_CLASS)


def classes_of(ports: Sequence[PortConfig]) -> list[Classes]:
    return [
        Classes(*(_OWN_HANDLE << 16 | 4 * index + part for part in (1, 2, 3))) if port.shape else LAB_CLASSES
        for index, port in enumerate(ports)
    ]


def name_of(handle: int) -> str:
    return f"{handle >> 16:x}:{handle & 0xFFFF:x}"


def class_commands(interface: str, classes: Classes, rate_bps: float, burst_s: float) -> list[str]:
    link, control, data = map(name_of, classes)
    rate, burst = f"{max(1, round(rate_bps / 8)) * 8}bit", max(1, round(rate_bps / 8 * burst_s))
    replace, ceiling = f"class replace dev {interface}", f"ceil {rate} cburst {burst} quantum {wire.MAX_PAYLOAD}"
    return [
        f"{replace} parent {classes.link >> 16:x}: classid {link} htb rate {rate} burst {burst} {ceiling}",
        f"{replace} parent {link} classid {control} htb rate 8bit burst 1 prio 0 {ceiling}",
        f"{replace} parent {link} classid {data} htb rate 8bit burst 1 prio 1 {ceiling}",
    ]


def uncharged_bytes(ports: Sequence[PortConfig]) -> dict[str, int]:
    """How much of each datagram the shaper of each interface leaves out. It has one figure for all its links."""
    sizes: dict[str, int] = {}
    for port in ports:
        if port.shape:
            sizes[port.interface] = min(port.encapsulation_bytes, sizes.get(port.interface, port.encapsulation_bytes))
    return sizes


class Shaper:
    """Creates, updates and removes the qdiscs of the ports that a router shapes itself."""

    def __init__(self) -> None:
        self._trees: dict[str, dict[Classes, list[str]]] = {}
        self._uncharged: dict[str, int] = {}

    def apply(self, ports: Sequence[PortConfig], slowdown: float) -> None:
        wanted: dict[str, dict[Classes, list[str]]] = {}
        for port, classes in zip(ports, classes_of(ports), strict=True):
            if port.shape:
                wanted.setdefault(port.interface, {})[classes] = _tree(port, classes, slowdown)
        sizes = uncharged_bytes(ports)
        for interface, trees in list(self._trees.items()):
            if trees.keys() != wanted.get(interface, {}).keys() or self._uncharged[interface] != sizes[interface]:
                _remove_root(interface)
                del self._trees[interface]
        for interface, trees in wanted.items():
            if interface not in self._trees:
                _add_root(interface, sizes[interface])
                self._trees[interface], self._uncharged[interface] = {}, sizes[interface]
            old = self._trees[interface]  # a tree that is unchanged keeps any limit that the router has given it
            if changed := [line for classes, lines in trees.items() if lines != old.get(classes) for line in lines]:
                _tc(interface, changed)
                self._trees[interface] = trees

    def close(self) -> None:
        while self._trees:
            _remove_root(self._trees.popitem()[0])


def _tree(port: PortConfig, classes: Classes, slowdown: float) -> list[str]:
    rate_bps = min(MAX_RATE_BPS, (port.rate_bps or MAX_RATE_BPS) / slowdown)
    limits = {classes.control: CONTROL_QUEUE_PACKETS, classes.data: port.queue_packets}
    return class_commands(port.interface, classes, rate_bps, port.burst_s or BURST_S) + [
        f"qdisc replace dev {port.interface} parent {name_of(leaf)} pfifo limit {limit}"
        for leaf, limit in limits.items()
    ]


def _add_root(interface: str, encapsulation_bytes: int) -> None:
    _remove_root(interface)
    overhead = link_header_bytes(interface) + encapsulation_bytes
    try:
        _tc(interface, [f"qdisc add dev {interface} root handle {_OWN_HANDLE:x}: stab overhead -{overhead} htb"])
    except SetupError as error:
        raise SetupError(f'{error} If it has a qdisc of yours, remove that, or leave "shape" out.') from None


def _remove_root(interface: str) -> None:
    """Remove the root qdisc if it is this router's. The interface may be gone, or have someone else's by now."""
    shown = _tc(interface, ["qdisc show"]).splitlines()
    if any(line.startswith(f"qdisc htb {_OWN_HANDLE:x}: dev {interface} root") for line in shown):
        _tc(interface, [f"qdisc del dev {interface} root handle {_OWN_HANDLE:x}:"])


def _tc(interface: str, lines: list[str]) -> str:
    tc = shutil.which("tc", path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin")
    if tc is None:
        raise SetupError(f"cannot shape {interface}: there is no tc. Install iproute2.")
    done = subprocess.run([tc, "-batch", "-"], input="\n".join(lines), capture_output=True, text=True)
    if done.returncode:
        cause = " ".join(done.stderr.partition("Command failed")[0].split())
        raise SetupError(f"cannot shape {interface}: {cause.rstrip('.')}.")
    return done.stdout
