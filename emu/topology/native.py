"""The project's own topology format, which has the shape of NetworkX's node-link JSON."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Final

import msgspec

from emu.document import Value
from emu.topology import units
from emu.topology.model import Direction, Link, Node, Topology
from router.algorithms import registry
from router.errors import quote, suggest

FORMAT: Final = 1
MAX_NODES: Final = 60_000

SETTINGS: Final[dict[str, tuple[str, Callable[[object], float | None]]]] = {
    "bandwidth": ("rate_bps", units.parse_bandwidth),
    "delay": ("delay_s", units.parse_delay),
    "queue": ("queue_packets", units.parse_queue),
    "loss": ("loss", units.parse_loss),
    "cost": ("cost", units.parse_cost),
}
"""Each link setting's key, with its field of `Direction` and its parser."""

_NETWORKX_KEYS: Final = ("directed", "multigraph", "graph")
_NODE_KEYS: Final = ("id", "role", "position")
_TOP_KEYS: Final = ("format", "name", "description", "defaults", "geographic", "nodes", "links", "algorithm")


def read_settings(fields: Mapping[str, Value]) -> dict[str, Any]:
    """The link settings among an object's members, as fields of `Direction`."""
    return {name: fields[key].parse(parser) for key, (name, parser) in SETTINGS.items() if key in fields}


def check_format(fields: Mapping[str, Value], newest: int) -> None:
    if "format" in fields and fields["format"].whole(1) > newest:
        fields["format"].fail(f"this release reads formats up to {newest}. Upgrade antrouter.")


def read_algorithm(value: Value) -> str:
    text = value.text()
    return value.parse(lambda _: registry.parse(text).text)


def read(document: Value, default_name: str) -> Topology:
    keys = document.raw if isinstance(document.raw, Mapping) else {}
    if "format" in keys:  # first, since a later format may have keys that are unknown here
        check_format(document.fields(["format"], ignored=set()), FORMAT)
    from_networkx = any(key in keys for key in _NETWORKX_KEYS)
    ignored: set[str] | None = set() if from_networkx else None
    links_key = "edges" if from_networkx and "edges" in keys and "links" not in keys else "links"
    top = document.fields((*_TOP_KEYS, links_key, *_NETWORKX_KEYS), [links_key], ignored)

    defaults = Direction(**read_settings(top["defaults"].fields(SETTINGS, (), ignored) if "defaults" in top else {}))
    nodes = _read_nodes(top["nodes"], ignored) if "nodes" in top else {}
    links = [_read_link(value, defaults, nodes, "nodes" in top, ignored) for value in top[links_key].items()]
    if "directed" in top and top["directed"].flag():
        links = _pair_directions(links)
    _check_nodes(document, nodes, links)

    topology = Topology(
        name=top["name"].name() if "name" in top else default_name,
        nodes=tuple(node for node, _ in nodes.values()),
        links=tuple(links),
        algorithm=read_algorithm(top["algorithm"]) if "algorithm" in top else None,
        description=top["description"].text() if "description" in top else "",
        geographic="geographic" in top and top["geographic"].flag(),
    )
    warnings = []
    if unknown := sorted((ignored or set()) - {"key"}):
        warnings.append(f"these keys mean nothing here and are ignored: {', '.join(map(quote, unknown))}")
    if (count := len(topology.components())) > 1:
        warnings.append(f"the network is in {count} parts that cannot reach each other")
    return msgspec.structs.replace(topology, warnings=tuple(map(document.locate, warnings)))


def _read_nodes(listing: Value, ignored: set[str] | None) -> dict[str, tuple[Node, Value]]:
    nodes: dict[str, tuple[Node, Value]] = {}
    for value in listing.items():
        fields = value.fields(_NODE_KEYS, ["id"], ignored) if isinstance(value.raw, Mapping) else {"id": value}
        is_host = "role" in fields and fields["role"].one_of("role", ("router", "host")) == "host"
        position = _read_position(fields["position"]) if "position" in fields else None
        node = Node(fields["id"].name(), "host" if is_host else "router", position)
        if node.id in nodes:
            value.fail(f"the node {quote(node.id)} is already {nodes[node.id][1].path}")
        nodes[node.id] = (node, value)
    return nodes


def _read_position(value: Value) -> tuple[float, float]:
    numbers = [float(item.number()) for item in value.items()]
    return (numbers[0], numbers[1]) if len(numbers) == 2 else value.fail("expected two numbers, as in [x, y]")


