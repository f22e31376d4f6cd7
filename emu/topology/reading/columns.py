"""Finds a table's delimiter, its header if it has one, and which column is which."""

import itertools
import re
from typing import Final, NamedTuple

from emu.topology.reading import attributes, cells
from emu.topology.reading.source import Source

_SAMPLE_ROWS: Final = 200
_NOUN: Final = "(?:node|router|switch|site|city|host|device|endpoint|end|vertex|name|id)*"
_ENDS: Final = (
    re.compile(rf"{_NOUN}(?:source|src|from|origin|von|quelle){_NOUN}"),
    re.compile(rf"{_NOUN}(?:target|dst|dest|destination|to|sink|nach|ziel){_NOUN}"),
)
_MAYBE_ENDS: Final = (re.compile(rf"{_NOUN}(?:[au1]|start){_NOUN}"), re.compile(rf"{_NOUN}(?:[bvz2]|end){_NOUN}"))
"""These could as well be the names of two nodes."""
_VALUE: Final = re.compile(
    r"[+-]?[\d.,][\d.,' \xa0]*+(?:e[+-]?\d+)? ?[a-zµμ/%]{0,9}|unlimited|inf|\w+=.*|\{.*\}", re.IGNORECASE
)
_COMMENTED: Final = re.compile(
    r"^[ \t]*+(?:[#%]++|//)[ \t]*+(?:(?:columns|fields|format)[ \t]*:)?(.*)", re.IGNORECASE | re.MULTILINE
)
_SPACED_COMMA: Final = re.compile(r"^[^\s,]++ ++[^\s,]++ ++(?:\{|[^\n]*\d,\d)", re.MULTILINE)
STATED_DELIMITER: Final = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_IMPLIED_HEADERS: Final = {
    r"%\s*a?sym\b": (cells.SPACES, ["source", "target", "weight", "timestamp"]),
    r"(?:#.*\n)*+(?:\d+\|\d+\|(?:-1|0)(?:\|[a-z,]+)?\n){3}": ("|", ["source", "target", "relationship", "found by"]),
}
"""KONECT's networks and CAIDA's AS relationships are known by their first lines, and so are their columns."""


class Layout(NamedTuple):
    """How a table is laid out: its delimiter, its header, and the columns of a link's two ends."""

    delimiter: str
    header: list[str] | None
    header_line: int
    """0 if the header is in a comment, or if there is none."""
    ends: tuple[int, int] | None = None
    """The columns of the source and the target, where the header names them."""


def is_value(cell: str) -> bool:
    return attributes.is_blank(cell) or bool(_VALUE.fullmatch(cell))


def named_ends(header: list[str], maybe: bool = True) -> tuple[int, int] | None:
    compact = [re.sub(r"[\W_]", "", cell).lower() if len(cell) < 40 else "" for cell in header]
    for patterns in (_ENDS, _MAYBE_ENDS) if maybe else (_ENDS,):
        a, b = (next((index for index, cell in enumerate(compact) if p.fullmatch(cell)), None) for p in patterns)
        if a is not None and b is not None and a != b:
            return a, b
    return None


def find(source: Source) -> Layout:
    head = source.text[:60_000].rpartition("\n")[0] if len(source.text) > 60_000 else source.text
    for sign, (delimiter, header) in _IMPLIED_HEADERS.items():
        if re.match(sign, head):
            return Layout(delimiter, header, 0, (0, 1))
    stated = STATED_DELIMITER.match(head)
    allowed = [stated[1]] if stated and stated[1] in cells.DELIMITERS else cells.DELIMITERS
    samples = {d: list(itertools.islice(cells.rows(source, d, head), _SAMPLE_ROWS)) for d in allowed}
    # A title may have any words in it, so the header is the row that the rows below it fit best.
    headers = [
        (_fit(rows, index), -order, line, d, row)
        for order, (d, rows) in enumerate(samples.items())
        for index, (line, row) in enumerate(rows[:30])
        if _is_header(rows, index)
    ]
    if headers and (best := max(headers, key=lambda found: found[:2]))[0][0] > 0:
        _, _, line, delimiter, row = best
        return Layout(delimiter, row, line, named_ends(row))
    if (
        _SPACED_COMMA.search(head) and len(samples) > 1
    ):  # "a b 1,5" has a decimal comma, and NetworkX's braces have commas
        samples = {d: samples[d] for d in sorted(samples, key=lambda d: d == ",")}
    delimiter = max(samples, key=lambda d: _how_well_split(samples[d]))
    rows = samples[delimiter]
    for comment in reversed(_COMMENTED.findall(head)):
        for d in (delimiter, ",", cells.SPACES):
            row = next(cells.rows(source, d, comment.strip()), (0, []))[1]
            if (ends := named_ends(row)) and max(ends) < 3 and rows and len(row) == max(len(r) for _, r in rows):
                return Layout(delimiter, row, 0, ends)
    return Layout(delimiter, None, 0)


def _how_well_split(rows: list[tuple[int, list[str]]]) -> tuple[int, int]:
    """The rows that could be those of an edge list or of a matrix, and then those that are split at all."""
    split = [row for _, row in rows if len(row) > 1]
    return sum(is_link(row) or (any(row[1:]) and all(map(is_value, row[1:]))) for row in split), len(split)


def is_link(row: list[str]) -> bool:
    """Whether a row has two names, and after them only values."""
    filled = list(itertools.dropwhile(lambda cell: not cell, row))
    return len(filled) > 1 and bool(filled[1]) and all(map(is_value, filled[2:]))


def _is_header(rows: list[tuple[int, list[str]]], index: int) -> bool:
    row, below = rows[index][1], [other for _, other in rows[index + 1 :]]
    if any(cell and _VALUE.fullmatch(cell) and "=" not in cell for cell in row):
        return False
    if named_ends(row, maybe=False) or (sum(map(bool, row)) > 2 and any(map(attributes.meaning, row[2:]))):
        return True
    ends = named_ends(row)
    if not ends or any(is_link(other) for _, other in rows[:index]) or any("=" in cell for cell in row):
        return False
    names = {row[end] for end in ends}
    recur = any(names & set(other) for other in below if other != row)
    return not is_link(row) or (not recur and min(map(len, names)) > 1 and bool(below))


def _fit(rows: list[tuple[int, list[str]]], index: int) -> tuple[float, bool, int]:
    """The share of the rows below that have two ends, best with no more cells; then how much the header tells."""
    header, below = rows[index][1], [row for _, row in rows[index + 1 :]]
    a, b = named_ends(header) or (0, 1)
    fitting = sum(0.3 if any(row[len(header) :]) else 1 for row in below if max(a, b) < len(row) and row[b])
    share = round(fitting / len(below), 1) if below else 0.1
    return min(share, 0.5), bool(named_ends(header)), sum(bool(attributes.meaning(cell)) for cell in header)
