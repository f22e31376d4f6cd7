"""The plain data of a topology: nodes, two-way links and demands."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Annotated, Final, Literal, TypeAlias

import msgspec

from emu.errors import InputError
from emu.support.document import Value
from emu.topology.keys import Key, declared_on
from emu.topology.link_settings import Direction
from emu.topology.value_types import Address, Bytes
from router.errors import quote, suggest
from router.link_trace import Trace
from router.wire import MAX_PAYLOAD

LinkState: TypeAlias = Literal["up", "down", "blackhole"]
RouterAction: TypeAlias = Literal["kill", "start", "corrupt"]


def plain(name: str) -> str:
    """A name without the differences that nobody can see: in its spaces, and in how its accents are encoded."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def components(names: Iterable[str], pairs: Iterable[tuple[str, str]]) -> list[set[str]]:
    """The sets of names that the pairs join."""
    group = {name: {name} for name in names}
    for a, b in pairs:
        small, large = sorted((group[a], group[b]), key=len)
        if small is not large:
            large |= small
            group.update(dict.fromkeys(small, large))
    return list({id(members): members for members in group.values()}.values())


class Link(msgspec.Struct, frozen=True):
    """A two-way link between two nodes. `forward` is the direction from `source` to `target`."""

    source: str
    target: str
    forward: Direction = Direction()
    reverse: Direction = Direction()
    state: LinkState = "up"

    def leaving(self, node: str) -> Direction:
        return self.forward if node == self.source else self.reverse

    def other(self, node: str) -> str:
        return self.target if node == self.source else self.source

    def loss_leaving(self, node: str) -> float:
        """The share of packets that the wire loses as things stand."""
        return 1.0 if self.state == "blackhole" else self.leaving(node).loss

    def works(self) -> bool:
        return self.state == "up" and max(self.forward.loss, self.reverse.loss) < 1

    def check(self, place: Value) -> None:
        """Raise `InputError` if some of its settings are impossible together."""
        try:
            self.forward.check()
            self.reverse.check()
        except ValueError as error:
            place.fail(f"between {quote(self.source)} and {quote(self.target)}, {error}")

    def started(self, now_s: float) -> "Link":
        """The link with any trace that has yet to start starting at this time."""
        forward, reverse = (
            msgspec.structs.replace(way, trace_start_s=now_s) if way.trace and way.trace_start_s is None else way
            for way in (self.forward, self.reverse)
        )
        return Link(self.source, self.target, forward, reverse, self.state)


class LinkChange(msgspec.Struct, frozen=True):
    """A fault or new settings for the links between two nodes."""

    source: str
    target: str
    state: LinkState | None = None
    settings: tuple[tuple[str, bool | int | float | Trace | None], ...] = ()
    """New values for fields of `Direction`."""
    one_way: bool = False
    """Whether the settings are for the way from `source` to `target` alone."""
    index: int | None = None
    """One of several parallel links, from 0 in the file's order. None is all of them."""

    def sets(self, *fields: str) -> bool:
        return any(field in fields for field, _ in self.settings)

    def applied_to(self, link: Link) -> Link:
        forward, reverse = (
            link.leaving(node)
            if self.one_way and node != self.source
            else link.leaving(node).changed(dict(self.settings))
            for node in (link.source, link.target)
        )
        return Link(link.source, link.target, forward, reverse, self.state or link.state)


class Node(msgspec.Struct, frozen=True):
    """A router or a host."""

    id: str
    role: Literal["router", "host"] = "router"
    position: tuple[float, float] | None = None
    """x to the east and y to the north."""
    buffer_bytes: Annotated[
        int | None,
        Key(
            "buffer",
            Bytes(MAX_PAYLOAD, 10**10),
            "The bytes that the node's data queues hold together. Only the sim engine has this.",
        ),
    ] = None
    addresses: tuple[str, ...] = ()
    """The user's own. The first of each version of IP is the node's, and any others go to a host's further links."""

    def addresses_of(self, version: int) -> list[str]:
        return [address for address in self.addresses if (":" in address) == (version == 6)]


BUFFER: Final = declared_on(Node, Key)["buffer"]
ADDRESS_KEYS: Final = {
    4: Key("address", Address((4,)), "Its IPv4 address, in place of the lab's choice."),
    6: Key("address6", Address((6,)), "Its IPv6 address, in place of the lab's choice."),
}


class Demand(msgspec.Struct, frozen=True):
    """Traffic that comes with a network, one way."""

    source: str
    target: str
    rate_bps: float


class Topology(msgspec.Struct, frozen=True):
    """A network of nodes and links, with any demands that came with it."""

    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    algorithm: str | None = None
    description: str = ""
    warnings: tuple[str, ...] = ()
    geographic: bool = False
    """Whether positions are longitudes and latitudes, in degrees."""
    demands: tuple[Demand, ...] = ()

    def routers(self) -> list[str]:
        return [node.id for node in self.nodes if node.role == "router"]

    def further_links(self) -> set[int]:
        """The positions of hosts' links after their first. Only traffic for their own addresses takes them."""
        hosts, seen, found = {node.id for node in self.nodes if node.role == "host"}, set[str](), set[int]()
        for index, link in enumerate(self.links if hosts else ()):
            for host in hosts.intersection((link.source, link.target)):
                if host in seen:
                    found.add(index)
                seen.add(host)
        return found

    def links_for_flows(self, links: Sequence[Link] | None = None) -> list[Link]:
        """The links that a plain flow can take, as they are in the file or else in `links`. No host forwards."""
        further = self.further_links()
        return [link for index, link in enumerate(self.links if links is None else links) if index not in further]

    def why_ipv6(self) -> str | None:
        """Name the first setting that needs IPv6, if there is one."""
        return next((f"the IPv6 address of {quote(node.id)}" for node in self.nodes if node.addresses_of(6)), None)

    def why_sim_only(self) -> str | None:
        """Name the first setting that a lab cannot follow, if there is one."""
        for node in self.nodes:
            if node.buffer_bytes:
                return f'the node {quote(node.id)} has a "{BUFFER.name}", which only the sim engine has'
        return None

    def components(self, links: Iterable[Link] | None = None) -> list[set[str]]:
        """The sets of nodes that are joined by the given links, or by all."""
        pairs = ((link.source, link.target) for link in (self.links if links is None else links))
        return components((node.id for node in self.nodes), pairs)

    def require_node(self, name: str) -> Node:
        for node in self.nodes:
            if node.id == name:
                return node
        if len(alike := [node for node in self.nodes if plain(node.id) == plain(name)]) == 1:
            return alike[0]
        raise InputError(f"no node {quote(name)}. {suggest(name, (node.id for node in self.nodes))}")

    def require_router(self, name: str) -> str:
        if (node := self.require_node(name)).role != "router":
            raise InputError(f"{quote(name)} is a host, and runs no router")
        return node.id

    def select(self, change: LinkChange) -> list[int]:
        """The positions in `links` that a change is about."""
        a, b = self.require_node(change.source).id, self.require_node(change.target).id
        found = [index for index, link in enumerate(self.links) if {link.source, link.target} == {a, b}]
        if not found:
            neighbours = dict.fromkeys(link.other(a) for link in self.links if a in (link.source, link.target))
            raise InputError(f"no link between {quote(a)} and {quote(b)}. {suggest(b, neighbours)}")
        if change.index is None:
            return found
        if not 0 <= change.index < len(found):
            raise InputError(f"the links between {quote(a)} and {quote(b)} have indexes 0 to {len(found) - 1}")
        return [found[change.index]]
