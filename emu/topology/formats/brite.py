"""Reads BRITE's output, from its Java and C++ generators. Rates are Mbit/s, delays ms, and lengths km."""

import re
from typing import Final

from emu.topology import limits
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft, DraftNode, check_count
from emu.topology.reading.source import Source

_SECTION: Final = re.compile(r"(Nodes|Edges)\s*:\s*\(\s*(\d{1,9})\s*\)\s*:?", re.IGNORECASE)


def read(source: Source) -> Draft:
    draft, section, stated = Draft(source, geographic=False, missing_rate="median"), None, {}
    rows: list[Row] = []
    unused = []
    for number, line in source.rows():
        words, place = line.split(), source.at(number)
        if header := _SECTION.fullmatch(line):
            section = header[1].lower()
            stated[section] = int(header[2])
        elif section == "nodes":
            if len(words) < 3:
                place.fail("expected a node: ID X Y ...")
            x, y = (float(source.at(number, word).number()) for word in words[1:3])
            draft.add_node(source.at(number, words[0]), DraftNode(position=(x, y)))
        elif section == "edges":
            if len(words) < 6:
                place.fail("expected an edge: ID FROM TO LENGTH DELAY BANDWIDTH ...")
            rows.append(Row(place, words[1], words[2], {"km": words[3], "delay": words[4], "bandwidth": words[5]}))
            limits.check("links", len(rows), place)
            draft.directed = draft.directed or words[-1].upper() == "D"
        elif not line.lower().startswith(("topology", "model")):
            unused.append((number, line))
    source.leave_out(unused, len(draft.nodes) + len(rows))
    if "edges" not in stated:
        source.place.fail('the file has no "Edges:" section. It may be cut short.')
    check_count(source, "nodes", stated.get("nodes", 0), len(draft.nodes))
    check_count(source, "edges", stated["edges"], len(rows))
    attributes.add_links(draft, rows, strict=True)
    return draft
