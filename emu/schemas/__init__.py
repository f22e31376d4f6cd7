"""Builds the JSON Schemas of the topology and the scenario, which `emu schema` prints for editors.

They describe the clean spelling, and the readers take more. The keys of links, flows and patterns come from their
declarations.
"""

from typing import Final, get_args

from emu.scenario import flow, patterns, programs, size_files, sizes
from emu.topology import generators, limits, native, options
from emu.topology.link_settings import SETTINGS
from emu.topology.model import ADDRESS_KEYS, BUFFER, LinkState, RouterAction
from emu.topology.value_types import Address, Schema, Time
from emu.topology.value_types.measures import Rate
from router.algorithms import registry


def _text(about: str, *examples: str) -> Schema:
    return {"description": about, "type": "string"} | ({"examples": list(examples)} if examples else {})


def _number(about: str, least: float, most: float | None = None, kind: str = "number") -> Schema:
    return {"description": about, "type": kind, "minimum": least} | ({} if most is None else {"maximum": most})


def _whole(about: str, least: float, most: float | None = None) -> Schema:
    return _number(about, least, most, "integer")


def _flag(about: str) -> Schema:
    return {"description": about, "type": "boolean"}


def _choice(about: str, *words: str) -> Schema:
    return {"description": about, "enum": list(words)}


def _list(about: str, item: Schema, least: int = 0, most: int | None = None) -> Schema:
    bounds = ({"minItems": least} if least else {}) | ({"maxItems": most} if most else {})
    return {"description": about, "type": "array", "items": item} | bounds


def _object(properties: Schema, *required: str) -> Schema:
    closed = {"type": "object", "properties": properties, "additionalProperties": False}
    return closed | ({"required": list(required)} if required else {})


def _ref(name: str, about: str = "") -> Schema:
    target = {"$ref": f"#/definitions/{name}"}
    return {"description": about, "allOf": [target]} if about else target


_LINK_SETTINGS: Final = {key: _ref(key) for key in SETTINGS}
_ENDS: Final = {"source": _ref("node"), "target": _ref("node")}
_COMMON: Final = {
    "$schema": _text("For editors."),
    "format": {"const": native.FORMAT},
    "name": {"description": "The default is the file's name.", "type": ["string", "integer"], "minLength": 1},
    "description": _text("Free text."),
    "algorithm": _text("NAME or NAME:key=value,key=value. See `emu algorithms`.", registry.DEFAULT, "shortest", "ecmp"),
}
_DEFINITIONS: Final = {name: setting.schema() for name, setting in SETTINGS.items()} | {
    "node": {"description": "A node's id.", "type": ["string", "integer"], "minLength": 1},
    "demand": _object(_ENDS | {"rate": {"description": Rate.unit_note} | Rate().schema()}, *native.DEMAND_KEYS),
}


def _topology() -> Schema:
    node = {
        "id": _ref("node"),
        "role": _choice("A host does not forward. Each of its links is to a router.", "router", "host"),
        "position": _list("[x, y], to the east and to the north.", {"type": "number"}, 2, 2),
        BUFFER.name: BUFFER.schema(),
        **{key.name: key.schema() for key in ADDRESS_KEYS.values()},
        "addresses": _list(
            "For a host with several links: of each version of IP, one for each link.", Address((4, 6)).schema()
        ),
    }
    link = _ENDS | _LINK_SETTINGS | {"reverse": {"description": "For the way back."} | _object(_LINK_SETTINGS)}
    members = {
        "defaults": {"description": "For all links."} | _object(_LINK_SETTINGS),
        "geographic": _flag("Whether positions are longitudes and latitudes."),
        "nodes": _list(
            "Without it, every name in links is a router.",
            {"anyOf": [_ref("node"), _object(node, "id")]},
            0,
            limits.MOST["nodes"],
        ),
        "links": _list("Two-way links.", _object(link, "source", "target"), 0, limits.MOST["links"]),
        "demands": _list("Traffic, for a scenario's matrix pattern.", _ref("demand"), 0, limits.MOST["demands"]),
    }
    return _object(_COMMON | members, "links")


