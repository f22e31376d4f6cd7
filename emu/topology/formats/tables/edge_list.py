"""Edge lists, with a header or without: a link on each row.

A header that names a source and a target is evidence enough. Without one, the rows must hang together as a network
does, which those of a configuration file or a series of measurements do not.
"""

import re
from typing import Final

from emu.support.document import fold, to_number
from emu.topology.formats.tables import links
from emu.topology.formats.tables.layout import NAME, NUMBERED, TOTAL, Evidence, Reading, Rows, Table, filled, is_count
from emu.topology.model import components
from emu.topology.reading import attributes, cells, columns, compression
from emu.topology.reading.draft import some
from router.errors import quote

_EQUIPMENT: Final = re.compile(r"host|router|switch|client|sender|receiver|hub|core|gateway|s(?:rc|ource|ink)|dst|pc")
_SUFFIXES: Final = (".edges", ".edgelist", ".el", ".ncol")
_NODE_SERIES: Final = re.compile(r"(?:^|,)(?:a,b,c|([^\W\d]+)\d+,\1\d+,\1\d+)(?:,|$)", re.IGNORECASE)
_FIGURES: Final = re.compile(r"[\d.,:+-]+")
_MOST_BARE_NUMBERS: Final = 3
"""A bandwidth, a delay and a cost. A wider table of nothing but numbers is some other data."""


def with_header(table: Table) -> Reading | None:
    source, found = table.source, table.found
    line, header = (found.header_line, found.header) if found.header else _unknown_header(table)
    if not header:
        return None
    body = [(number, row) for number, row in table.rows if number > line and row != header]
    accounted = {number for number, row in table.rows if row == header}
    if body and (united := _with_units(header, body[0][1])):
        header = united
        accounted.add(body.pop(0)[0])
    margin = _margin(body)
    free = [index for index, name in enumerate(header) if index >= margin and not attributes.meaning(name)]
    if not found.ends and len(free) < 2 and not source.options.columns:
        return Reading(Evidence.NONE, [], doubt="the header names no source and target")
    ends = found.ends or ((free[0], free[1]) if len(free) > 1 else (0, 1))
    if not found.ends and len(free) > 1:
        source.guess(f"the columns {some(header[end] for end in ends)} are read as a link's ends", "columns")
    reading = Reading(Evidence.HEADER, body, header, ends, accounted)

    nodes = {name for pair in _pairs(body, ends) for name in pair}
    above = [(n, row) for n, row in table.rows if n < line and len(row) == len(header) and columns.is_link(row)]
    is_link = columns.is_link(header)
    vague = not columns.named_ends(header, maybe=False) and not any(map(attributes.meaning, header))
    vague = vague and not _has_numbers(reading)
    if line and (is_link or vague) and nodes & set(filled(header)):  # "src dst" may be a link, if src is a node
        reading.evidence = Evidence.SHAPE if is_link and not above else Evidence.NONE
        reading.doubt = f"the header on line {line} names a node"
        return reading
    for number, row in above:
        if nodes & set(row) and not (number == table.rows[0][0] and all(map(is_count, row))):
            source.at(number).fail(f"this looks like a link, but the header is below it, on line {line}")
    if not source.options.columns:
        reading.doubt = _why_a_matrix(header, body)
        if not reading.doubt and not _speaks_for_itself(table, header, body):
            reading.doubt = _why_no_network(table, reading)
    reading.evidence = Evidence.NONE if reading.doubt else Evidence.HEADER
    return reading


def without_header(table: Table) -> Reading:
    margin = _margin(table.rows)
    reading = Reading(Evidence.SHAPE, table.rows, ends=(margin, margin + 1))
    if table.source.options.columns:
        return reading
    if not table.source.options.read_as and _starts_with_title(_pairs(table.rows, reading.ends)):
        title = next(line for line, row in table.rows if _pairs([(line, row)], reading.ends))
        table.source.guess(f"line {title} is unlike the others, and is read as a title", "read_as", "edge-list")
        reading.links, reading.accounted = [(line, row) for line, row in table.rows if line != title], {title}
    reading.doubt = why_no_links(table.rows) or _why_no_network(table, reading)
    reading.evidence = Evidence.NONE if reading.doubt else Evidence.SHAPE
    return reading


def _margin(rows: Rows) -> int:
    """The number of empty columns on the left."""
    return min((next(index for index, cell in enumerate(row) if cell) for _, row in rows), default=0)


def _pairs(rows: Rows, ends: tuple[int, int]) -> list[tuple[str, str]]:
    a, b = ends
    return [(row[a], row[b]) for _, row in rows if max(ends) < len(row) and row[a] and row[b]]


def _unknown_header(table: Table) -> tuple[int, list[str] | None]:
    """The first row of several cells, if it has words where the next has numbers, or if the user says so."""
    wide = [(line, row) for line, row in table.rows[:30] if len(filled(row)) > 1]
    if wide and table.source.options.read_as:
        return wide[0]
    if len(wide) > 1:
        start, (_, first), (_, second) = _margin(table.rows) + 2, *wide[:2]
        words = filled(first[start:]) and not any(map(columns.is_value, filled(first[start:])))
        if words and len(first) == len(second) and all(map(columns.is_value, second[start:])):
            return wide[0]
    return 0, None


def _with_units(header: list[str], row: list[str]) -> list[str] | None:
    """The header with the row below it, if that holds nothing but the units of its columns."""
    united = list(header)
    for index, (name, cell) in enumerate(zip(header, row, strict=False)):
        if not attributes.is_blank(cell):
            before, after = attributes.meaning(name), attributes.meaning(f"{name} {cell}")
            if not before or not (after or attributes.meaning(cell) == before or cell.lower() == before.unit):
                return None
            united[index] = f"{name} {cell}" if after else name
    return united


