"""Reads and writes the project's own topology format, which has the shape of NetworkX's node-link JSON."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Final

from emu.support.document import Value
from emu.topology import limits, units
from emu.topology.link_settings import SETTINGS, Direction, read_settings, write_settings
from emu.topology.model import ADDRESS_KEYS, BUFFER, Demand, Link, Node, Topology, plain
from emu.topology.value_types import Address
from router.algorithms import registry
from router.errors import quote, suggest

FORMAT: Final = 1

NODE_KEYS: Final = ("id", "role", "position", BUFFER.name, "address", "address6", "addresses")
LINK_KEYS: Final = ("source", "target", "reverse", *SETTINGS)
DEMAND_KEYS: Final = ("source", "target", "rate")
KEYS: Final = (
    "$schema",
    "format",
    "name",
    "description",
    "defaults",
    "geographic",
    "nodes",
    "links",
    "demands",
    "algorithm",
)


def check_format(fields: Mapping[str, Value], newest: int) -> None:
    if "format" in fields and fields["format"].whole(1) > newest:
        fields["format"].fail(f"this release reads formats up to {newest}. Upgrade antrouter.")


def read_algorithm(value: Value) -> str:
    text = value.text()
    return value.parse(lambda _: registry.parse(text).text)


def read(document: Value, default_name: str) -> Topology:
    if document.has("format"):  # first, since a later format may have keys that are unknown here
        check_format(document.fields(["format"], ignored=set()), FORMAT)
    top = document.fields(KEYS, ["links"])
    defaults = Direction().changed(read_settings(top["defaults"].fields(SETTINGS) if "defaults" in top else {}))
    geographic = "geographic" in top and top["geographic"].flag()
    nodes = _Nodes(listed="nodes" in top)
    for value in _listed(top, "nodes"):
        nodes.add(_read_node(value, geographic), value)
    links = [_read_link(value, defaults, nodes) for value in _listed(top, "links")]
    _check_nodes(document, nodes.found, links)
    check_addresses(nodes.found.values(), links)
    warnings = [] if nodes.listed else look_alikes(list(nodes.found))
    nodes.listed = True
    return Topology(
        name=top["name"].name() if "name" in top else default_name,
        nodes=tuple(node for node, _ in nodes.found.values()),
        links=tuple(links),
        algorithm=read_algorithm(top["algorithm"]) if "algorithm" in top else None,
        description=top["description"].text() if "description" in top else "",
        warnings=tuple(map(document.locate, warnings)),
        geographic=geographic,
        demands=tuple(_read_demand(value, nodes) for value in _listed(top, "demands")),
    )


def look_alikes(names: list[str]) -> list[str]:
    """Warn of names that differ only in case or spaces. Where links alone name nodes, a typo makes a new one."""
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(plain(name).casefold(), name)) != name:
            return [f"{quote(other)} and {quote(name)} are two nodes. If they are one, spell them alike."]
    return []


class _Nodes:
    """The nodes that the file lists, or else those that its links name, each with its place in the file."""

    def __init__(self, listed: bool) -> None:
        self.listed = listed
        self.found: dict[str, tuple[Node, Value]] = {}
        self._by_look: dict[str, str] = {}

    def add(self, node: Node, value: Value) -> None:
        if node.id in self.found:
            value.fail(f"the node {quote(node.id)} is already {self.found[node.id][1].path}")
        self.found[node.id] = (node, value)
        self._by_look.setdefault(plain(node.id), node.id)
        limits.check("nodes", len(self.found), value)

    def named(self, end: Value) -> str:
        if (name := end.name()) in self.found:
            return name
        if self.listed:
            return self._by_look.get(plain(name)) or end.fail(f"no node {quote(name)}. {suggest(name, self.found)}")
        self.add(Node(name), end)
        return name


def _listed(top: Mapping[str, Value], key: str) -> Iterator[Value]:
    if key in top:
        if isinstance(items := top[key].raw, list):
            limits.check(key, len(items), top[key])
        yield from top[key].items()


def _read_node(value: Value, geographic: bool) -> Node:
    fields = value.fields(NODE_KEYS, ["id"]) if isinstance(value.raw, Mapping) else {"id": value}
    is_host = "role" in fields and fields["role"].one_of("role", ("router", "host")) == "host"
    position = _read_position(fields["position"], geographic) if "position" in fields else None
    buffer_bytes, addresses = BUFFER.read(fields), read_addresses(fields)
    return Node(fields["id"].name(), "host" if is_host else "router", position, buffer_bytes, addresses)


def read_addresses(fields: Mapping[str, Value]) -> tuple[str, ...]:
    """A node's own addresses, those of IPv4 first."""
    single = tuple(key.read(fields) for key in ADDRESS_KEYS.values() if key.name in fields)
    if "addresses" not in fields:
        return single
    listed = sorted(map(Address((4, 6)).read, fields["addresses"].items()), key=lambda address: ":" in address)
    if single:
        fields["addresses"].fail('list all of the addresses here, without "address" or "address6"')
    return tuple(listed)


