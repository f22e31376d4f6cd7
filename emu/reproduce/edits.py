"""Edits that adapt a shipped scenario to the quick experiment, to one point of a series, or to one seed."""

import random
from typing import Any, Final

from msgspec.structs import replace

from emu.errors import InputError
from emu.reproduce.model import Document, Edit
from emu.scenario.loader import load_scenario
from emu.support import shipped
from emu.topology import native, units
from emu.topology.loader import load_topology
from emu.topology.model import Topology
from emu.topology.options import Options

_TIMES: Final = ("duration", "interval", "start", "stop", "at", "length")


def shipped_document(scenario: str) -> Document:
    """Load a shipped scenario by its path, because by name a user's file of the same name would take precedence."""
    return load_scenario(shipped.names(shipped.SCENARIOS)[scenario]).document


def setting(**members: object) -> Edit:
    """Return an edit that sets top-level keys of the scenario."""
    return lambda document, seed: document | members


def network_of(scenario: str) -> Edit:
    """Return an edit that replaces the network with that of another shipped scenario."""
    return lambda document, seed: document | {"topology": shipped_document(scenario)["topology"]}


def network(name: str) -> Edit:
    """Return an edit that replaces the network with another of the papers' networks."""
    path = shipped.TOPOLOGIES / "papers" / f"{name}.json"
    return lambda document, seed: document | {"topology": native.write(load_topology(path))}


def patterns(**members: object) -> Edit:
    """Return an edit that sets keys in every traffic pattern."""
    return lambda document, seed: document | {"patterns": [pattern | members for pattern in document["patterns"]]}


def shortened(factor: float) -> Edit:
    """Return an edit that multiplies the duration and all times of events and traffic by a factor. Rates are kept."""

    def visit(key: str, value: Any) -> Any:
        if key in _TIMES:
            return round(units.parse_time(value) * factor, 6)
        if isinstance(value, dict) and key != "topology":
            return {name: visit(name, member) for name, member in value.items()}
        return [visit(key, item) for item in value] if isinstance(value, list) else value

    return lambda document, seed: visit("", document)


def scaled(factor: float) -> Edit:
    """Return an edit that multiplies the rates of links and traffic alike, as `--scale` does."""
    return lambda document, seed: load_scenario(document, Options(scale=factor)).document


def failing(share: float) -> Edit:
    """Return an edit that fails a share of the links at the scenario's first event.

    Each seed draws its own links, and the network stays connected.
    """

    def edit(document: Document, seed: int) -> Document:
        topology, first = load_topology(document["topology"]), document["events"][0]
        pairs = list(dict.fromkeys(tuple(sorted((link.source, link.target))) for link in topology.links))
        count, kept, events = max(1, round(share * len(pairs))), list(topology.links), list[Document]()
        for pair in random.Random(f"{seed}/failures").sample(pairs, len(pairs)):
            rest = [link for link in kept if {link.source, link.target} != set(pair)]
            if len(events) < count and len(topology.components(rest)) == len(topology.components()):
                kept = rest
                events.append(first | {"link": list(pair)})
        if not events:
            raise InputError(f"{topology.name}: no link can fail without cutting the network. Give one with a cycle.")
        return document | {"events": events}

    return edit


def with_links(topology: Topology, **settings: Any) -> Topology:
    """Return the topology with these fields of `Direction` set on every link, in both directions."""
    links = (
        replace(link, forward=link.forward.changed(settings), reverse=link.reverse.changed(settings))
        for link in topology.links
    )
    return replace(topology, links=tuple(links))