def _read_link(
    value: Value, defaults: Direction, nodes: dict[str, tuple[Node, Value]], listed: bool, ignored: set[str] | None
) -> Link:
    fields = value.fields(("source", "target", "reverse", *SETTINGS), ("source", "target"), ignored)
    source, target = fields["source"].name(), fields["target"].name()
    for name, end in ((source, fields["source"]), (target, fields["target"])):
        if name not in nodes:
            if listed:
                end.fail(f"no node {quote(name)}. {suggest(name, nodes)}")
            nodes[name] = (Node(name), end)
    if source == target:
        value.fail(f"the link joins {quote(source)} to itself")
    forward = msgspec.structs.replace(defaults, **read_settings(fields))
    back = read_settings(fields["reverse"].fields(SETTINGS, (), ignored)) if "reverse" in fields else {}
    return Link(source, target, forward, msgspec.structs.replace(forward, **back))


def _pair_directions(arcs: list[Link]) -> list[Link]:
    """In a directed graph an arc and its opposite are one link. An arc without one is two-way all the same."""
    links: list[Link] = []
    unpaired: dict[tuple[str, str], list[int]] = {}
    for arc in arcs:
        if waiting := unpaired.get((arc.target, arc.source)):
            index = waiting.pop(0)
            links[index] = msgspec.structs.replace(links[index], reverse=arc.forward)
        else:
            unpaired.setdefault((arc.source, arc.target), []).append(len(links))
            links.append(arc)
    return links


def _check_nodes(document: Value, nodes: dict[str, tuple[Node, Value]], links: list[Link]) -> None:
    if not nodes:
        document.fail("the topology has no links and no nodes")
    if len(nodes) > MAX_NODES:
        document.fail(f"the topology has {len(nodes)} nodes, and the most is {MAX_NODES}")
    degree = Counter(name for link in links for name in (link.source, link.target))
    for name, (node, value) in nodes.items():
        if node.role == "host" and degree[name] != 1:
            value.fail(f"the host {quote(name)} has {degree[name]} links. A host has one, to a router.")
    for link in links:
        if nodes[link.source][0].role == nodes[link.target][0].role == "host":
            nodes[link.source][1].fail(f"{quote(link.source)} is linked to the host {quote(link.target)}, not a router")


def write(topology: Topology) -> dict[str, Any]:
    """The document that `read` turns back into this topology."""

    def settings(direction: Direction, base: Direction | None = None) -> dict[str, Any]:
        values = {
            "bandwidth": units.format_rate(direction.rate_bps),
            "delay": units.format_delay(direction.delay_s),
            "queue": direction.queue_packets,
            "loss": round(direction.loss * 100, 12),
            "cost": direction.cost,
        }
        return values if base is None else {k: v for k, v in values.items() if v != settings(base)[k]}

    common = Counter(link.forward for link in topology.links).most_common(1)
    defaults = common[0][0] if common else Direction()
    links = []
    for link in topology.links:
        back = settings(link.reverse, link.forward)
        ends = {"source": link.source, "target": link.target}
        links.append(ends | settings(link.forward, defaults) | ({"reverse": back} if back else {}))
    document = {
        "format": FORMAT,
        "name": topology.name,
        "description": topology.description or None,
        "defaults": settings(defaults),
        "geographic": topology.geographic or None,
        "nodes": [_write_node(node) for node in topology.nodes],
        "links": links,
        "algorithm": topology.algorithm,
    }
    return {key: value for key, value in document.items() if value is not None}


def _write_node(node: Node) -> str | dict[str, Any]:
    role = {"role": node.role} if node.role != "router" else {}
    position = {"position": list(node.position)} if node.position else {}
    return {"id": node.id, **role, **position} if role or position else node.id


def dumps(document: Mapping[str, Any]) -> str:
    """JSON with a link on each line, as a person would lay it out."""

    def member(key: str, value: Any) -> str:
        if key != "links":
            return f'  "{key}": {json.dumps(value, ensure_ascii=False)}'
        return '  "links": [\n' + ",\n".join(f"    {json.dumps(link, ensure_ascii=False)}" for link in value) + "\n  ]"

    return "{\n" + ",\n".join(member(key, value) for key, value in document.items()) + "\n}\n"
