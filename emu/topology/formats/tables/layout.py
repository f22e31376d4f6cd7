"""What all layouts of a table share: the rows that they are given, and the reading that they give back."""

import enum
import re
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from emu.topology.reading import columns
from emu.topology.reading.draft import DraftNode
from emu.topology.reading.source import Source

Rows = list[tuple[int, list[str]]]
"""The cells of each row, with the number of its line."""

TOTAL: Final = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean)\b.*", re.IGNORECASE)
NAME: Final = re.compile(r"(?=.*\w)[^\s(){}\[\]<>=;!?*$\\\"`]+(?: [^\s(){}\[\]<>=;!?*$\\\"`]+){0,4}(?: \(.*\))?(?<!:)")
"""What may name a node where nothing says that it does: a few words, without the signs of program text."""
NUMBERED: Final = re.compile(r"\w|(?:[^\W\d]+[-_ ]?)?\d+(?:[-_:/.][^\W_]{1,5})*+")
"""A name that was evidently made up for a node, such as `a`, `7`, `r12` or `leaf-1-2`."""


class Table(NamedTuple):
    """A file as rows of cells, with the header that its words suggest."""

    source: Source
    found: columns.Layout
    rows: Rows


class Evidence(enum.IntEnum):
    """How well a file bears a layout out."""

    NONE = 0
    """The rows can be read this way, but they only are if the user says so."""
    SHAPE = 1
    """The rows look as they should."""
    HEADER = 2
    """A header says what they are."""
    CHECKED = 3
    """The file says something twice, and agrees with itself: counts and rows, or a matrix's rows and columns."""


@dataclass
class Reading:
    """One way to read a table, as an edge list. Rows that it neither lists nor accounts for are reported."""

    evidence: Evidence
    links: Rows
    header: list[str] | None = None
    ends: tuple[int, int] = (0, 1)
    """The columns of a link's source and target."""
    accounted: set[int] = field(default_factory=set)
    """Other lines that were understood, such as a header, counts or nodes."""
    nodes: dict[str, DraftNode] = field(default_factory=dict)
    directed: bool | None = None
    doubt: str = ""
    """What speaks against this reading."""


def filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def is_count(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 12
