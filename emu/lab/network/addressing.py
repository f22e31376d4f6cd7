"""Gives a lab's nodes their addresses, routes and names, in IPv4 and IPv6. It makes commands and files' contents.

IPv6 sends nothing by itself here. No interface has a link-local address, so none solicits routers. Those with an
address have ARP off, so they join no multicast group and skip duplicate address detection.

A host with several links has a routing table for each, which a rule selects by the packet's source address.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Final

from emu.topology.plan import End, NodePlan, Plan

TCP_CONGESTION: Final = "cubic"
"""Set on the lab's routes, so that results do not depend on the machine's default."""

_RESOLVER_SETTINGS: Final = Path("/etc/gai.conf")
_PREFER_IPV4: Final = "precedence ::ffff:0:0/96 100\n"
"""Makes getaddrinfo list IPv4 first, or a client that tries only one address would miss a server on 0.0.0.0."""
_GATEWAY6: Final = "fe80::1"  # like the gateway's MAC address, it belongs to no interface
_FIRST_TABLE: Final = 101
_MOST_SUBFLOWS: Final = 8  # Linux allows no more


def etc_files(plan: Plan) -> dict[Path, str]:
    """The files that the nodes see in place of the machine's."""
    resolver = {_RESOLVER_SETTINGS: _PREFER_IPV4} if 6 in plan.versions and _RESOLVER_SETTINGS.exists() else {}
    return {Path("/etc/hosts"): _hosts_file(plan)} | resolver


def _hosts_file(plan: Plan) -> str:
    """A host's name stands for its first link. If it has several, eth1.NAME and so on stand for each."""
    lines = ["127.0.0.1 localhost", "::1 localhost"]
    for node in plan.nodes.values():
        for addresses in node.addresses.values():
            for index, address in enumerate(addresses):
                names = [node.hostname] if index == 0 else []
                names += [f"{node.ends[index].interface}.{node.hostname}"] if node.is_multihomed else []
                lines.append(" ".join([str(address), *names]))
    return "\n".join(lines) + "\n"


def ipv6_sysctls(plan: Plan, hop_limit: int) -> dict[str, int]:
    """The settings for a new namespace. They hold even where the machine's own have IPv6 off."""
    if 6 not in plan.versions:
        return {"ipv6/conf/default/disable_ipv6": 1} if Path("/proc/sys/net/ipv6").exists() else {}
    return {
        "ipv6/conf/default/addr_gen_mode": 1,
        "ipv6/conf/default/keep_addr_on_down": 1,
        "ipv6/conf/default/hop_limit": hop_limit,
        "ipv6/conf/all/forwarding": 0,
        "ipv6/conf/all/disable_ipv6": 0,
        "ipv6/icmp/ratelimit": 10,
    }


def on_own_device(plan: Plan, node: NodePlan, device: str, table: int | str = "main") -> Iterator[str]:
    """The commands that give a router its addresses, and route all the others into its own device."""
    for version, (address,) in node.addresses.items():
        yield _add_address(str(address), device)
        for network in plan.networks[version]:
            yield f"route add {network} dev {device} src {address} congctl {TCP_CONGESTION} table {table}"


def on_host(plan: Plan, end: End) -> Iterator[str]:
    """The commands that give one of a host's interfaces its addresses. These last while the link is down."""
    if 6 in plan.versions:
        yield f"link set {end.interface} arp off"
    yield from (_add_address(address, end.interface) for address in plan.addresses_at(end).values())


def source_rules(host: NodePlan, version: int) -> Iterator[str]:
    """The commands that keep each of a host's addresses to its own link, even while that is down."""
    for table, address in enumerate(host.addresses[version], _FIRST_TABLE):
        yield f"rule add from {address} lookup {table} priority 100"
        yield f"rule add from {address} unreachable priority 101"


def for_mptcp(plan: Plan, node: NodePlan) -> Iterator[str]:
    """The commands that make a host announce its further addresses in Multipath TCP, and any node accept them."""
    if plan.has_multihomed_hosts and Path("/proc/sys/net/mptcp").exists():
        yield f"mptcp limits set subflows {_MOST_SUBFLOWS} add_addr_accepted {_MOST_SUBFLOWS}"
        for end in node.ends[1:] if node.is_multihomed else ():
            for address in plan.addresses_at(end).values():
                yield f"mptcp endpoint add {address} signal"


def through_link(plan: Plan, end: End, gateway_mac: str) -> Iterator[str]:
    """The commands that route a host's packets to the router on one of its links, which must be up."""
    node = plan.nodes[end.node]
    index, device = node.ends.index(end), f"dev {end.interface}"
    for version in plan.versions:
        gateway = _GATEWAY6 if version == 6 else plan.nodes[end.peer].address
        way = f"via {gateway} {device} {'' if version == 6 else 'onlink '}congctl {TCP_CONGESTION}"
        yield f"neighbour replace {gateway} lladdr {gateway_mac} {device} nud permanent"
        if not node.is_multihomed:
            yield from (f"route replace {network} {way}" for network in plan.networks[version])
            continue
        for network in plan.networks[version]:
            yield f"route replace {network} {way} table {_FIRST_TABLE + index}"
            yield f"route replace {network} {way} metric {10 + index}"
        for far in _reached_by(plan, node, index):
            yield f"route replace {far[version]} {way} metric 1"


def _reached_by(plan: Plan, host: NodePlan, index: int) -> Iterator[dict[int, str]]:
    """The addresses for which a socket that is not bound takes a host's further link, and not its first.

    Those are other hosts' addresses on their link of the same number, so that two hosts pair their links off, and any
    that no earlier link leads to.
    """
    parts = [plan.parts[end.peer] for end in host.ends]
    for node in plan.nodes.values() if index else ():
        routers = [node.name] if node.is_router else [end.peer for end in node.ends]
        for number, router in enumerate(routers if node is not host else ()):
            leading = [link for link, part in enumerate(parts) if part == plan.parts[router]]
            if leading and index == (number if number in leading else leading[0]):
                yield {version: str(addresses[number]) for version, addresses in node.addresses.items()}


def _add_address(address: str, device: str) -> str:
    if ":" not in address:
        return f"address add {address}/32 dev {device}"
    # Without a file for the resolver's settings, a deprecated address is the way to make it prefer IPv4.
    lifetime = "" if _RESOLVER_SETTINGS.exists() else " preferred_lft 0"
    return f"address add {address}/128 dev {device} nodad noprefixroute{lifetime}"
