"""The numbers and names that a topology's nodes and links get. Both engines use the same ones."""

import itertools
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Final, NamedTuple, TypeAlias

import netaddr

from emu.topology.limits import LINK_NETWORK
from emu.topology.model import Topology
from router.config import BookEntry

Address: TypeAlias = IPv4Address | IPv6Address

NODE_NETWORKS: Final = {4: netaddr.IPNetwork("10.0.0.0/16"), 6: netaddr.IPNetwork("fd00::/64")}
"""By the version of IP. Node n has the nth address, and a host's further links have 10.1.0.n, fd00::1:n and so on."""

_HOSTNAME: Final = re.compile(r"[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?")
_NUMBER: Final = re.compile(r"\d+|0[xX][0-9a-fA-F]*")  # the resolver reads these as addresses


class End(NamedTuple):
    """One end of a link."""

    link: int
    side: int
    """0 at the link's source, 1 at its target."""
    node: str
    peer: str
    interface: str

    @property
    def way(self) -> int:
        """The number of the direction that leaves from here: link i is at 2i, and its way back at 2i + 1."""
        return 2 * self.link + self.side

    @property
    def address(self) -> str:
        """Each link between routers has a /31 that carries the encapsulated packets."""
        return str(LINK_NETWORK[self.way])

    @property
    def mac(self) -> str:
        return "02:00:" + self.way.to_bytes(4).hex(":")


@dataclass
class NodePlan:
    """One node's number, addresses, host name and interfaces."""

    name: str
    number: int
    """From 1, in the file's order. It is a router's id on the wire."""
    hostname: str
    is_router: bool
    ends: list[End] = field(default_factory=list)
    ports: list[End] = field(default_factory=list)
    """A router's links to routers. The position is the port's number."""
    hosts: list[End] = field(default_factory=list)
    """A router's links to hosts."""
    addresses: dict[int, list[Address]] = field(default_factory=dict)
    """By the version of IP: one for each of a host's links, or a router's one."""

    @property
    def address(self) -> str:
        return str(self.addresses[4][0])

    @property
    def address6(self) -> str | None:
        return str(self.addresses[6][0]) if 6 in self.addresses else None

    @property
    def is_multihomed(self) -> bool:
        """Whether it is a host with several links."""
        return not self.is_router and len(self.ends) > 1

    @property
    def router(self) -> str:
        """Where this node's packets enter and leave the routed network, unless they take a host's further link."""
        return self.name if self.is_router else self.ends[0].peer


class Plan:
    """The addresses, host names and interfaces of a whole topology."""

    def __init__(self, topology: Topology, has_ipv6: bool = True) -> None:
        self._topology, self.versions = topology, (4, 6) if has_ipv6 else (4,)
        names = hostnames([node.id for node in topology.nodes])
        self.nodes = {
            node.id: NodePlan(node.id, number, names[node.id], node.role == "router")
            for number, node in enumerate(topology.nodes, 1)
        }
        self.routers = {name: node for name, node in self.nodes.items() if node.is_router}
        self.ends = [
            (self._attach(index, 0, link.source, link.target), self._attach(index, 1, link.target, link.source))
            for index, link in enumerate(topology.links)
        ]
        self.has_multihomed_hosts = any(node.is_multihomed for node in self.nodes.values())
        for version in self.versions:
            self._assign_addresses(version)

    def far(self, end: End) -> End:
        return self.ends[end.link][1 - end.side]

    def addresses_at(self, end: End) -> dict[int, str]:
        """The addresses of the host on a link, given either end, by the version of IP."""
        end = self.far(end) if end.node in self.routers else end
        host = self.nodes[end.node]
        return {version: str(addresses[host.ends.index(end)]) for version, addresses in host.addresses.items()}

    def owned_by(self, router: NodePlan, version: int) -> list[str]:
        """The addresses that a router delivers to: its own, and its hosts'."""
        return [str(router.addresses[version][0]), *(self.addresses_at(end)[version] for end in router.hosts)]

    def address_book(self) -> tuple[BookEntry, ...]:
        """What every router is told of the others: their ids, and the addresses that each one delivers to."""
        lengths = {version: {4: 32, 6: 128}[version] for version in self.versions}
        return tuple(
            BookEntry(
                router.number,
                name,
                tuple(
                    f"{owned}/{bits}" for version, bits in lengths.items() for owned in self.owned_by(router, version)
                ),
            )
            for name, router in self.routers.items()
        )

    @cached_property
    def networks(self) -> dict[int, list[str]]:
        """By the version of IP, prefixes that cover the usual network and the nodes' addresses outside it."""
        found = {}
        for version in self.versions:
            addresses = (str(address) for node in self.nodes.values() for address in node.addresses[version])
            found[version] = [str(network) for network in netaddr.cidr_merge([NODE_NETWORKS[version], *addresses])]
        return found

    @cached_property
    def parts(self) -> dict[str, int]:
        """A number for each router, which is the same for those that can reach each other."""
        parts = self._topology.components(self._topology.links_for_flows())
        return {name: number for number, part in enumerate(parts) for name in part}

    def _assign_addresses(self, version: int) -> None:
        """Where the user has given a node's usual address to another, it gets the next that is free after the last."""
        kind, first = IPv6Address if version == 6 else IPv4Address, NODE_NETWORKS[version].first
        own = {node.id: [int(ip_address(text)) for text in node.addresses_of(version)] for node in self._topology.nodes}
        usual = {
            name: [first + (link << 16) + node.number for link in range(1 if node.is_router else len(node.ends))]
            for name, node in self.nodes.items()
        }
        given = set(itertools.chain(*own.values()))
        taken = given.union(*usual.values())
        spare = (number for number in itertools.count(first + len(self.nodes) + 1) if number not in taken)
        for name, node in self.nodes.items():
            chosen = [next(spare) if number in given else number for number in usual[name][len(own[name]) :]]
            node.addresses[version] = [kind(number) for number in own[name] + chosen]

    def _attach(self, link: int, side: int, name: str, peer: str) -> End:
        node = self.nodes[name]
        end = End(link, side, name, peer, f"eth{len(node.ends)}")
        node.ends.append(end)
        if node.is_router:
            (node.ports if self.nodes[peer].is_router else node.hosts).append(end)
        return end


def slug(text: str, length: int) -> str:
    """The letters and digits of any text, in ASCII, joined by dashes. It may be empty."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "-".join(re.findall(r"[A-Za-z0-9]+", plain))[:length].rstrip("-")


def hostnames(ids: list[str]) -> dict[str, str]:
    """An id is its own host name where it can be. Other ids get the nearest name that is free."""
    taken = {"localhost"}
    names = {}
    for name in ids:
        if _HOSTNAME.fullmatch(name) and not _NUMBER.fullmatch(name) and name.lower() not in taken:
            names[name] = name
            taken.add(name.lower())
    for number, name in enumerate(ids, 1):
        if name in names:
            continue
        candidate = slug(name, 40) or f"node{number}"
        candidate = f"n{candidate}" if _NUMBER.fullmatch(candidate) else candidate
        while candidate.lower() in taken:
            candidate += f"-{number}"
        names[name] = candidate
        taken.add(candidate.lower())
    return names
