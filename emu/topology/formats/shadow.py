"""Reads the attributes of the Shadow simulator's graphs: GML from version 2 on, and GraphML before.

Shadow's loss is a fraction. Its links have no rate; instead each node limits the rates of the hosts that are on it.
"""

import re
from collections.abc import Mapping
from typing import Final

from emu.support.document import Value, to_number
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft

_HOST_RATES: Final = ("host_bandwidth_up", "host_bandwidth_down")
_OLD_HOST_RATES: Final = ("bandwidthup", "bandwidthdown")
"""In KiB/s."""
_RATE: Final = re.compile(r"([\d.]+) *(?:([kmgt])(i|ibi|ebi|ilo|ega|iga|era)?)?(bit|byte|b)s?", re.IGNORECASE)

Nodes = Mapping[str, Mapping[str, object]]


def translate(draft: Draft, nodes: Nodes, rows: list[Row]) -> list[Row]:
    """The rows in words that mean the same in any graph file. They stay as they are if the file is not Shadow's."""
    keys = next((keys for keys in (_HOST_RATES, _OLD_HOST_RATES) if any(keys[0] in n for n in nodes.values())), None)
    if not keys and not any("packet_loss" in row.attributes and _has_unit(row.attributes) for row in rows):
        return rows
    draft.directed = bool(draft.directed)
    has_rates = any(
        getattr(attributes.meaning(key), "setting", "") == "bandwidth" for r in rows for key in r.attributes
    )
    rates_bps = {}
    if keys and not has_rates and all(key in node for node in nodes.values() for key in keys):
        rates_bps = {name: [_rate_bps(draft, name, key, node[key]) for key in keys] for name, node in nodes.items()}
        for key in keys:
            del draft.ignored[f"node {key}"]
        guess = f"Shadow limits hosts and not links, so a link gets the lower of its ends' {keys[0]} and {keys[1]}"
        draft.source.guess(guess, "bandwidth")
    return [_translated(row, rates_bps, "ms" if keys == _OLD_HOST_RATES else "s") for row in rows]


def _has_unit(found: Mapping[str, object]) -> bool:
    return "latency" in found and to_number(found["latency"]) is None


def _translated(row: Row, rates_bps: Mapping[str, list[float]], time_unit: str) -> Row:
    found = dict(row.attributes)
    for key in found.keys() & {"packet_loss", "packetloss"}:
        if not 0 <= (to_number(found[key]) or 0) <= 1:
            row.place.fail(f"Shadow's {key} is a fraction from 0 to 1, not {found[key]}")
        found[key] = attributes.as_percent(str(found[key]))
    for key in found.keys() & {"latency", "jitter"}:
        text = re.sub(r"nanoseconds?", "ns", str(found[key]))
        found[key] = text if to_number(text) is None else f"{text} {time_unit}"
    if row.source in rates_bps and row.target in rates_bps:
        (a_up, a_down), (b_up, b_down) = rates_bps[row.source], rates_bps[row.target]
        found |= {"bandwidth_bps": min(a_up, b_down), "reverse_bandwidth_bps": min(b_up, a_down)}
    return row._replace(attributes=found)


def _rate_bps(draft: Draft, node: str, key: str, raw: object) -> float:
    text = f"{raw} KiB" if key in _OLD_HOST_RATES else f"{raw} bit" if to_number(raw) is not None else str(raw).strip()
    place = Value(raw, draft.source.document.origin, f"node {node}")
    if not (match := _RATE.fullmatch(text)) or (number := to_number(match[1])) is None:
        place.fail(f'cannot read its {key}. Write it like "100 Mbit".')
    prefix, binary, unit = (match[2] or " ").lower(), (match[3] or "").endswith("i"), match[4]
    return float(number * (1024 if binary else 1000) ** " kmgt".index(prefix) * (1 if unit.lower() == "bit" else 8))
