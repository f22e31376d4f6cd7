"""Adjacency and traffic matrices, with or without the nodes' names above and beside them.

The evidence is that rows and columns have the same names, or that the matrix is square with an empty diagonal.
"""

import functools
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from emu.support.document import to_number
from emu.topology import limits
from emu.topology.formats.tables import links
from emu.topology.formats.tables.layout import TOTAL, Evidence, Reading, Rows, Table, filled, is_count
from emu.topology.model import Node, plain
from emu.topology.reading import attributes, columns
from emu.topology.reading.draft import DraftNode, some

_WORDS: Final = {"true": "1", "false": "", "inf": "", "infinity": "", "∞": ""}
_ALL_NINES: Final = re.compile(r"9{3,}")
_WIDEST_EDGE_LIST: Final = 5


class _Matrix(NamedTuple):
    corner: str
    above: list[str]
    """The names of the columns, if the file has them."""
    beside: list[str]
    """The names of the rows, likewise."""
    rows: Rows
    """The entries. One that stands for no link is empty."""
    header_line: int


def read(table: Table) -> Reading | None:
    source, matrix = table.source, _find(table)
    if not matrix:
        return None
    if not source.options.read_as and (not _evidence(matrix) or (source.options.columns and not _is_square(matrix))):
        return Reading(Evidence.NONE, []) if _is_square(matrix) else None
    names = _names(table, matrix) or [str(number) for number in range(len(matrix.rows))]
    reading = _reading(table, matrix, names, "links")
    nines = [arc for arc in reading.links if _ALL_NINES.fullmatch(arc[1][2])]
    if len(nines) > 1 and not source.options.columns and not attributes.meaning(matrix.corner):
        source.guess(f"{nines[0][1][2]} is read as no link", "columns", "source,target,cost")
        reading.links = [arc for arc in reading.links if not _ALL_NINES.fullmatch(arc[1][2])]
    entries = {(a, b): entry for _, (a, b, entry) in reading.links}
    reading.directed = any((b, a) in entries for a, b in entries if a != b)
    if attributes.meaning(matrix.corner):
        reading.header = ["source", "target", matrix.corner]
    elif all(to_number(entry) == 1 for entry in entries.values()) and not source.options.columns:
        reading.links = [(line, arc[:2]) for line, arc in reading.links]
    elif all(map(links.is_bare, entries.values())):
        reading.header = ["source", "target", "cost"]
        guess = "the matrix's numbers are read as the costs of links (a traffic matrix goes in --demands)"
        source.guess(guess, "columns", "source,target,delay")
    return reading


def traffic(table: Table, nodes: Sequence[Node]) -> Reading | None:
    """A matrix of demands. Its diagonal may be filled, since a network is there to check its size and names against."""
    hosts = [node.id for node in nodes if node.role == "host"]
    groups = {len(group): group for group in (hosts, [node.id for node in nodes])}
    matrix = _find(table)
    if not matrix or not (_evidence(matrix) or (_is_square(matrix) and _could_be_traffic(matrix))):
        matrix = _first_of_series(table, groups)
    if not matrix:
        return None
    size, names = len(matrix.rows), _names(table, matrix)
    if not names or (_is_numbering(names) and not set(names) <= {node.id for node in nodes}):
        if not (names := groups.get(size, [])):
            table.source.place.fail(f"the matrix has {size} rows and no names, and the network has {len(nodes)} nodes")
        names = sorted(names, key=int) if all(map(is_count, names)) else names
        table.source.warn(f"the matrix does not name the nodes, so its rows and columns are read as {some(names)}")
        matrix = matrix._replace(above=[], beside=[])
    reading = _reading(table, matrix, names, "demands")
    reading.evidence = Evidence.CHECKED  # against the network
    reading.header = ["source", "target", matrix.corner if attributes.meaning(matrix.corner) else "traffic"]
    return reading


def _could_be_traffic(matrix: _Matrix) -> bool:
    return len(matrix.rows) > _WIDEST_EDGE_LIST or _is_hollow(matrix)


def _first_of_series(table: Table, groups: dict[int, list[str]]) -> _Matrix | None:
    """Measured traffic often comes as a series, with the whole matrix of one interval on each line."""
    line, row = table.rows[0] if table.rows else (0, [])
    size = math.isqrt(len(row))
    if size < 3 or size * size != len(row) or size not in groups or any(to_number(cell) is None for cell in row):
        return None
    entries = [_entry(cell) or "" for cell in row]
    return _Matrix("", [], [], [(line, entries[start : start + size]) for start in range(0, len(row), size)], line)