def check_addresses(nodes: Iterable[tuple[Node, Value]], links: Iterable[Link]) -> None:
    """Refuse an address that is given twice, or that a node has no link for. Each node comes with its place."""
    owners: dict[str, str] = {}
    degree = Counter(name for link in links for name in (link.source, link.target))
    for node, value in nodes:
        for address in node.addresses:
            if address in owners:
                value.fail(f"{address} is already an address of {quote(owners[address])}. Choose another.")
            owners[address] = node.id
        most = degree[node.id] if node.role == "host" else 1
        for version in ADDRESS_KEYS if node.addresses else ():
            if (count := len(node.addresses_of(version))) > most:
                rule = "A router has one." if node.role == "router" else f"A host has one for each link, so {most}."
                value.fail(f"{quote(node.id)} has {count} IPv{version} addresses. {rule}")


def _read_position(value: Value, geographic: bool) -> tuple[float, float]:
    if len(numbers := [float(item.number()) for item in value.items()]) != 2:
        value.fail("expected two numbers, as in [x, y]")
    if geographic and (abs(numbers[0]) > 360 or abs(numbers[1]) > 90):
        value.fail("this is not on the globe. Write [longitude, latitude], in degrees.")
    return numbers[0], numbers[1]


def _read_link(value: Value, defaults: Direction, nodes: _Nodes) -> Link:
    fields = value.fields(LINK_KEYS, ("source", "target"))
    source, target = nodes.named(fields["source"]), nodes.named(fields["target"])
    if source == target:
        value.fail(f"the link joins {quote(source)} to itself")
    forward = defaults.changed(read_settings(fields))
    back = read_settings(fields["reverse"].fields(SETTINGS)) if "reverse" in fields else {}
    link = Link(source, target, forward, forward.changed(back))
    link.check(value)
    return link


def _read_demand(value: Value, nodes: _Nodes) -> Demand:
    fields = value.fields(DEMAND_KEYS, DEMAND_KEYS)
    source, target = nodes.named(fields["source"]), nodes.named(fields["target"])
    if source == target:
        value.fail("the source and the target are the same node")
    return Demand(source, target, fields["rate"].parse(units.parse_any_rate))


def _check_nodes(document: Value, nodes: dict[str, tuple[Node, Value]], links: list[Link]) -> None:
    if not nodes:
        document.fail("the topology has no links and no nodes")
    degree = Counter(name for link in links for name in (link.source, link.target))
    for name, (node, value) in nodes.items():
        if node.role == "host" and not 1 <= degree[name] <= limits.MOST_HOST_LINKS:
            rule = f"A host has from 1 to {limits.MOST_HOST_LINKS}, each to a router."
            value.fail(f"the host {quote(name)} has {degree[name]} links. {rule}")
    for link in links:
        if nodes[link.source][0].role == nodes[link.target][0].role == "host":
            cause = f"{quote(link.source)} is linked to the host {quote(link.target)}, not a router"
            nodes[link.source][1].fail(
                f'{cause}. Make one of them a router, which can run programs too: leave out its "role".'
            )


def write(topology: Topology) -> dict[str, Any]:
    """The document that `read` turns back into this topology."""
    common = Counter(link.forward for link in topology.links).most_common(1)
    defaults = common[0][0] if common else Direction()
    links = []
    for link in topology.links:
        back = write_settings(link.reverse, link.forward)
        ends = {"source": link.source, "target": link.target}
        links.append(ends | write_settings(link.forward, defaults) | ({"reverse": back} if back else {}))
    document = {
        "format": FORMAT,
        "name": topology.name,
        "description": topology.description or None,
        "defaults": write_settings(defaults),
        "geographic": topology.geographic or None,
        "nodes": [_write_node(node) for node in topology.nodes],
        "links": links,
        "demands": [write_demand(demand) for demand in topology.demands] or None,
        "algorithm": topology.algorithm,
    }
    return {key: value for key, value in document.items() if value is not None}


def write_demand(demand: Demand) -> dict[str, str]:
    return {"source": demand.source, "target": demand.target, "rate": units.exact_rate(demand.rate_bps)}


def _write_node(node: Node) -> str | dict[str, Any]:
    role: dict[str, Any] = {"role": node.role} if node.role != "router" else {}
    position = {"position": list(node.position)} if node.position else {}
    buffer = {BUFFER.name: node.buffer_bytes} if node.buffer_bytes else {}
    keys = role | position | buffer | write_addresses(node)
    return {"id": node.id, **keys} if keys else node.id


def write_addresses(node: Node) -> dict[str, Any]:
    own = {key.name: found for version, key in ADDRESS_KEYS.items() if (found := node.addresses_of(version))}
    if len(node.addresses) > len(own):
        return {"addresses": list(node.addresses)}
    return {name: address for name, (address,) in own.items()}


def dumps(document: Mapping[str, Any]) -> str:
    """JSON with a link on each line, as a person would lay it out."""

    def member(key: str, value: Any) -> str:
        if not isinstance(value, list) or not any(isinstance(item, dict) for item in value):
            return f'  "{key}": {json.dumps(value, ensure_ascii=False)}'
        return f'  "{key}": [\n' + ",\n".join(f"    {json.dumps(item, ensure_ascii=False)}" for item in value) + "\n  ]"

    return "{\n" + ",\n".join(member(key, value) for key, value in document.items()) + "\n}\n"
