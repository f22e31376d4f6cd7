"""Reads GraphML from the Topology Zoo, NetworkX, yEd and others, and writes it.

NetworkX's reader loses the order of links, which numbers our interfaces, and expands entities.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Final

from emu.errors import InputError
from emu.support.document import Value, fold
from emu.topology import native
from emu.topology.formats import nodelink, shadow, zoo
from emu.topology.link_settings import BASIC, SETTINGS, Direction
from emu.topology.model import BUFFER, Topology
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft
from emu.topology.reading.source import Source
from router import textfile
from router.errors import printable, quote

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_COLUMNS: Final = {each.column: each.type.graphml_type for each in SETTINGS.values()}
_KEYS: Final = {
    "graph": {
        "name": "string",
        "description": "string",
        "algorithm": "string",
        "geographic": "boolean",
        "demands": "string",
    },
    "node": {"role": "string", **dict.fromkeys(("x", "y", "Longitude", "Latitude"), "double"), BUFFER.field: "long"},
    "edge": _COLUMNS | {f"reverse_{name}": kind for name, kind in _COLUMNS.items()},
}
_EDGE_ATTRIBUTES: Final = {"id", "source", "target", "directed", "sourceport", "targetport", "label"}
_NOT_XML: Final = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ESCAPES: Final = {ord(c): f"&#{ord(c)};" for c in "\t\n\r"} | {38: "&amp;", 60: "&lt;", 62: "&gt;", 34: "&quot;"}


def read(source: Source, root: "Element") -> Draft:
    graph, *others = root.findall("graph") or source.place.fail("the file has no graph")
    if others or graph.find("hyperedge") is not None:
        source.warn("only the first graph is read, without its hyperedges")
    names = {
        key.get("id"): key.get("attr.name") or key.get("id", "")
        for key in root.findall("key")
        if not key.get("yfiles.type")
    }
    declared = {key.get("id") for key in root.findall("key")}
    defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
    for key in root.findall("key"):
        for kind, found in defaults.items():
            if key.get("for", "all") in (kind, "all") and key.get("id") in names and (text := key.findtext("default")):
                found[names[key.get("id")]] = text

    def data(element: "Element") -> dict[str, str]:
        own = {names[item.get("key")]: item.text or "" for item in element.findall("data") if item.get("key") in names}
        return defaults[element.tag] | own

    def attribute(element: "Element", name: str, number: int) -> Value:
        value = Value(element.get(name), source.document.origin, f"{element.tag} {number}")
        return value if value.raw is not None else value.fail(f"it has no {name}")

    edges = list(graph.iter("edge"))
    directed = "true" if fold(graph.get("edgedefault")) == "directed" else "false"
    draft = Draft(
        source, directed=bool(edges) and all(fold(edge.get("directed", directed)) == "true" for edge in edges)
    )
    linked = {edge.get(end) for edge in edges for end in ("source", "target")}
    nodes = {}
    for number, node in enumerate(graph.iter("node"), 1):
        if node.find("graph") is None or node.get("id") in linked:  # a group is only a frame around other nodes
            nodes[node.get("id", "")] = found_on_node = data(node)
            attributes.add_node(draft, attribute(node, "id", number), _drawing(node) | found_on_node)
    rows = []
    for number, edge in enumerate(edges, 1):
        start, end = attribute(edge, "source", number), attribute(edge, "target", number)
        label = edge.findtext("data//edgelabel")  # yEd's
        rows.append(Row(start, start.name(), end.name(), ({"label": label} if label else {}) | data(edge)))
        draft.ignore(name for name in edge.attrib if name not in _EDGE_ATTRIBUTES)
        draft.ignore(item.get("key", "") for item in edge.findall("data") if item.get("key") not in declared)
    draft.ignore(f"graph {key}" for key in data(graph) if attributes.concerns_links(key))
    zoo.add_links(draft, shadow.translate(draft, nodes, rows))
    about = {fold(key): Value(text, source.document.origin, key) for key, text in data(graph).items() if text}
    if "demands" in about and (listed := about["demands"].text()).startswith("[{"):
        about["demands"] = Value(
            textfile.parse_json(listed, printable(source.document.origin)), source.document.origin, "demands"
        )
    nodelink.read_graph(draft, about if "geographic" in about else {key: about[key] for key in about.keys() & {"name"}})
    return draft


def _drawing(node: "Element") -> dict[str, object]:
    """What yEd keeps. Its y runs down the screen."""
    found: dict[str, object] = {}
    if (label := node.find("data//nodelabel")) is not None:
        found["label"] = label.text
    if (box := node.find("data//geometry")) is not None:
        y = box.get("y", "")
        found["pos"] = [box.get("x"), y[1:] if y.startswith("-") else f"-{y}"]
    return found


def dumps(topology: Topology) -> str:
    """All of the topology, under names that carry their units. GraphML has no place for demands, so they are JSON."""
    if topology.further_links() or any(node.addresses for node in topology.nodes):
        raise InputError("GraphML would lose the nodes' addresses, or hosts' further links. Convert to JSON instead.")
    return "\n".join(_lines(topology)) + "\n"


def _lines(topology: Topology) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for kind, keys in _KEYS.items():
        yield from (f'  <key id="{key}" for="{kind}" attr.name="{key}" attr.type="{keys[key]}"/>' for key in keys)
    about = {
        "name": topology.name,
        "description": topology.description,
        "algorithm": topology.algorithm or "",
        "geographic": str(topology.geographic).lower(),
        "demands": json.dumps([native.write_demand(demand) for demand in topology.demands]) if topology.demands else "",
    }
    yield '  <graph edgedefault="undirected">'
    yield f"    {_data(about)}"
    axes = ("Longitude", "Latitude") if topology.geographic else ("x", "y")
    for node in topology.nodes:
        place = dict(zip(axes, map(repr, node.position or ()), strict=False))
        buffer = {BUFFER.field: str(node.buffer_bytes or "")}
        yield f'    <node id="{_escape(node.id)}">{_data({"role": node.role} | place | buffer)}</node>'
    for link in topology.links:
        forward = _settings(link.forward, Direction(), BASIC)
        back = {f"reverse_{key}": text for key, text in _settings(link.reverse, link.forward).items()}
        ends = f'source="{_escape(link.source)}" target="{_escape(link.target)}"'
        yield f"    <edge {ends}>{_data(forward | back)}</edge>"
    yield "  </graph>"
    yield "</graphml>"


def _settings(way: Direction, base: Direction, always: tuple[str, ...] = ()) -> dict[str, str]:
    written = (each for name, each in SETTINGS.items() if name in always or each.of(way) != each.of(base))
    return {setting.column: setting.type.bare_text(setting.of(way)) for setting in written}


def _data(values: Mapping[str, str]) -> str:
    return "".join(f'<data key="{key}">{_escape(text)}</data>' for key, text in values.items() if text)


def _escape(text: str) -> str:
    if _NOT_XML.search(text):
        raise InputError(f"{quote(text)} has a character that XML cannot hold. Convert to JSON instead.")
    return text.translate(_ESCAPES)