def _reading(table: Table, matrix: _Matrix, names: list[str], noun: str) -> Reading:
    count = sum(len(filled(row)) for _, row in matrix.rows)
    limits.check(noun, count // 2 if noun == "links" else count, table.source.place)
    sources = matrix.beside if set(matrix.beside) == set(names) else names
    arcs = [
        (line, [a, b, entry])
        for a, (line, row) in zip(sources, matrix.rows, strict=True)
        for b, entry in zip(names, row, strict=True)
        if entry
    ]
    accounted = {matrix.header_line, *(line for line, _ in matrix.rows)}
    return Reading(_evidence(matrix), arcs, accounted=accounted, nodes={name: DraftNode() for name in names})


def _names(table: Table, matrix: _Matrix) -> list[str]:
    """The nodes in the order of the columns, if the file names them. It refuses rows and columns that differ."""
    place = table.source.place
    if not _is_square(matrix):
        place.fail(f"this looks like a matrix, but has {len(matrix.rows)} rows and {len(matrix.rows[0][1])} columns")
    if matrix.above and matrix.beside and not _is_numbering(matrix.beside) and set(matrix.above) != set(matrix.beside):
        odd = sorted(set(matrix.above) ^ set(matrix.beside))
        place.fail(f"the matrix's rows and columns have different names: {some(odd)}")
    return matrix.above or matrix.beside


def _is_square(matrix: _Matrix) -> bool:
    return len(matrix.rows) == len(matrix.rows[0][1])


def _is_hollow(matrix: _Matrix) -> bool:
    return not any(any(row[index : index + 1]) for index, (_, row) in enumerate(matrix.rows))


def _is_numbering(names: list[str]) -> bool:
    return any(names == [str(first + n) for n in range(len(names))] for first in (0, 1))


def _evidence(matrix: _Matrix) -> Evidence:
    grid = [row for _, row in matrix.rows]
    size = len(grid[0])
    if len(matrix.beside) > 1 and set(matrix.beside) <= set(matrix.above):
        return Evidence.CHECKED
    if min(size, len(grid)) < 3:
        return Evidence.NONE
    if not _is_square(matrix):
        return Evidence.CHECKED if size > 3 and _is_hollow(matrix) else Evidence.NONE
    symmetric = all(
        entry == grid[b][a] or to_number(entry) == (to_number(grid[b][a]) or 0)
        for a, row in enumerate(grid)
        for b, entry in enumerate(row)
    )
    binary = all(to_number(entry) == 1 for entry in {entry for row in grid for entry in filled(row)})
    triangular = not any(any(row[:index]) for index, row in enumerate(grid))
    named = bool(matrix.above) and not any(map(attributes.meaning, matrix.above))
    if binary or (_is_hollow(matrix) and (size > 3 or symmetric or triangular or named)):
        return Evidence.CHECKED
    return Evidence.SHAPE if _is_hollow(matrix) or (symmetric and size > 3) else Evidence.NONE


@functools.lru_cache(maxsize=4096)
def _entry(cell: str) -> str | None:
    """A cell as an entry, which is empty for no link. None if it cannot be one."""
    cell = unicodedata.normalize("NFKC", cell)
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    if attributes.is_blank(cell) or to_number(cell) in (0, -1):
        return ""
    return cell if columns.is_value(cell) and "=" not in cell else None


def _find(table: Table) -> _Matrix | None:
    return max(_candidates(table), key=lambda each: (_evidence(each), _is_square(each)), default=None)


def _candidates(table: Table) -> Iterator[_Matrix]:
    """The first block of rows of numbers, with and without a column of names."""
    if not table.rows or len(table.rows) > 2 * max(len(row) for _, row in table.rows) + 10:
        return
    used = [index for _, row in table.rows if len(filled(row)) > 1 for index, cell in enumerate(row) if cell]
    span = slice(min(used, default=0), max(used, default=0) + 1)
    rows = [(line, row[span]) for line, row in table.rows]
    rows = list(itertools.dropwhile(lambda each: len(filled(each[1])) < 2, rows))
    width = Counter(len(row) for _, row in reversed(rows)).most_common(1)[0][0] if rows else 0
    for margin in (0, 1):
        entries = [[_entry(cell) for cell in row[margin:]] if len(row) == width else [None] for _, row in rows]
        numeric = [None not in row for row in entries]
        if width - margin < 2 or not any(numeric):
            continue
        start = numeric.index(True)
        stop = (*numeric, False).index(False, start)
        top, labels = rows[start][1][margin:], [row[0] for _, row in rows[start + 1 : stop]]
        is_header = not links.is_bare(rows[start][1][0]) and set(top) == set(labels) if margin else _is_numbering(top)
        if is_header and len(labels) >= len(top):  # the names are numbers too
            start += 1
        header_line, header = rows[start - 1] if start else (0, [])
        above = list(map(plain, header[margin - width :])) if len(header) in (width, width - margin) else []
        above = above if all(above) and len(set(above)) == len(above) else []
        if columns.named_ends(above, maybe=False) and rows[start][1][0] not in above:
            continue
        kept = [index for index in range(width - margin) if not (above and TOTAL.fullmatch(above[index]))]
        body = [
            (line, plain(row[0]), [found[index] or "" for index in kept])
            for (line, row), found in zip(rows[start:stop], entries[start:stop], strict=True)
            if not TOTAL.fullmatch(row[0]) and (any(row[1:]) or plain(row[0]) in above or not margin)
        ]
        beside = [label for _, label, _ in body] if margin else []
        numbers = all(map(columns.is_value, beside)) and not _is_numbering(beside) and not set(beside) <= set(above)
        if body and kept and all(beside) and len(set(beside)) == len(beside) and not numbers:
            corner = header[0] if above and len(header) > len(above) else ""
            names = [above[index] for index in kept] if above else []
            yield _Matrix(corner, names, beside, [(line, row) for line, _, row in body], header_line * bool(above))
