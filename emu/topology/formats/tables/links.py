"""Turns a reading of a table into the links of a draft, and reports the rows that it does not use."""

import re
from collections.abc import Iterator
from typing import Final

from emu.support.document import to_number
from emu.topology.formats.tables.layout import TOTAL, Evidence, Reading, Rows, Table, filled
from emu.topology.link_settings import SETTINGS
from emu.topology.model import plain
from emu.topology.reading import attributes, cells, columns
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft, some
from emu.topology.reading.source import Source
from router.errors import quote, suggest

_PAIR: Final = re.compile(r"""['"]([^'"]{1,40})['"]\s*:\s*(?:['"]([^'"]{0,80})['"]|([^,}\s]{1,80}))""")
_WRAPPED: Final = re.compile(r"np\.\w+\((.*)\)")


def add(draft: Draft, table: Table, reading: Reading) -> None:
    source, (header, ends) = draft.source, _columns(draft.source, reading)
    complete = list(_complete(source, reading.links, *ends))
    if not complete and not reading.nodes:
        source.place.fail("the file has no links")
    used = reading.accounted | {line for line, _ in complete}
    unused = [(line, " ".join(filled(row))) for line, row in table.rows if line not in used]
    source.leave_out(unused, len(used), certain=reading.evidence == Evidence.CHECKED or bool(source.options.read_as))

    draft.directed = reading.directed
    for name, node in reading.nodes.items():
        draft.add_node(source.at(min(used), plain(name)), node)
    named = [(line, row, _named(source, line, row, header, ends)) for line, row in complete]
    numbers = cells.Numbers(
        (cell for *_, given in named for name, cell in given.items() if attributes.meaning(name)), table.found.delimiter
    )
    rows = []
    for line, row, given in named:
        a, b = (draft.imply_node(source.at(line, plain(row[end]))) for end in ends)
        try:
            given = {name: numbers.plain(cell) if attributes.meaning(name) else cell for name, cell in given.items()}
        except ValueError as error:
            source.at(line).fail(str(error))
        rows.append(Row(source.at(line), a, b, given))
    attributes.add_links(draft, rows, strict=True)


def _columns(source: Source, reading: Reading) -> tuple[list[str] | None, tuple[int, int]]:
    """The columns' names, and those of the ends: from the user, from the file, or else by their places."""
    if chosen := source.option("columns"):
        header = [name.strip() for name in chosen.split(",")]
        ends = columns.named_ends(header) or source.place.fail("--columns must name a source and a target")
        for index, name in enumerate(header):
            if name not in ("", "-", "_") and index not in ends and not attributes.meaning(name):
                source.place.fail(f"--columns: no column {quote(name)}. {suggest(name, [*SETTINGS, 'km', '-'])}")
        header = [name.strip("-_") for name in header]
        return header + [""] * (max((len(row) for _, row in reading.links), default=0) - len(header)), ends
    known = [attributes.meaning(name) for name in reading.header or ()]
    for index, name in enumerate(reading.header or ()):
        if known[index] and known[index] in known[:index]:
            source.place.fail(f"the column {quote(name)} repeats an earlier one. Remove one, or give --columns.")
    return reading.header or _by_position(source, reading.links, reading.ends[0]), reading.ends


def _by_position(source: Source, body: Rows, margin: int) -> list[str] | None:
    """Without a header, one bare number is a weight, as NetworkX writes it. More are a rate and a delay."""
    bare: set[int] = set()
    told: set[str | None] = set()
    for line, row in body:
        for index, cell in list(enumerate(row))[margin + 2 :]:
            if not columns.is_value(cell):
                source.at(line).fail(f"{quote(cell)} is no number. A header, or --columns, names columns.")
            if is_bare(cell):
                bare.add(index)
            else:
                told.add(_by_unit(cell))
    if not bare:
        return None
    order = ["cost"] if len(bare) == 1 and not told & {"bandwidth", "delay"} else ["bandwidth", "delay", "cost"]
    header = ["source", "target"] + ["-"] * (max(bare) - margin - 1)
    by_unit = {i: _by_unit(row[i]) for _, row in body for i in bare if i < len(row) and _by_unit(row[i])}
    free = (name for name in order if name not in told)
    for index in sorted(bare):
        header[index - margin] = by_unit.get(index) or next(free, "-")
    source.guess(f"there is no header, and the columns are read as {','.join(header)}", "columns")
    return [""] * margin + [name.strip("-") for name in header]


def is_bare(cell: str) -> bool:
    """Whether a cell is a number without a unit."""
    return to_number(re.sub(r"[.,' \xa0]", "", cell)) is not None


def _by_unit(cell: str) -> str | None:
    if is_bare(cell) or attributes.is_blank(cell) or "=" in cell or cell.startswith("{"):
        return None
    unit = re.sub(r"^[^a-zµμ%]+", "", cell.lower())
    if unit in ("%", "km"):
        return "loss" if unit == "%" else "km"
    return "delay" if re.fullmatch(r"[mnuµμ]?s(ec)?", unit) else "bandwidth"


def self_named(cell: str) -> list[tuple[str, str]]:
    """The attributes in a cell that needs no header: `5ms`, `delay=5`, or NetworkX's `{'delay': 5}`."""
    if cell.startswith("{"):
        return [(key, text or _WRAPPED.sub(r"\1", bare)) for key, text, bare in _PAIR.findall(cell)]
    if re.match(r"\w+=", cell):
        return [cell.partition("=")[::2]]
    unit = _by_unit(cell) if columns.is_value(cell) else None
    return [(unit, cell.lower().removesuffix("km") if unit == "km" else cell)] if unit else []


def _complete(source: Source, body: Rows, a: int, b: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that have both ends. Any other must be a total, or a title or a footnote of one cell."""
    complete = [max(a, b) < len(row) and bool(row[a] and row[b]) for _, row in body]
    first = complete.index(True) if any(complete) else 0
    last = len(body) - complete[::-1].index(True) if any(complete) else 0
    for index, (line, row) in enumerate(body):
        if complete[index]:
            yield line, row
        elif not TOTAL.fullmatch(filled(row)[0]) and (len(filled(row)) > 1 or first <= index < last):
            source.at(line).fail(f"a link needs a source and a target, and this row has {some(filled(row))}")


def _named(
    source: Source, line: int, row: list[str], header: list[str] | None, ends: tuple[int, int]
) -> dict[str, str]:
    """A row's other cells, by the names of their columns or by what they say of themselves."""
    found: dict[str, str] = {}
    for index, cell in enumerate(row):
        name = header[index] if header and index < len(header) else None
        if index in ends or not cell:
            continue
        if name:
            pairs = [(name, cell)]
        elif re.match(r"\{|\w+=", cell):
            pairs = self_named(cell)
        elif name is None and is_bare(cell):
            source.at(line).fail("the row has more cells than the header. Put a decimal comma in quotes.")
        elif source.options.columns:
            continue
        elif not (pairs := self_named(cell)) and index > max(ends) and not attributes.is_blank(cell):
            pairs = [(f"column {index + 1}", cell)]  # no setting has this name, so it is reported as ignored
        for key, text in pairs:
            if found.setdefault(key, text) != text and attributes.meaning(key):
                source.at(line).fail(f"the {key} is given twice, as {quote(found[key])} and {quote(text)}")
    return found
