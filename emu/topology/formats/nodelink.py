"""Reads node-link JSON as NetworkX writes it, from 1.x on, and TopoHub's dialect of it."""

import itertools
import json
from collections.abc import Mapping
from typing import Any

from emu.support.document import SYNONYMS, Value, fold, to_number
from emu.topology import limits, native, units
from emu.topology.link_settings import BASIC, SETTINGS
from emu.topology.model import Demand
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft
from emu.topology.reading.source import Source

_MARKS = ("directed", "multigraph", "graph")


def recognises(document: Value) -> bool:
    return document.has(*_MARKS)


def read(source: Source) -> Draft:
    native.check_format(source.document.fields(["format"], ignored=set()), native.FORMAT)
    ignored: set[str] = set()
    top = source.document.fields((*native.KEYS, *_MARKS), ["links"], ignored)
    draft = Draft(source, directed="directed" in top and top["directed"].flag(), use_labels=source.syntax == "topohub")
    ids = []
    for index, value in enumerate(top["nodes"].items() if "nodes" in top else ()):
        found = _members(value) if isinstance(value.raw, Mapping) else {"id": value.raw}
        folded = {fold(key): raw for key, raw in found.items()}
        ids.append(folded.get("id", folded.get("name", index)))
        attributes.add_node(draft, _id(ids[-1], value), found)
        unknown = (
            key for key in found if fold(key) not in (*attributes.NODE_KEYS, "type", "address", "address6", "addresses")
        )
        ignored.update(itertools.filterfalse(attributes.concerns_links, unknown))  # `add_node` has named the others

    if isinstance(listed := top["links"].raw, list):
        limits.check("links", len(listed), top["links"])
    links = [(value, value.fields(("source", "target"), ("source", "target"), set())) for value in top["links"].items()]
    graph = source.document.get("graph")
    by_index = _by_index([end.raw for _, ends in links for end in ends.values()], ids, graph)
    keys, defaults, rows = list(draft.nodes), _settings(top["defaults"]) if "defaults" in top else {}, []
    for value, ends in links:
        a, b = (
            keys[end.whole()] if by_index else _id(end.raw, end).name() if ids else draft.imply_node(_id(end.raw, end))
            for end in (ends["source"], ends["target"])
        )
        rows.append(Row(value, a, b, defaults | _settings(value)))
    attributes.add_links(draft, rows)
    attributes.drawn_unless_named(draft)
    if isinstance(graph.raw, Mapping):
        draft.ignore(f"graph {key}" for key in map(str, graph.raw) if attributes.concerns_links(key))
        if isinstance(edge_default := graph.get("edge_default").raw, Mapping):  # NetworkX's record of GraphML's
            draft.ignore(f"edge_default {key}" for key in edge_default)
    draft.ignore(sorted(ignored))
    read_graph(draft, ({"demands": graph.get("demands")} if graph.has("demands") else {}) | top)
    return draft


def read_graph(draft: Draft, fields: Mapping[str, Value]) -> None:
    """Our own format's keys about the whole network."""
    draft.name = fields["name"].name() if "name" in fields else None
    draft.description = fields["description"].text() if "description" in fields else ""
    draft.algorithm = native.read_algorithm(fields["algorithm"]) if "algorithm" in fields else None
    if "geographic" in fields:
        draft.geographic = fields["geographic"].flag()
    demands = fields.get("demands", Value(None))
    if isinstance(demands.raw, Mapping) and all(isinstance(row, Mapping) for row in demands.raw.values()):
        for source, row in demands.members():
            for target, rate in row.members():
                draft.add_demand(Demand(source, target, _bare_rate(draft.source, rate)), rate)
    elif isinstance(demands.raw, list) and all(item.has("rate") for item in demands.items()):
        for item in demands.items():
            a, b = item.get("source").name(), item.get("target").name()
            draft.add_demand(Demand(a, b, item.get("rate").parse(units.parse_any_rate)), item)
    elif demands.raw is not None:
        draft.source.warn('"demands" has a shape that is not known here, and is ignored')


def only_our_keys(document: Value) -> Value:
    """The links with nothing but the basic settings, which is all that stored results were run with."""
    top = document.fields(("name", "defaults", "nodes", "links", "algorithm", "directed"), ["links"], set())

    def trimmed(item: Value, keys: tuple[str, ...]) -> object:
        return {key: raw for key, raw in item.raw.items() if key in keys} if isinstance(item.raw, dict) else item.raw

    kept = {"nodes": ("id", "role"), "links": ("source", "target", "reverse", *BASIC)}
    raw = {
        key: [trimmed(i, kept[key]) for i in value.items()] if key in kept else value.raw for key, value in top.items()
    }
    return Value(raw | {"graph": {}}, document.origin, document.path)


def _bare_rate(source: Source, rate: Value) -> float:
    if not (unit := source.option("rate_unit")) and "demands" not in source.consulted:
        source.consulted.add("demands")
        source.guess("demands have no unit, and are read as Mbit/s", "rate_unit")
    number = rate.number(0)
    return rate.parse(lambda _: units.parse_any_rate(f"{number} {unit or ''}"))


def _members(value: Value) -> dict[str, Any]:
    return {key: member.raw for key, member in value.members()}


def _settings(value: Value) -> dict[str, Any]:
    """A link's attributes, with those under "reverse" brought up beside the others."""
    found: dict[str, Any] = {}
    for key, member in value.members():
        ours = SYNONYMS.get(fold(key), fold(key))
        if ours == "reverse" and isinstance(member.raw, Mapping):
            found |= {f"reverse_{name}": raw for name, raw in _members(member).items()}
        else:
            found[ours if ours in SETTINGS and ours not in found else key] = member.raw
    return found


def _id(raw: object, place: Value) -> Value:
    """NetworkX's grids have tuples for nodes."""
    if isinstance(raw, list | tuple):
        raw = "-".join(part if isinstance(part, str) else json.dumps(part, default=str) for part in raw)
    return Value(raw, place.origin, place.path)


def _by_index(ends: list[object], ids: list[object], graph: Value) -> bool:
    """NetworkX 1.x gave a link's ends as places in the list of nodes, and at first `graph` as a list of pairs."""
    if not set(map(to_number, ends)) <= set(range(len(ids))):
        return False
    return isinstance(graph.raw, list) or not set(ends) <= {key for key in ids if isinstance(key, str | int | float)}
