"""Decides which of Mininet's hosts become routers, and gives each the addresses that it has in Mininet.

In Mininet, a host is made to forward by a command that runs after the network has started. A `Topo` does not show that
command, so the role is told from the host's name and class, and from its place in the network.
"""

import itertools
import re
from collections.abc import Collection
from ipaddress import IPv4Interface, IPv4Network
from typing import Final

from emu.support.document import Value
from emu.topology import limits
from emu.topology.formats.mininet.description import Description, End
from emu.topology.model import ADDRESS_KEYS, Link, Node, Topology
from emu.topology.reading.draft import some
from emu.topology.reading.source import Source
from router.errors import quote

_ROUTERS_NAME: Final = re.compile(r"r\d*|.*router.*", re.IGNORECASE)
_MININETS_NETWORK: Final = IPv4Network("10.0.0.0/8")


def _interfaces(network: Description) -> dict[str, list[tuple[End, str]]]:
    """Each host's ends of links in the order of its ports, each with the node at the other end."""
    found: dict[str, list[tuple[End, str]]] = {name: [] for name in network.hosts}
    for link in network.links:
        for near, far in (link, link[::-1]):
            if near.node in found and near.node != far.node:
                found[near.node].append((near, far.node))
    return {name: sorted(ends, key=lambda pair: pair[0].port) for name, ends in found.items()}


def staying_hosts(network: Description, source: Source) -> set[str]:
    """The hosts that do not become routers."""
    peers = {name: [peer for _, peer in ends] for name, ends in _interfaces(network).items()}
    hosts = set(peers)

    def make_routers(names: Collection[str], reason: str) -> None:
        hosts.difference_update(names)
        if names:
            source.warn(f"hosts that {reason} become routers: {some(name for name in peers if name in names)}")

    make_routers(
        {name for name in hosts if not 1 <= len(peers[name]) <= limits.MOST_HOST_LINKS},
        f"have no link or more than {limits.MOST_HOST_LINKS}",
    )
    titles = {name: (name, network.hosts[name].get("cls", "")) for name in hosts if len(peers[name]) > 1}
    make_routers(
        {name for name in titles if any(map(_ROUTERS_NAME.fullmatch, titles[name]))},
        "have several links and a router's name or class",
    )
    make_routers(_one_of_each_pair(hosts, peers), "are linked directly to another host")
    make_routers(_joining_parts(network, hosts, peers), "have to forward for other hosts")
    return hosts


def _one_of_each_pair(hosts: set[str], peers: dict[str, list[str]]) -> set[str]:
    """Of two hosts that are joined directly, the one with more neighbours, or else the later one."""
    chosen: set[str] = set()
    for name in sorted(peers, key=lambda name: len(set(peers[name])))[::-1]:
        if name in hosts and any(peer in hosts and peer not in chosen for peer in peers[name]):
            chosen.add(name)
    return chosen


def _joining_parts(network: Description, hosts: set[str], peers: dict[str, list[str]]) -> set[str]:
    """The hosts between parts that no routers join. If one part reaches every host, then none has to forward."""
    routers = tuple(Node(name) for name in network.hosts | network.switches if name not in hosts)
    links = tuple(Link(a.node, b.node) for a, b in network.links if a.node not in hosts and b.node not in hosts)
    part_of = {name: number for number, part in enumerate(Topology("", routers, links).components()) for name in part}
    reached = {name: {part_of[peer] for peer in peers[name]} for name in hosts}
    if not reached or set.intersection(*reached.values()):
        return set()
    return {name for name, parts in reached.items() if len(parts) > 1}


def addresses(network: Description, hosts: set[str], source: Source) -> dict[str, tuple[str, ...]]:
    """The addresses of Mininet's hosts, in the order of their ports, where a lab would not choose the same by itself.

    Mininet gives its nth host 10.0.0.n. So does a lab, provided that the hosts come first and that none is left out.
    """
    given = _given_addresses(network, hosts, source)
    owners: dict[str, str] = {}
    for name, own in given.items():
        for address in own.values():
            if address in owners:
                source.place.fail(f"{quote(owners[address])} and {quote(name)} both have the address {address}")
            owners[address] = name
    after_the_last = itertools.count(len(network.hosts) + len(network.switches) + 1)
    spare = (address for number in after_the_last if (address := str(_MININETS_NETWORK[number])) not in owners)
    moved = []
    for number, (name, own) in enumerate(given.items(), 1):
        if 0 in own:
            continue
        if (usual := str(_MININETS_NETWORK[number])) in owners:
            own[0] = next(spare)
            moved.append(name)
        elif own or source.options.largest_component:
            own[0] = usual
    if moved:
        source.warn(f"hosts whose usual address is given to another get a free one: {some(moved)}")
    return {
        name: tuple(own.get(link) or next(spare) for link in range(max(own, default=-1) + 1))
        for name, own in given.items()
    }


def _given_addresses(network: Description, hosts: set[str], source: Source) -> dict[str, dict[int, str]]:
    """For each host, the addresses that the script gives, by the position of their link."""
    given: dict[str, dict[int, str]] = {}
    subnets, dropped = set(), []
    for name, ends in _interfaces(network).items():
        own = given[name] = {}
        written = [(0, network.hosts[name]), *((link, end.options) for link, (end, _) in enumerate(ends))]
        for link, text in ((link, options["ip"]) for link, options in written if "ip" in options):
            address, _, length = text.partition("/")
            if address in ("0.0.0.0", "0", ""):  # ifconfig's ways to say none
                continue
            origin = source.place.locate(f"the host {name}")
            address = ADDRESS_KEYS[4].type.read(Value(address, origin, "ip"))
            subnets.add(Value(f"{address}/{length or 8}", origin, "ip").parse(IPv4Interface).network)
            if own.setdefault(link if name in hosts else 0, address) != address:
                dropped.append(f"{address} of {name}")
    if len(subnets) > 1:
        source.warn("the subnets of the addresses are ignored, so hosts in different ones can reach each other")
    if dropped:
        source.warn(f"a router has one address, and a host one for each link, so these are left out: {some(dropped)}")
    return given
