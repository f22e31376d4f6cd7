"""A router's configuration: its own links and an address book, and nothing of the graph."""

from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from router import textfile, wire
from router.errors import InputError, quote, suggest

Rate = Annotated[float, Meta(gt=0)] | None
"""Bits a second of inner IP packets. None is unlimited."""
Seconds = Annotated[float, Meta(ge=0, le=3600)]
Interface = Annotated[str, Meta(pattern=r"^[!-~]{1,15}$")]


class _Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Wire(_Strict, frozen=True):
    """What to emulate on one direction of a link. On real wires, nothing."""

    rate_bps: Rate = None
    delay_s: Seconds = 0.0
    loss: Annotated[float, Meta(ge=0, le=1)] = 0.0


class PortConfig(_Strict, frozen=True):
    """A link to another router. Rate, delay, queue and cost describe the outgoing direction."""

    interface: Interface
    neighbour: str
    local: str
    peer: str
    rate_bps: Rate = None
    delay_s: Seconds = 0.0
    queue_packets: Annotated[int, Meta(ge=1)] = 100
    cost: Annotated[float, Meta(gt=0, le=1e9)] = 1.0
    incoming: Wire = Wire()
    burst_s: Seconds = 0.0
    """Real seconds by which the link's shaper may run ahead, if the far end has a delay line to even that out."""


class HostConfig(_Strict, frozen=True):
    """A link to one host. The host runs no daemon, so the router emulates both directions."""

    interface: Interface
    address: str
    mac: Annotated[str, Meta(pattern=r"^[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}$")]
    queue_packets: Annotated[int, Meta(ge=1)] = 100
    incoming: Wire = Wire()
    outgoing: Wire = Wire()


class BookEntry(_Strict, frozen=True):
    id: Annotated[int, Meta(ge=0, le=wire.MAX_ROUTER_ID)]
    name: str
    prefixes: tuple[str, ...]


class RouterConfig(_Strict, frozen=True):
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
    tun: Interface = "ant0"
    socket: str | None = None
    format: Literal[1] = 1
    key_file: str | None = None
    """Relative to the configuration. The key itself is kept out of this, which is shown and sent around."""
    insecure: bool = False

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
        addresses |= {f"ports[{index}].local": port.local, f"ports[{index}].peer": port.peer}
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
