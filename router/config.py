"""Defines, reads and checks a router's configuration: its own links and an address book, but not the topology."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta

from router import textfile, wire
from router.errors import InputError, quote, suggest
from router.link_trace import Trace

Rate = Annotated[float, Meta(gt=0)] | None
"""Bits a second of inner IP packets. None is unlimited."""
Seconds = Annotated[float, Meta(ge=0, le=3600)]
Interface = Annotated[str, Meta(pattern=r"^[!-~]{1,15}$")]
UdpPort = Annotated[int, Meta(ge=1, le=0xFFFE)]
"""The UDP port of a link's data queue. The priority queue uses the next one."""

DEFAULT_TUN: Final = "ant0"
MAX_BURST_S: Final = 0.004
"""The largest burst that a lab gives a shaper, as a time at the link's rate."""
_LIVE_SETTINGS: Final = ("rate_bps", "delay_s", "queue_packets", "cost", "incoming", "burst_s", "alive_on_data")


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
    """Whether the router itself gives the link its rate and its queues."""
    mailbox: bool = False
    """Whether routine messages use a third UDP port, which the router reads only when it is awake anyway."""
    alive_on_data: bool = False
    """Whether data from the neighbour counts as a hello. A modem's full queue drops hellos like any other packet."""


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

    def ids(self) -> dict[str, int]:
        return {entry.name: entry.id for entry in self.routers}

    def prefixes(self) -> dict[IPv4Network, int]:
        return {IPv4Network(prefix): entry.id for entry in self.routers for prefix in entry.prefixes}


def load_config(path: Path) -> RouterConfig:
    document = textfile.read_json(path)
    try:
        config = msgspec.convert(document, RouterConfig)
        _check(config)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _check_port(ports: tuple[PortConfig, ...], index: int) -> None:
    port, place = ports[index], f"ports[{index}]"
    if not (port.neighbour and port.peer):
        raise ValueError(f'{place}: a port needs a "neighbour", which is a name in routers, and its address, "peer"')
    if port.shape and port.rate_bps is None:
        raise ValueError(f'{place}.shape: there is no rate to shape it to. Add "rate_bps".')
    if port.mailbox and 0xFFFE in (port.local_port, port.peer_port):
        raise ValueError(f"{place}.mailbox: there is no UDP port left for it. Choose lower ones.")
    for earlier, other in enumerate(ports[:index]):
        pairs = ((port.interface, other.interface), (port.local, other.local))
        if any(ours and theirs and ours != theirs for ours, theirs in pairs):
            continue
        if 0 < abs(port.local_port - other.local_port) <= 1 + (port.mailbox or other.mailbox):
            raise ValueError(f"{place}.local_port: it overlaps that of ports[{earlier}]. A link takes two UDP ports.")
        if (port.local_port, port.peer, port.peer_port) == (other.local_port, other.peer, other.peer_port):
            raise ValueError(f"{place}: it has the same path as ports[{earlier}]. Give it other UDP ports.")


def _check(config: RouterConfig) -> None:
    ids = config.ids()
    if len(set(ids.values())) != len(config.routers):
        raise ValueError("routers: two entries have the same id or name")
    if config.insecure and config.key_file is not None:
        raise ValueError("insecure: there is a key_file too. Remove one of them.")
    names = {"name": config.name}
    addresses = {"address": config.address}
    for index, port in enumerate(config.ports):
        names[f"ports[{index}].neighbour"] = port.neighbour
        addresses |= {f"ports[{index}].local": port.local or "0.0.0.0", f"ports[{index}].peer": port.peer}
        _check_port(config.ports, index)
    addresses |= {f"hosts[{index}].address": host.address for index, host in enumerate(config.hosts)}
    for place, name in names.items():
        if name not in ids:
            raise ValueError(f"{place}: no router {quote(name)} in routers. {suggest(name, ids)}")
    for place, address in addresses.items():
        try:
            IPv4Address(address)
        except ValueError:
            raise ValueError(f"{place}: {quote(address)} is not an IPv4 address") from None
    try:
        prefixes = config.prefixes()
    except ValueError as error:
        raise ValueError(f"routers: bad prefix: {error}") from None
    if len(prefixes) != sum(len(entry.prefixes) for entry in config.routers):
        raise ValueError("routers: a prefix is listed twice")