def _topology_file() -> Schema:
    members = {
        "file": _text("A path, a shipped name or topohub:GROUP/NAME."),
        "scale": {
            "description": "Multiplies its rates and demands.",
            "type": ["number", "string"],
            "exclusiveMinimum": 0,
            "examples": [0.001, "auto"],
        },
        "largest_component": _flag("Keep only the largest connected part."),
        "demands": _text("A file of demands, from SNDlib, REPETITA or a spreadsheet."),
        "rate_unit": _text("Of the file's bare rates.", "kbit"),
        "delay_unit": _text("Of the file's bare delays.", "us"),
        "read_as": _choice("The layout of a file of plain rows.", *options.LAYOUTS),
        "columns": _text("Of an edge list.", "source,target,delay") | {"type": ["string", "array"]},
        "directions": _choice("Whether a-b and b-a are one link or two.", "paired", "separate"),
        "node_names": _choice("What the file's nodes go by.", "label", "id"),
        "encoding": _text("Of a file that is not Unicode.", "cp1250"),
    } | _LINK_SETTINGS
    return _object({key: members[key] for key in ("file", *options.KEYS)}, "file")


def _recipe(kind: str) -> Schema:
    own = {
        name: (_whole if isinstance(default, int) else _number)(f"The default is {default}.", least, most)
        for name, (default, least, most) in generators.KINDS[kind][1].items()
    }
    seed = _whole("Without it, each run's seed grows its own network.", 0)
    return _object({"generate": {"const": kind}, "seed": seed} | own | _LINK_SETTINGS, "generate")


_FLOW_KEYS: Final = {name: _ref(name) for name in flow.KEYS}
_PATTERN: Final = {name: key.schema() for name, key in patterns.KEYS.items()} | {
    "nodes": _list("The default is the hosts, if there are two, or else the routers.", _ref("node"), 2),
    "demands": _list("The default is the topology's.", _ref("demand")),
    "sizes": {
        "anyOf": [
            _whole("The bytes of every transfer.", 1, flow.MAX_TRANSFER_BYTES),
            _text("A built-in distribution, or a file with a cumulative one.", *sizes.BUILT_IN),
            _object({"file": _text("A path."), "unit": _choice("Of its bare sizes.", *size_files.UNITS)}, "file"),
            _list("A cumulative distribution.", _list("[bytes, share]", {"type": "number"}, 2, 2), 1, sizes.MAX_POINTS),
        ]
    },
}


def _events() -> list[Schema]:
    link = {
        "link": _list("Its two nodes.", _ref("node"), 2, 2),
        "state": _choice("As `emu link`.", *get_args(LinkState), "change"),
        "one_way": _flag("Whether the settings are for the way from the first node alone."),
        "index": _whole("One of several parallel links.", 0),
    }
    node = {"node": _ref("node"), "state": _choice("As `emu node`.", *get_args(RouterAction))}
    at = {"at": _ref("time")}
    return [_object(at | link | _LINK_SETTINGS, "at", "link"), _object(at | node, "at", "node", "state")]


def _program() -> Schema:
    members = {
        "node": _ref("node"),
        "run": _list("The program and its arguments. No shell reads them.", {"type": ["string", "number"]}, 1),
        "start": _ref("time", "The default is 0."),
        "root": _flag("Whether it runs as root, and not as the user who ran sudo."),
    }
    return _object(members, "node", "run")


def _document(title: str, body: Schema, definitions: Schema) -> Schema:
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"antrouter {title}"}
    return head | body | {"definitions": _DEFINITIONS | definitions}


def topology() -> Schema:
    return _document("topology", _topology(), {})


def scenario() -> Schema:
    named = _text("A path, a shipped name or topohub:GROUP/NAME.", "kite", "topohub:sndlib/abilene")
    kinds = [
        _object({"kind": {"const": kind}} | {key: _PATTERN[key] for key in keys} | _FLOW_KEYS, "kind")
        for kind, (_, keys) in patterns.KINDS.items()
    ]
    members = {
        "topology": {"anyOf": [named, _topology_file(), _topology(), *map(_recipe, generators.KINDS)]},
        "seed": _whole("The default is 1.", 0),
        "warmup": _ref("time", "Without data, after the routes are ready."),
        "duration": _ref("time", "How long traffic is sent."),
        "interval": _ref("time", "The step of the series."),
        "rate_scale": _number("Multiplies the rates that flows, patterns and events state.", 1e-12, 1e12),
        "flows": _list("Traffic between two nodes.", _object(_ENDS | _FLOW_KEYS, "source", "target")),
        "patterns": _list("Generated traffic.", {"anyOf": kinds}),
        "events": _list("Faults and changes.", {"anyOf": _events()}),
        "programs": _list("They run only with --allow-programs.", _program(), 0, programs.MAX_PROGRAMS),
    }
    definitions = {name: key.schema() for name, key in flow.KEYS.items()}
    definitions["time"] = {"description": Time.unit_note} | Time().schema()
    return _document("scenario", _object(_COMMON | members, "topology", "duration"), definitions)


BUILDERS: Final = {"topology": topology, "scenario": scenario}
