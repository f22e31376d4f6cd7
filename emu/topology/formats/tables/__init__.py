"""Reads text that has rows of cells and no syntax of its own: edge lists, adjacency lists and matrices.

Almost any text splits into rows, so no layout is the default. Each looks at the rows and says how much evidence it
has. The one with the most is taken. If none has any, or two have as much, the file is refused, and `--read-as` settles
it. `links` then makes a draft of the reading, and reports the rows that it does not use.
"""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Final

from emu.topology import limits, native
from emu.topology.formats.tables import adjacency, counted, edge_list, links, matrix
from emu.topology.formats.tables.layout import Evidence, Reading, Rows, Table
from emu.topology.link_settings import SETTINGS
from emu.topology.model import Demand, Node
from emu.topology.reading import cells, columns
from emu.topology.reading.draft import Draft
from emu.topology.reading.source import UNKNOWN, Source

_LAYOUTS: Final[dict[str, tuple[str, Callable[[Table], Reading | None]]]] = {
    "table": ("an edge list under a header", edge_list.with_header),
    "edge-list": ("an edge list with a link on every row", edge_list.without_header),
    "counted": ("an edge list under a line of counts", counted.edge_list),
    "metis": ("a METIS graph", counted.metis),
    "adjacency-list": ("an adjacency list", adjacency.read),
    "matrix": ("an adjacency matrix", matrix.read),
}
"""By their names in `--read-as`. Each function gives None for rows that cannot be read its way at all."""


def read(source: Source) -> Draft:
    table = _split(source)
    draft = Draft(source, geographic=False)
    links.add(draft, table, _choose(table))
    for warning in native.look_alikes(list(draft.nodes)):
        source.warn(warning)
    return draft


def demands(source: Source, nodes: Sequence[Node]) -> list[Demand]:
    """A traffic matrix, or a table with a demand on each row. The caller checks that it names the network's nodes."""
    table = _split(source)
    reading = matrix.traffic(table, nodes) or edge_list.with_header(table) or edge_list.without_header(table)
    draft = Draft(source, links_are="demands")
    if reading.header or not edge_list.why_no_links(table.rows):
        links.add(draft, table, reading)
    if not any(link.forward.get("rate_bps") for link in draft.links):
        source.place.fail('demands need a square matrix, or a header with the columns "source", "target" and "rate"')
    given = {field for link in draft.links for field in link.forward} - {"rate_bps"}
    draft.ignore(name for name, setting in SETTINGS.items() if setting.field in given)
    draft.report_ignored()
    return [Demand(link.source, link.target, link.forward.get("rate_bps") or 0.0) for link in draft.links]


def _split(source: Source) -> Table:
    if control := re.search(r"[\0-\x08\x0e-\x1f\x7f]", source.text):
        source.at(source.text.count("\n", 0, control.start()) + 1).fail("this is not text, and so not a topology")
    found = columns.find(source)
    rows: Rows = []
    for line, row in cells.rows(source, found.delimiter):
        if line > 1 or not columns.STATED_DELIMITER.match(source.text):
            rows.append((line, row))
            limits.check("links", len(rows) - limits.MOST["nodes"], source.place)  # some layouts list nodes as well
    return Table(source, found, rows)


def _choose(table: Table) -> Reading:
    source, told = table.source, table.source.option("read_as")
    trials = {name: dataclasses.replace(source, warnings=[]) for name in ([told] if told else _LAYOUTS)}
    readings = {
        name: reading for name, trial in trials.items() if (reading := _LAYOUTS[name][1](table._replace(source=trial)))
    }
    if not readings:
        source.place.fail(f"these rows cannot be read as {_LAYOUTS[str(told)][0]}. See docs/formats.md.")
    most = max(reading.evidence for reading in readings.values())
    best = [name for name, reading in readings.items() if reading.evidence == most]
    if most == Evidence.NONE and not told:
        source.place.fail(
            f"{UNKNOWN}, and as an edge list it fails: {readings[best[0]].doubt}."
            f" If it is a network, give its layout: --read-as {'|'.join(best)}."
        )
    if source.options.columns and best[0] == "edge-list" and "counted" not in best:
        del best[1:]
    if len(best) > 1:
        ways = (_LAYOUTS[name][0] + f" (though {readings[name].doubt})" * bool(readings[name].doubt) for name in best)
        source.place.fail(f"this could be {', or '.join(ways)}. Give {' or '.join(f'--read-as {n}' for n in best)}.")
    source.warnings += trials[best[0]].warnings
    return readings[best[0]]
