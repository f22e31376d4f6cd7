"""Adjacency lists: a node on each row, followed by its neighbours.

The evidence is that no node has two rows, and that the neighbours have rows of their own.
"""

import itertools
import re
from collections.abc import Mapping
from typing import Final

from emu.support.document import Value, to_number
from emu.topology import limits, native
from emu.topology.formats.tables import links
from emu.topology.formats.tables.layout import NAME, NUMBERED, Evidence, Reading, Rows, Table, filled, is_count
from emu.topology.reading import columns
from emu.topology.reading.draft import Draft, DraftNode
from emu.topology.reading.source import Source

_BY_NETWORKX: Final = re.compile(r"#.*\n# GMT .*\n#")


def read(table: Table) -> Reading | None:
    rows = [(line, filled(row)) for line, row in table.rows]
    if reading := _multiline(rows):
        return reading
    evidence = Evidence.CHECKED if _BY_NETWORKX.match(table.source.text) else _evidence([row for _, row in rows])
    possible = len({row[0] for _, row in rows}) == len(rows) and any(len(row) > 2 for _, row in rows)
    return _reading(table.source, rows, evidence) if evidence or possible or table.source.options.read_as else None


def _reading(source: Source, rows: Rows, evidence: Evidence) -> Reading:
    limits.check("links", sum(len(row) - 1 for _, row in rows) // 2, source.place)
    arcs = [(line, [node, other]) for line, (node, *others) in rows for other in others]
    return _of_arcs(evidence, rows, [row[0] for _, row in rows], arcs)


def _of_arcs(evidence: Evidence, rows: Rows, nodes: list[str], arcs: Rows) -> Reading:
    """A link may be listed at one of its ends or at both."""
    pairs = {(a, b) for _, (a, b, *_) in arcs if a != b}
    return Reading(
        evidence,
        arcs,
        accounted={line for line, _ in rows},
        nodes={name: DraftNode() for name in nodes},
        directed=any((b, a) in pairs for a, b in pairs),
    )


def _evidence(rows: list[list[str]], marked: bool = False) -> Evidence:
    """`marked` says that the syntax sets each node apart from its neighbours, as in `a: b c`."""
    lists = {row[0]: set(row[1:]) for row in rows}
    if not 1 < len(lists) == len(rows) or any(len(set(row)) < len(row) for row in rows):
        return Evidence.NONE
    mentions = [name for row in rows for name in row[1:]]
    names = {*lists, *mentions}
    numbers = [name for name in names if to_number(name) is not None]
    if not all(map(NAME.fullmatch, names)) or not all(map(is_count, numbers)) or 0 < len(numbers) < len(names):
        return Evidence.NONE
    widths = [len(row) for row in rows[len(rows[0]) == 1 :]]  # a lone number on top may be a count
    lone_between = any(width == 1 and after > 1 for width, after in itertools.pairwise(widths))
    if not mentions or not (marked or lone_between or max(widths) > 2):
        return Evidence.NONE  # an edge list gives the same links
    uneven = marked or len(set(widths)) > 1
    if names == lists.keys():
        mutual = all(node in lists[other] for node, others in lists.items() for other in others)
        if not numbers or 1 in widths or (mutual and uneven):
            return Evidence.CHECKED
        return Evidence.SHAPE if mutual or uneven else Evidence.NONE
    # Nodes whose links have all been listed need no row.
    known = sum(name in lists or bool(NUMBERED.fullmatch(name)) for name in mentions)
    reached = len(lists.keys() & set(mentions))
    joined = 2 * reached >= len(lists) - 1 and reached and 2 * known >= len(mentions)
    return Evidence.SHAPE if uneven and joined else Evidence.NONE


def _multiline(rows: Rows) -> Reading | None:
    """NetworkX's other form: a node and its degree, and then a row for each neighbour with the link's attributes."""
    nodes, arcs, rest = [], [], iter(rows)
    for _, row in rest:
        if len(row) != 2 or not is_count(row[1]):
            return None
        others = list(itertools.islice(rest, int(row[1])))
        if len(others) < int(row[1]) or not all(len(other) == 2 and other[1][0] == "{" for _, other in others):
            return None
        nodes.append(row[0])
        arcs += [(line, [row[0], *other]) for line, other in others]
    return _of_arcs(Evidence.CHECKED, rows, nodes, arcs) if arcs else None


def _document_rows(document: Value) -> list[list[str]]:
    """The rows of JSON or YAML such as `a: [b, c]` or `a: b c`. There are none if it has anything else."""
    if not isinstance(document.raw, Mapping) or document.has(*native.KEYS, "edges", "topology"):
        return []
    rows = []
    for node, raw in document.raw.items():
        if isinstance(raw, str):
            raw = [name.strip() for name in raw.split("," if "," in raw else None)]
        others = raw if isinstance(raw, list) else [] if raw is None else [raw]
        if not all(type(other) in (str, int) for other in others):
            return []
        rows.append([str(node), *map(str, others)])
    return rows


def recognises(document: Value) -> bool:
    return bool(_evidence(_document_rows(document), marked=True))


def read_document(source: Source) -> Draft:
    draft, rows = Draft(source), list(enumerate(_document_rows(source.document), 1))
    links.add(draft, Table(source, columns.Layout(",", None, 0), rows), _reading(source, rows, Evidence.CHECKED))
    return draft
