"""Defines, reads and checks a router's configuration: its own links and an address book, but not the topology."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from pathlib import Path
from typing import Annotated, Final, Literal, TypeAlias

import msgspec
from msgspec import Meta

from router import textfile, wire
from router.errors import InputError, quote, suggest
from router.link_trace import Trace

Network: TypeAlias = IPv4Network | IPv6Network
Rate = Annotated[float, Meta(gt=0)] | None
"""Bits a second of inner IP packets. None is unlimited."""
Seconds = Annotated[float, Meta(ge=0, le=3600)]
Interface = Annotated[str, Meta(pattern=r"^[!-~]{1,15}$")]
UdpPort = Annotated[int, Meta(ge=1, le=0xFFFE)]
"""The UDP port of a link's data queue. The priority queue uses the next one."""

DEFAULT_TUN: Final = "ant0"
MAX_BURST_S: Final = 0.004
"""The largest burst that a lab gives a shaper, as a time at the link's rate."""
_LIVE_SETTINGS: Final = (
    "rate_bps",
    "delay_s",
    "queue_packets",
    "cost",
    "incoming",
    "burst_s",
    "alive_on_data",
    "lab_classes",
)


class _Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Wire(_Strict, frozen=True):
    """What to emulate on one direction of a link. The defaults, which suit real links, emulate nothing."""

    rate_bps: Rate = None
    delay_s: Seconds = 0.0
    loss: Annotated[float, Meta(ge=0, le=1)] = 0.0
    burst_s: Seconds = MAX_BURST_S
    """How far the shaper at the sending end may run ahead of its rate. The delay line evens out that much, no more."""
    jitter_s: Seconds = 0.0
    loss_burst: Annotated[float, Meta(ge=0, le=1e6)] = 0.0
    """The mean length of a run of losses. With 0, each packet is lost independently."""
    trace: Trace | None = None
    trace_start_s: float | None = None
    """By the machine's monotonic clock. The trace is followed only once it has a start."""
    queue_s: Seconds = 3600.0
    """The most that the link's queue holds, as a time. It is needed where a queue to a host drops packets unseen."""

    def __post_init__(self) -> None:
        if self.jitter_s > self.delay_s:
            raise ValueError("jitter_s is more than delay_s")
        if 0 < self.loss_burst < 1:
            raise ValueError("loss_burst is 0, or at least 1")
        if self.trace:
            _ = self.trace.steps  # this checks the trace, and has it ready for its start


class PortConfig(_Strict, frozen=True):
    """A link to another router. Rate, delay, queue and cost describe the outgoing direction."""

    interface: Annotated[str, Meta(pattern=r"^[!-~]{0,15}$")] = ""
    """If this or `local` is empty, the route to the peer decides."""
    neighbour: str = ""
    local: str = ""
    peer: str = ""
    """An IPv4 or IPv6 address. A link-local one needs the `interface`, or a zone as in fe80::2%eth0."""
    rate_bps: Rate = None
    delay_s: Seconds | None = None
    """If it is None, the router measures it."""
    queue_packets: Annotated[int, Meta(ge=1, le=0xFFFF_FFFF)] = 100
    cost: Annotated[float, Meta(gt=0, le=1e9)] = 1.0
    incoming: Wire = Wire()
    burst_s: Seconds = 0.0
    """Real seconds by which the link's shaper may run ahead, if the far end has a delay line to even that out."""
    local_port: UdpPort = wire.DATA_PORT
    peer_port: UdpPort = wire.DATA_PORT
    shape: bool = False
    """Whether the router itself gives the link its rate and its queues. Without `rate_bps`, it may find the rate."""
    mailbox: bool = False
    """Whether routine messages use a third UDP port, which the router reads only when it is awake anyway."""
    alive_on_data: bool = False
    """Whether data from the neighbour counts as a hello. A modem's full queue drops hellos like any other packet."""
    lab_classes: bool = False
    """Whether a lab has made the link's HTB classes, and lets the router limit them to a rate that it finds."""

    @property
    def may_limit(self) -> bool:
        """Whether the router may choose the rate and the size of the data queue."""
        return self.rate_bps is None and (self.shape or self.lab_classes)

    @property
    def is_ipv6(self) -> bool:
        """Whether the link's datagrams travel in IPv6. Either kind of link carries both kinds of packet."""
        return ":" in self.peer

    @property
    def encapsulation_bytes(self) -> int:
        return wire.ENCAPSULATION6_BYTES if self.is_ipv6 else wire.ENCAPSULATION_BYTES

    @property
    def named_interface(self) -> str:
        """The interface that the configuration names, by itself or as the zone of an address. It may be empty."""
        return self.interface or self.peer.partition("%")[2] or self.local.partition("%")[2]


