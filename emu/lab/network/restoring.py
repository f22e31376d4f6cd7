"""Puts parts of one interface back as the lab set them up. `wanted` is that state, and `found` the present one."""

import socket
from pathlib import Path

from emu.errors import LabError
from emu.lab.machine import namespace
from emu.lab.network import differences, interfaces
from emu.lab.network.interfaces import INGRESS, ROOT, Interface
from router.linux import netlink
from router.linux.shaper import LAB_CLASSES, name_of


def restore_interface(pid: int, wanted: Interface, found: Interface) -> None:
    """Restore all but the rate and the queues, and bring the interface up."""
    address = f" address {wanted.mac}" if found.mac != wanted.mac else ""
    namespace.batch(pid, "ip", [f"link set {wanted.name} mtu {wanted.mtu}{address} up"])
    if INGRESS in found.qdiscs.keys() - wanted.qdiscs.keys():
        namespace.batch(pid, "tc", [f"qdisc del dev {wanted.name} {found.qdiscs[INGRESS].kind}"])
    if any(message.body[0] == socket.AF_INET6 for message in wanted.entries.values()):
        with namespace.inside(pid):  # Mininet scripts often turn it off
            Path("/proc/sys/net/ipv6/conf", wanted.name, "disable_ipv6").write_text("0")
    restore_entries(pid, wanted, interfaces.read(pid).get(wanted.name, found))


def restore_entries(pid: int, wanted: Interface, found: Interface) -> None:
    """Restore the addresses, routes, rules and neighbour entries that are missing."""
    with namespace.inside(pid), netlink.open_socket() as sock:
        for entry in differences.lost_entries(wanted, found):
            try:
                netlink.put(sock, wanted.entries[entry])
            except OSError as error:
                raise LabError(f"cannot restore the {entry.name} of {wanted.name}: {error.strerror}") from error


def restore_data_queue(pid: int, wanted: Interface, found: Interface) -> None:
    """The present queue is deleted first, since tc cannot change the kind of a qdisc that has the lab's handle."""
    queue, place = wanted.qdiscs[LAB_CLASSES.data], f"dev {wanted.name} parent {name_of(LAB_CLASSES.data)}"
    lines = [f"qdisc del {place}"] if LAB_CLASSES.data in found.qdiscs else []
    lines.append(f"qdisc add {place} handle {queue.handle >> 16:x}: {queue.kind} limit {queue.limit}")
    namespace.batch(pid, "tc", lines)


def remove_root(pid: int, found: Interface) -> None:
    """Make room for the lab's root qdisc. The kernel's default one has no handle, and need not be removed."""
    if ROOT in found.qdiscs and found.qdiscs[ROOT].handle:
        namespace.batch(pid, "tc", [f"qdisc del dev {found.name} root"])
