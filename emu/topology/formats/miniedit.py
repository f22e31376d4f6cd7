"""Reads what MiniEdit saves. Switches become routers; controllers and commands are left out."""

from collections.abc import Mapping

from emu.support.document import Value, fold, to_number
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft, DraftNode
from emu.topology.reading.source import Source

_KINDS = {"hosts": "h", "switches": "s"}
_NODE_SETTINGS = ("cpu", "cores", "vlanInterfaces", "externalInterfaces", "startCommand")


def recognises(document: Value) -> bool:
    listed = (value.raw for value in map(document.get, _KINDS))
    drawn = any(isinstance(raw, list) and raw and Value(raw[0]).has("opts", "number") for raw in listed)
    return drawn or (document.has("application") and document.has(*_KINDS))


def read(source: Source) -> Draft:
    draft, document = Draft(source, geographic=False, missing_rate="unlimited"), source.document
    for kind, prefix in _KINDS.items():
        for node in document.get(kind).items() if document.has(kind) else ():
            name = node.get("opts").get("hostname")
            if name.raw is None:  # the first version had only numbers
                name = Value(prefix + node.get("number").name(), node.origin, node.path)
            x, y = to_number(node.get("x").raw), to_number(node.get("y").raw)
            position = None if x is None or y is None else (float(x), 0.0 - y)  # its y runs down the screen
            draft.add_node(name, DraftNode(position=position, is_host=kind == "hosts"))
            draft.ignore(f"node {key}" for key in _NODE_SETTINGS if node.get("opts").get(fold(key)).raw)
    rows = []
    for link in document.get("links").items() if document.has("links") else ():
        ends, options = link.fields(("src", "dest"), ("src", "dest"), set()), link.get("opts").raw
        rows.append(Row(link, ends["src"].name(), ends["dest"].name(), options if isinstance(options, Mapping) else {}))
    add_mininet_links(draft, rows)
    return draft


def add_mininet_links(draft: Draft, rows: list[Row]) -> None:
    """Mininet hands a bare delay to tc, which reads microseconds. People who type one mean milliseconds."""
    if any(isinstance(delay := row.attributes.get("delay"), str) and to_number(delay) for row in rows):
        draft.source.guess("delays without a unit are read as ms", "delay_unit")
    attributes.add_links(draft, rows)
