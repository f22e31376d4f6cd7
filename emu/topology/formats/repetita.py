"""Reads REPETITA's .graph and .demands files, which name nodes by their places in the list. Rates are kbit/s."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Final

from emu.topology import limits, units
from emu.topology.model import Demand
from emu.topology.reading import attributes, compression
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft, DraftNode, check_count
from emu.topology.reading.opening import open_source
from emu.topology.reading.source import Source
from router.errors import quote

_SECTION: Final = re.compile(r"(NODES|EDGES|DEMANDS)\s+(\d{1,9})", re.IGNORECASE)
_COLUMNS: Final = {"nodes": "label x y", "edges": "label src dest weight bw delay", "demands": "label src dest bw"}
_LEAST_TYPICAL_US: Final = 100
"""Smaller delays without coordinates are milliseconds, as in the files made from Rocketfuel's maps."""


def _entries(source: Source, wanted: str) -> Iterator[tuple[int, list[str]]]:
    section, stated, found = None, None, 0
    for number, line in source.rows():
        if header := _SECTION.fullmatch(line):
            section = header[1].lower()
            stated = int(header[2]) if section == wanted else stated
        elif section == wanted:
            columns = _COLUMNS[wanted].split()
            words = line.rsplit(None, len(columns) - 1)
            if words[0].lower().split()[0] == "label" and not found and words[-1].isalpha():
                continue
            if len(words) != len(columns):
                source.at(number).fail(f"expected the columns {_COLUMNS[wanted]}")
            found += 1
            limits.check("links" if wanted == "edges" else wanted, found, source.place)
            yield number, words
    if stated is None:
        source.place.fail(f"the file has no {wanted.upper()} section. It may be cut short.")
    check_count(source, wanted, stated, found)


def read(source: Source) -> Draft:
    draft = Draft(source, directed=True, missing_rate="median")
    for index, (number, (label, *place)) in enumerate(_entries(source, "nodes")):
        x, y = (float(source.at(number, word).number()) for word in place)
        draft.add_node(source.at(number, index), DraftNode(label, (x, y) if x or y else None))
    edges = list(_entries(source, "edges"))
    small = sum(source.at(number, words[5]).number() < _LEAST_TYPICAL_US for number, words in edges)
    in_ms = 2 * small > len(edges) and not any(node.position for node in draft.nodes.values())
    delay_unit = source.option("delay_unit") or ("ms" if in_ms else "us")
    if in_ms:
        source.guess("the delays are too small for microseconds, and are read as ms", "delay_unit", "us")
    rate_unit, rows = source.option("rate_unit") or "kbit", []
    for number, (_, a, b, weight, rate, delay) in edges:
        given = {"cost": weight, "bw": f"{rate} {rate_unit}", "delay": f"{delay} {delay_unit}"}
        rows.append(Row(source.at(number), a, b, given))
    attributes.add_links(draft, rows, strict=True)
    return draft


def demands(source: Source) -> list[Demand]:
    unit = source.option("rate_unit") or "kbit"
    return [
        Demand(a, b, source.at(number, f"{rate} {unit}").parse(units.parse_any_rate))
        for number, (_, a, b, rate) in _entries(source, "demands")
    ]


def read_with_graph(source: Source) -> Draft:
    """Abilene.0000.demands goes with Abilene.graph."""
    assert source.path
    parts = source.path.name.split(".")
    names = (".".join([*parts[:count], "graph"]) for count in range(len(parts), 0, -1))
    near = (source.path.with_name(name + suffix) for name in names for suffix in ("", *compression.SUFFIXES))
    if (path := next((path for path in near if path.is_file()), None)) is None:
        source.place.fail(
            f"these are demands, without {quote(parts[0] + '.graph')} beside them. Give them as --demands."
        )
    graph = open_source(path, source.options)
    source.warnings += graph.warnings
    draft = read(dataclasses.replace(graph, warnings=source.warnings, consulted=source.consulted))
    draft.demands = demands(source)
    return draft
