"""Reads how a node's interfaces are set up in the kernel: state, qdiscs, addresses, routes and neighbours."""

import errno
import socket
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from emu.lab.machine import namespace
from emu.lab.network.builder import TUN
from router.linux import netlink
from router.linux.netlink import Kind, Message
from router.linux.shaper import LAB_CLASSES

ROOT: Final = 0xFFFF_FFFF
INGRESS: Final = 0xFFFF_FFF1
"""These two are the parents of the root qdisc, and of an ingress or clsact qdisc."""
FROM_BIRD: Final = 12
"""The protocol number of the routes that BIRD installs."""

LINK: Final = struct.Struct("4xiI4x")  # index, flags
ADDRESS: Final = struct.Struct("xB2xi")  # prefix length, index
ROUTE: Final = struct.Struct("xB2xBBxB4x")  # prefix length, table, protocol, type. A rule's header is as long.
IFF_UP: Final = 1
_NEIGHBOUR: Final = struct.Struct("4xiH2x")  # index, state
_TC: Final = struct.Struct("4xiIII")  # index, handle, parent, and a filter's priority
_LAB_ROOT: Final = LAB_CLASSES.link & 0xFFFF_0000
_CLSACT_HOOKS: Final = (0xFFFF_FFF2, 0xFFFF_FFF3)
_LOCAL_TABLE, _MAIN_TABLE, _DEFAULT_TABLE = 255, 254, 253
_PERMANENT: Final = 0x80
_ONLINK: Final = 4
_FAMILIES: Final[dict[int, int]] = {socket.AF_INET: 4, socket.AF_INET6: 16}  # with the size of an address

_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU = 1, 3, 4
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_PREFSRC, _RTA_METRICS = 1, 4, 5, 7, 8
_NDA_DST, _NDA_LLADDR = 1, 2
_TCA_KIND, _TCA_OPTIONS, _TCA_STAB = 1, 2, 8
_HTB_PARMS, _HTB_INIT, _HTB_CEIL64 = 1, 2, 7


class Qdisc(NamedTuple):
    """A queue discipline. `limit` is in packets, and is known only for the FIFO queues that count packets."""

    kind: str
    handle: int
    limit: int | None = None
    details: bytes = b""
    """An HTB qdisc's default class and size table."""


class HtbClass(NamedTuple):
    """A class of the lab's root qdisc, with all its options as the kernel encodes them."""

    parent: int
    options: bytes

    @property
    def ceiling_bps(self) -> int:
        found = netlink.attributes(self.options)
        if _HTB_CEIL64 in found:
            return 8 * int(struct.unpack("Q", found[_HTB_CEIL64])[0])
        return 8 * int(struct.unpack_from("20xI", found[_HTB_PARMS])[0])


class Entry(NamedTuple):
    """An address, a route, a routing rule or a permanent neighbour entry."""

    kind: Kind
    name: str
    details: tuple[object, ...] = ()


@dataclass
class Interface:
    """All that the lab sets up on one interface."""

    name: str
    index: int
    is_up: bool
    mtu: int
    mac: str
    qdiscs: dict[int, Qdisc] = field(default_factory=dict)
    """By parent."""
    classes: dict[int, HtbClass] = field(default_factory=dict)
    has_filters: bool = False
    """Whether the root qdisc has any. They can lead packets past the classes."""
    hooks: list[bytes] = field(default_factory=list)
    """The filters of a clsact qdisc."""
    entries: dict[Entry, Message] = field(default_factory=dict)
    """Each with the message that would create it again. Addresses come first, since routes need them."""


def read(pid: int) -> dict[str, Interface]:
    """The interfaces of a node, by name. Routing rules are listed under a router's own device, or a host's first."""
    with namespace.inside(pid), netlink.open_socket() as sock:
        return _read(sock)


def _read(sock: socket.socket) -> dict[str, Interface]:
    # Routes go when their address or interface does. They are read first, so that no loss is seen without its cause.
    dependent = [*_neighbours(sock), *_routes(sock)]
    entries = [*_addresses(sock), *dependent]
    qdiscs = netlink.dump(sock, Kind.QDISC, bytes(_TC.size))
    named = {interface.name: interface for interface in _links(sock)}
    numbered = {interface.index: interface for interface in named.values()}
    for index, entry, body in entries:
        if index in numbered:
            numbered[index].entries[entry] = Message(entry.kind, body)
    for body in qdiscs:
        index, handle, parent, _ = _TC.unpack_from(body)
        if index in numbered:
            numbered[index].qdiscs[parent] = _qdisc(handle, netlink.attributes(body[_TC.size :]))
    for interface in named.values():
        _read_classes_and_filters(sock, interface)
    if holder := named.get(TUN) or named.get("eth0"):
        holder.entries.update(_rules(sock))
    return named


def _text(value: bytes) -> str:
    return value.rstrip(b"\0").decode(errors="replace")