def _why_a_matrix(header: list[str], body: Rows) -> str:
    """A header with `A,B,C` or `r1,r2,r3` in it, above about as many rows as it has cells, names nodes."""
    names, square = _NODE_SERIES.search(",".join(header[:4])), abs(len(body) - len(header)) <= 2
    return "its header names the columns of a matrix, and its rows do not make one" if names and square else ""


def _speaks_for_itself(table: Table, header: list[str], body: Rows) -> bool:
    """Whether the header names a link's ends. A sentence with "from" and "to" in it does not count."""
    if not (ends := table.found.ends):
        return False
    if table.found.delimiter != cells.SPACES:
        return True
    fitting = sum(all(map(columns.is_value, row[len(header) :])) for _, row in body)
    return 2 * fitting >= len(body) and (abs(ends[0] - ends[1]) == 1 or any(map(attributes.meaning, header)))


def _starts_with_title(pairs: list[tuple[str, str]]) -> bool:
    """Whether the first row has two words that no other row has, and that are of another kind than the rest."""
    nodes = {name for pair in pairs[1:] for name in pair}
    if not nodes or nodes & set(pairs[0]) or any(c.isdigit() for c in "".join(pairs[0])):
        return False
    if columns.named_ends(list(pairs[0])):  # "u v" or "A B"
        return not any(len(name) == 1 and name.isalpha() and name.islower() == pairs[0][0].islower() for name in nodes)
    words = all(map(is_count, nodes)) or not any(map(NUMBERED.fullmatch, pairs[0]))
    return words and len(pairs) > 2 and all(map(NUMBERED.fullmatch, nodes))


def why_no_links(rows: Rows) -> str:
    """Without a header, only numbers may follow a link's ends, and no lone word may stand among the links."""
    margin, wide = _margin(rows), [line for line, row in rows if len(filled(row)) > 1]
    for line, row in rows:
        if word := next((cell for cell in row[margin + 2 :] if not columns.is_value(cell)), None):
            return f"line {line}: {quote(word)} is no number, and neither a header nor --columns names its column"
        if wide and wide[0] < line < wide[-1] and len(filled(row)) == 1 and not TOTAL.fullmatch(filled(row)[0]):
            return f"line {line}: a link needs a source and a target, and this row has {some(filled(row))}"
    widths = {len(filled(row)) for _, row in rows} - {1}
    uneven = len(widths) > 2 or max(widths, default=0) > 2 + _MOST_BARE_NUMBERS
    if uneven and all(links.is_bare(cell) for _, row in rows[-20:] for cell in filled(row)):
        return f"line {wide[-1]}: rows of up to {max(widths)} numbers do not say which are links"
    return ""


def _why_no_network(table: Table, reading: Reading) -> str:
    """Why the rows' first and second names are not taken for the ends of links. It is empty if they are."""
    if not (listed := _pairs(reading.links, reading.ends)):
        return "no line has two nodes"
    pairs = {(a, b) for a, b in listed if a != b} or set(listed)
    sources, targets = ({pair[end] for pair in pairs} for end in (0, 1))
    nodes, both = sources | targets, sources & targets
    if nodes <= {"0", "1"} and any(a == b for a, b in listed) and _has_numbers(reading):
        return "its zeros and ones look like a matrix that is not square"
    dense = len(pairs) >= 0.55 * len(nodes)  # unrelated pairs give 0.5
    if dense and 4 * len(both) >= len(nodes) and any(map(NAME.fullmatch, both)):
        return ""
    odd = (name for pair in listed for name in pair if not NAME.fullmatch(name) or (to_number(name) or 0) % 1)
    if name := next(odd, None):
        return f"{quote(name)} does not look like the name of a node"
    suffix = compression.inner_path(table.source.path).suffix if table.source.path else ""
    if (dense and both) or suffix in _SUFFIXES or _has_link_settings(reading):
        return ""
    if all(map(_FIGURES.fullmatch, sources)) != all(map(_FIGURES.fullmatch, targets)):
        return "its rows pair words with numbers, as settings do"
    if len(components(nodes, pairs)) > 1:  # then it must have cycles, or names that can only be those of nodes
        small = all(NUMBERED.fullmatch(n) and (not is_count(n) or int(n) <= 2 * len(nodes)) for n in nodes)
        return "" if small or len(pairs) >= len(nodes) else "its rows do not join up into a network"
    # What is left is a star or the like, and so is a file whose lines all start with the same keyword.
    named = any(all(NUMBERED.fullmatch(n) or _EQUIPMENT.fullmatch(n) for n in side) for side in (sources, targets))
    proper = all(name[0].isalpha() and ("." in name or not name[0].islower()) for name in nodes)
    tabular = table.found.delimiter in ",;|" or _has_numbers(reading)
    if named or len(pairs) >= len(nodes) or ((proper or tabular) and not any("/" in name for name in nodes)):
        return ""
    return "nothing shows that its words are the names of nodes"


def _has_numbers(reading: Reading) -> bool:
    return any(links.is_bare(cell) for _, row in reading.links[:10] for cell in row[max(reading.ends) + 1 :])


def _has_link_settings(reading: Reading) -> bool:
    """Whether the header or the first link has what only a link has, such as `bandwidth`, `10Mbit` or `delay=5`."""
    if any(fold(name).startswith(("bandwidth", "bw", "delay", "latency")) for name in reading.header or ()):
        return True
    row = next(row for line, row in reading.links if _pairs([(line, row)], reading.ends))
    rest = row[max(reading.ends) + 1 :]
    return "{}" in rest or any(attributes.meaning(name) for cell in rest for name, _ in links.self_named(cell))
