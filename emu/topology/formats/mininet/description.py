"""Turns a `mininet.topo.Topo` into plain data, which can pass from one process to another."""

import sys
from collections.abc import Mapping
from typing import Any, Final, TypeAlias

import msgspec

Options: TypeAlias = dict[str, str]
"""The keyword arguments of `addHost`, `addSwitch` or `addLink`, as text. A class stands as its name."""

_STRUCTURE: Final = ("isSwitch", "node1", "node2", "port1", "port2", "params1", "params2")


class End(msgspec.Struct, frozen=True):
    """One end of a link, with the options of its interface."""

    node: str
    port: int
    options: Options


class Description(msgspec.Struct, frozen=True):
    """What a `Topo` holds, in the order in which Mininet builds it."""

    name: str
    hosts: dict[str, Options]
    switches: dict[str, Options]
    links: list[tuple[End, End]]
    unused_arguments: tuple[str, ...] = ()
    """The keyword arguments in `--topo` that had no effect."""


def is_topo(value: object) -> bool:
    """It imports nothing: whoever has a `Topo` has loaded Mininet already."""
    module = sys.modules.get("mininet.topo")
    return module is not None and isinstance(value, module.Topo)


def describe(topo: Any, name: str) -> Description:
    hosts, switches = (
        {str(node): _options(topo.nodeInfo(node)) for node in nodes} for nodes in (topo.hosts(), topo.switches())
    )
    links = [(_end(link, 1), _end(link, 2)) for _, _, link in topo.links(sort=True, withInfo=True)]
    return Description(name, hosts, switches, links)


def _end(link: Mapping[str, Any], side: int) -> End:
    """As in Mininet, an option of the whole link wins over one in `params1` or `params2`."""
    options = _options({**(link.get(f"params{side}") or {}), **link})
    return End(str(link[f"node{side}"]), int(link[f"port{side}"]), options)


def _options(given: Mapping[str, object]) -> Options:
    return {
        str(key): str(getattr(value, "__name__", value))
        for key, value in given.items()
        if value is not None and key not in _STRUCTURE
    }