def packed(address: str | None) -> bytes:
    """An address as packets carry it, or no bytes for no address."""
    return ip_address(address).packed if address else b""


def with_settings_of(port: PortConfig, other: PortConfig) -> PortConfig:
    """Copy from `other` the settings that can change while a router runs."""
    return msgspec.structs.replace(port, **{name: getattr(other, name) for name in _LIVE_SETTINGS})


class HostConfig(_Strict, frozen=True):
    """A link to one host. The host runs no daemon, so the router emulates both directions."""

    interface: Interface
    address: str
    mac: Annotated[str, Meta(pattern=r"^[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}$")]
    queue_packets: Annotated[int, Meta(ge=1)] = 100
    incoming: Wire = Wire()
    outgoing: Wire = Wire()
    address6: str | None = None


def find_link(links: Sequence[PortConfig | HostConfig], wanted: PortConfig | HostConfig) -> int:
    """Find a link's index by its interface, and also by its addresses where several links share the interface."""

    def path(link: PortConfig | HostConfig) -> object:
        return (link.local_port, link.peer, link.peer_port) if isinstance(link, PortConfig) else link.address

    found = [index for index, link in enumerate(links) if wanted.interface in ("", link.interface)]
    if len(found) > 1 or not wanted.interface:
        found = [index for index in found if path(links[index]) == path(wanted)]
    if not found:
        raise InputError(f"no such link on the interface {quote(wanted.interface)}")
    return found[0]


class BookEntry(_Strict, frozen=True):
    """One router in the address book, with the IP prefixes that it delivers to."""

    id: Annotated[int, Meta(ge=0, le=wire.MAX_ROUTER_ID)]
    name: str
    prefixes: tuple[str, ...]


class RouterConfig(_Strict, frozen=True):
    """All the settings of one router, as its JSON file gives them."""

    name: str
    address: str
    routers: tuple[BookEntry, ...]
    ports: tuple[PortConfig, ...] = ()
    hosts: tuple[HostConfig, ...] = ()
    algorithm: str = "trailblazer"
    seed: int = 1
    slowdown: Annotated[float, Meta(ge=1)] = 1.0
    """Real seconds in one second of the control plane's time. `Wire`s are in real time, all else is not."""
    forwarder: Literal["compiled", "python"] | None = None
    tun: Interface = DEFAULT_TUN
    socket: str | None = None
    format: Literal[1] = 1
    key_file: str | None = None
    """Relative to the configuration. The key itself is kept out of this, which is shown and sent around."""
    insecure: bool = False
    mtu: Annotated[int, Meta(ge=68, le=wire.MAX_PAYLOAD)] | None = None
    """The TUN device's MTU. If it is None, it follows the measured MTUs of the paths to the neighbours."""
    address6: str | None = None
    """Without it, the router only passes IPv6 packets from one neighbour to another, and sends no ICMPv6 errors."""

    def ids(self) -> dict[str, int]:
        return {entry.name: entry.id for entry in self.routers}

    def prefixes(self) -> dict[Network, int]:
        return {
            IPv6Network(prefix) if ":" in prefix else IPv4Network(prefix): entry.id
            for entry in self.routers
            for prefix in entry.prefixes
        }