def _of_both_versions(sock: socket.socket, kind: Kind, header: struct.Struct) -> list[bytes]:
    """A dump for no family in particular gives those of all, each of which starts with its family."""
    return [body for body in netlink.dump(sock, kind, bytes(header.size)) if body[0] in _FAMILIES]


def _address_text(body: bytes, address: bytes | None) -> str:
    return socket.inet_ntop(body[0], address or bytes(_FAMILIES[body[0]]))


def _links(sock: socket.socket) -> Iterator[Interface]:
    for body in netlink.dump(sock, Kind.LINK, bytes(LINK.size)):
        (index, flags), found = LINK.unpack_from(body), netlink.attributes(body[LINK.size :])
        (mtu,), mac = struct.unpack("I", found[_IFLA_MTU]), found.get(_IFLA_ADDRESS, b"").hex(":")
        yield Interface(_text(found[_IFLA_IFNAME]), index, bool(flags & IFF_UP), mtu, mac)


def _addresses(sock: socket.socket) -> Iterator[tuple[int, Entry, bytes]]:
    for body in _of_both_versions(sock, Kind.ADDRESS, ADDRESS):
        length, index = ADDRESS.unpack_from(body)
        found = netlink.attributes(body[ADDRESS.size :])
        address = _address_text(body, found.get(_IFA_LOCAL) or found[_IFA_ADDRESS])
        yield index, Entry(Kind.ADDRESS, f"address {address}/{length}"), body


def _routes(sock: socket.socket) -> Iterator[tuple[int, Entry, bytes]]:
    for body in _of_both_versions(sock, Kind.ROUTE, ROUTE):
        length, table, protocol, kind = ROUTE.unpack_from(body)
        if protocol == FROM_BIRD or table == _LOCAL_TABLE:
            continue
        found = netlink.attributes(body[ROUTE.size :])
        if _RTA_OIF in found:
            name = f"route to {_address_text(body, found.get(_RTA_DST))}/{length}"
            details = (table, kind, *map(found.get, (_RTA_GATEWAY, _RTA_PREFSRC, _RTA_METRICS)))
            # The other flags report the link's state, and the kernel refuses them in a new route.
            flags = struct.pack("I", struct.unpack_from("I", body, 8)[0] & _ONLINK)
            (index,) = struct.unpack("i", found[_RTA_OIF])
            yield index, Entry(Kind.ROUTE, name, details), body[:8] + flags + body[ROUTE.size :]


def _neighbours(sock: socket.socket) -> Iterator[tuple[int, Entry, bytes]]:
    for body in _of_both_versions(sock, Kind.NEIGHBOUR, _NEIGHBOUR):
        index, state = _NEIGHBOUR.unpack_from(body)
        if state & _PERMANENT:
            found = netlink.attributes(body[_NEIGHBOUR.size :])
            name = f"neighbour entry for {_address_text(body, found[_NDA_DST])}"
            yield index, Entry(Kind.NEIGHBOUR, name, (found.get(_NDA_LLADDR),)), body


def _rules(sock: socket.socket) -> Iterator[tuple[Entry, Message]]:
    try:
        bodies = _of_both_versions(sock, Kind.RULE, ROUTE)
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EAFNOSUPPORT):
            raise
        return  # a kernel without policy routing
    for body in bodies:
        if (table := ROUTE.unpack_from(body)[1]) not in (_LOCAL_TABLE, _MAIN_TABLE, _DEFAULT_TABLE):
            yield Entry(Kind.RULE, f"routing rule for table {table}", (body,)), Message(Kind.RULE, body)


def _qdisc(handle: int, found: dict[int, bytes]) -> Qdisc:
    kind, options = _text(found[_TCA_KIND]), found.get(_TCA_OPTIONS, b"")
    if kind in ("pfifo", "pfifo_head_drop"):
        return Qdisc(kind, handle, struct.unpack("I", options)[0])
    if kind == "htb":
        default_class = netlink.attributes(options)[_HTB_INIT][8:12]
        return Qdisc(kind, handle, details=default_class + found.get(_TCA_STAB, b""))
    return Qdisc(kind, handle)


def _read_classes_and_filters(sock: socket.socket, interface: Interface) -> None:
    def under(kind: Kind, parent: int) -> list[bytes]:
        return netlink.dump(sock, kind, _TC.pack(interface.index, 0, parent, 0))

    root = interface.qdiscs.get(ROOT)
    if root and (root.kind, root.handle) == ("htb", _LAB_ROOT):
        for body in under(Kind.CLASS, _LAB_ROOT):
            _, handle, parent, _ = _TC.unpack_from(body)
            interface.classes[handle] = HtbClass(parent, netlink.attributes(body[_TC.size :]).get(_TCA_OPTIONS, b""))
        interface.has_filters = bool(under(Kind.FILTER, _LAB_ROOT))
    if INGRESS in interface.qdiscs:
        interface.hooks = [body[: _TC.size] for hook in _CLSACT_HOOKS for body in under(Kind.FILTER, hook)]