def load_config(path: Path) -> RouterConfig:
    document = textfile.read_json(path)
    try:
        config = msgspec.convert(document, RouterConfig)
        _check(config)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _check_address(place: str, text: str, version: int, may_be_link_local: bool = False) -> None:
    try:
        address = IPv6Address(text) if version == 6 else IPv4Address(text)
    except ValueError:
        raise ValueError(f"{place}: {quote(text)} is not an IPv{version} address") from None
    if not isinstance(address, IPv6Address):
        return
    if address.is_multicast or address.is_unspecified or address.ipv4_mapped:
        raise ValueError(f"{place}: {quote(text)} is a multicast, unspecified or IPv4-mapped address. Give another.")
    if (address.is_link_local or address.is_loopback or address.scope_id) and not may_be_link_local:
        raise ValueError(f"{place}: {quote(text)} cannot be reached from other routers. Give a routable address.")


def _check_ends(port: PortConfig, place: str) -> None:
    for key, text in (("peer", port.peer), ("local", port.local)):
        if not text:
            continue
        _check_address(f"{place}.{key}", text, 6 if port.is_ipv6 else 4, may_be_link_local=True)
        if text.partition("%")[2] not in ("", port.named_interface):
            raise ValueError(f"{place}.{key}: its zone is not the port's interface, {quote(port.named_interface)}")
        if port.is_ipv6 and IPv6Address(text).is_link_local and not port.named_interface:
            raise ValueError(f'{place}.{key}: any link can have a link-local address. Give the port an "interface".')


def _check_port(ports: tuple[PortConfig, ...], index: int) -> None:
    port, place = ports[index], f"ports[{index}]"
    if not (port.neighbour and port.peer):
        raise ValueError(f'{place}: a port needs a "neighbour", which is a name in routers, and its address, "peer"')
    _check_ends(port, place)
    if port.mailbox and 0xFFFE in (port.local_port, port.peer_port):
        raise ValueError(f"{place}.mailbox: there is no UDP port left for it. Choose lower ones.")
    for earlier, other in enumerate(ports[:index]):
        pairs = ((port.named_interface, other.named_interface), (packed(port.local), packed(other.local)))
        if port.is_ipv6 != other.is_ipv6 or any(ours and theirs and ours != theirs for ours, theirs in pairs):
            continue
        if 0 < abs(port.local_port - other.local_port) <= 1 + (port.mailbox or other.mailbox):
            raise ValueError(f"{place}.local_port: it overlaps that of ports[{earlier}]. A link takes two UDP ports.")
        if len({(each.local_port, packed(each.peer), each.peer_port) for each in (port, other)}) == 1:
            raise ValueError(f"{place}: it has the same path as ports[{earlier}]. Give it other UDP ports.")


def _check(config: RouterConfig) -> None:
    ids = config.ids()
    if len(set(ids.values())) != len(config.routers):
        raise ValueError("routers: two entries have the same id or name")
    if config.insecure and config.key_file is not None:
        raise ValueError("insecure: there is a key_file too. Remove one of them.")
    names = {"name": config.name}
    for index, port in enumerate(config.ports):
        names[f"ports[{index}].neighbour"] = port.neighbour
        _check_port(config.ports, index)
    for place, name in names.items():
        if name not in ids:
            raise ValueError(f"{place}: no router {quote(name)} in routers. {suggest(name, ids)}")
    owners: dict[str, RouterConfig | HostConfig] = {f"hosts[{n}].": host for n, host in enumerate(config.hosts)}
    for place, owner in {"": config, **owners}.items():
        _check_address(f"{place}address", owner.address, 4)
        if owner.address6 is not None:
            _check_address(f"{place}address6", owner.address6, 6)
    if config.address6 and config.mtu and config.mtu < wire.IPV6_MIN_MTU:
        raise ValueError(f'mtu: IPv6 needs at least {wire.IPV6_MIN_MTU}. Raise it, or leave out "address6".')
    try:
        prefixes = config.prefixes()
    except ValueError as error:
        raise ValueError(f"routers: bad prefix: {error}") from None
    if len(prefixes) != sum(len(entry.prefixes) for entry in config.routers):
        raise ValueError("routers: a prefix is listed twice")
    for prefix, router in prefixes.items():
        if prefix.version == 6 and (prefix.is_link_local or prefix.is_multicast):
            raise ValueError(f"routers: {prefix} is link-local or multicast, and such packets are not carried")
        if prefix.version == 6 and router == ids[config.name] and not config.address6:
            raise ValueError(f'address6: this router has the prefix {prefix}, and so needs an "address6"')
