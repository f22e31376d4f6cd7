"""Reads a file with a cumulative distribution of sizes, and writes its points into the scenario that names it.

The scenario then stands alone: its results repeat without the file, and a sweep notices when the file has changed.
"""

import contextlib
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Final, NamedTuple

from emu.errors import InputError
from emu.scenario import sizes
from emu.scenario.sizes import Distribution, Point
from emu.support.document import Value, to_number
from emu.topology import units
from emu.topology.options import Options
from emu.topology.reading import cells, decoding
from emu.topology.reading.source import Source
from router import textfile
from router.errors import quote, suggest

MAX_FILE_BYTES: Final = 2_000_000
MAX_ROWS: Final = sizes.MAX_POINTS // 2
"""A row of Homa's format becomes two points."""
UNITS: Final = {"bytes": 1, "packets": sizes.PACKET_BYTES} | units.BYTE_MULTIPLES
MOST_GUESSED_PACKETS: Final = 1_000_000
"""Files in pFabric's layout count packets or bytes. One with a larger size than this is taken to count bytes."""

_UNIT_WORDS: Final = {name.lower(): factor for name, factor in UNITS.items()} | {
    "b": 1,
    "byte": 1,
    "kilobytes": 10**3,
    "kbytes": 10**3,
    "megabytes": 10**6,
    "mbytes": 10**6,
    "pkts": sizes.PACKET_BYTES,
}
_NUMBER: Final = re.compile(
    r"[-+\u2212]?[.,]?\d[\d.,'\u2019\xa0\u202f ]*+(?:e[-+]?\d+)?\s*+(?:%|[kmg]?i?b|bytes)?", re.IGNORECASE
)
_SIZE_NAME: Final = re.compile(r"size|length|bytes|packets|pkts|\b[kmg]i?b\b", re.IGNORECASE)
_SHARE_NAME: Final = re.compile(r"cdf|cum", re.IGNORECASE)


class _Row(NamedTuple):
    place: Value
    cells: list[str]


def embed(scenario: Value, folder: Path, warnings: list[str]) -> dict[str, Any]:
    """The scenario's `patterns`, with the points of each file of sizes in place of its name, or nothing without one."""
    listed, written = scenario.get("patterns"), {}
    if not isinstance(listed.raw, list | tuple):
        return {}
    for index, pattern in enumerate(listed.items()):
        if _names_file(value := pattern.get("sizes")):
            found = _open(value, folder, warnings)
            points = [[units.tidy(size), units.tidy(share)] for size, share in zip(*found, strict=True)]
            written[index] = {key: points if m.path == value.path else m.raw for key, m in pattern.members()}
    return {"patterns": [written.get(index, raw) for index, raw in enumerate(listed.raw)]} if written else {}


def _names_file(value: Value) -> bool:
    if isinstance(value.raw, str):
        return not (value.raw.strip().lower() in sizes.BUILT_IN or _NUMBER.fullmatch(value.raw.strip()))
    return isinstance(value.raw, Mapping | os.PathLike)


def _open(value: Value, folder: Path, warnings: list[str]) -> Distribution:
    fields = value.fields(("file", "unit"), ["file"]) if isinstance(value.raw, Mapping) else {"file": value}
    name = os.fspath(raw) if isinstance(raw := fields["file"].raw, os.PathLike) else fields["file"].name()
    unit = None
    if "unit" in fields:
        unit = _UNIT_WORDS.get(fields["unit"].text().strip().lower())
        if unit is None:
            fields["unit"].fail(f"no unit {quote(fields['unit'].raw)}. The units are {', '.join(UNITS)}.")
    if not os.path.isfile(path := folder / name):
        value.fail(f"no file {quote(str(path))}, and no distribution of that name. {suggest(name, sizes.BUILT_IN)}")
    source = Source(Value(None, str(path)), name, Options(), "table", warnings=warnings)
    try:
        source.text, _ = decoding.decode(textfile.read_bytes(path, MAX_FILE_BYTES), None, source.place)
        return _read(source, unit)
    except InputError as error:
        value.fail(str(error))


def _read(source: Source, unit: int | None) -> Distribution:
    """`unit` is the bytes that a bare size counts. If neither it nor the header says, it is guessed."""
    delimiter = max(cells.DELIMITERS, key=lambda each: _count_points(source, each))
    header, stated_mean, rows = _split(source, delimiter)
    numbers = cells.Numbers((cell for row in rows for cell in row.cells), delimiter)
    size_name, pairs = _pick_columns(header, rows)
    unit, last = unit or _named_unit(size_name), pairs[-1]
    is_guess = unit is None and any(size.strip("0") and size[-1].isdigit() for _, (size, _) in pairs)
    if unit is None:
        is_pfabric = not header and sum(map(bool, rows[0].cells)) == 3
        unit = sizes.PACKET_BYTES if is_pfabric and _point(last, numbers, 1).size_bytes <= MOST_GUESSED_PACKETS else 1
    found = sizes.checked((_point(pair, numbers, unit) for pair in pairs), source.place)
    if stated_mean is not None:
        found = _as_steps(found)
        if not math.isclose(mean := found.mean_bytes() / unit, stated_mean, rel_tol=0.01):
            source.warn(f"its first line gives the mean as {stated_mean:g}, and its rows make it {mean:g}")
    if is_guess:
        what = "bytes" if unit == 1 else f"packets of {unit} bytes"
        source.warn(
            f"the sizes have no unit, and are read as {what}, which makes their mean {found.mean_bytes():,.0f} bytes."
            ' "sizes": {"file": ..., "unit": ...} overrides this.'
        )
    return found


def _named_unit(heading: str) -> int | None:
    """The unit in a column's heading. One with a factor, as in "1000 bytes", is left to the user to give."""
    found = {_UNIT_WORDS[word] for word in re.findall(r"[a-z]+", heading.lower()) if word in _UNIT_WORDS}
    return found.pop() if len(found) == 1 and not re.search(r"\d", heading) else None


def _point(pair: _Row, numbers: cells.Numbers, unit: int) -> Point:
    try:
        size, share = map(numbers.plain, pair.cells)
        fraction = units.parse_percent(share) if "%" in share else units.parse_number(share)
        return Point(units.parse_size(size) * (1 if to_number(size) is None else unit), fraction, pair.place)
    except ValueError as error:
        pair.place.fail(f"expected a size and a cumulative share: {error}")


def _count_numbers(row: Iterable[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _count_points(source: Source, delimiter: str) -> int:
    """How many of the first rows have two numbers or more, if this is what separates the cells."""
    with contextlib.suppress(InputError):
        return sum(_count_numbers(row) > 1 for _, row in itertools.islice(cells.rows(source, delimiter), 100))
    return 0


def _split(source: Source, delimiter: str) -> tuple[list[str], float | None, list[_Row]]:
    """Find the header, the mean that Homa's files begin with, and the rows. Titles and footnotes are left out."""
    rows = [_Row(source.at(line), row) for line, row in itertools.islice(cells.rows(source, delimiter), MAX_ROWS + 1)]
    if len(rows) > MAX_ROWS:
        source.place.fail(f"the file has more than {MAX_ROWS:,} rows")
    numeric = [index for index, row in enumerate(rows) if _count_numbers(row.cells)]
    if not any(_count_numbers(row.cells) > 1 for row in rows):
        (rows[numeric[0]] if numeric else source).place.fail("expected rows with a size and a cumulative share")
    above, body, below = rows[: numeric[0]], rows[numeric[0] : numeric[-1] + 1], rows[numeric[-1] + 1 :]
    header = above.pop().cells if above else []
    for row in (*above, *below)[:3]:
        source.warn(f"{row.place.path} has no number, and is left out")
    first = list(filter(None, body[0].cells))
    mean = to_number(first[0]) if len(first) == 1 and not header else None
    return header, mean, [row for row in body[mean is not None :] if row.cells != header]


def _pick_columns(header: list[str], rows: list[_Row]) -> tuple[str, list[_Row]]:
    """Return what the header says of the sizes, and each row's size and share."""
    shares = [index for index, name in enumerate(header) if _SHARE_NAME.search(name)]
    named = [index for index, name in enumerate(header) if _SIZE_NAME.search(name) and index not in shares]
    filled = [_Row(row.place, list(filter(None, row.cells))) for row in rows]
    width = len(filled[0].cells)
    if len(header) == len(rows[0].cells) and len(named) == len(shares) == 1:
        padded = (_Row(row.place, row.cells + [""] * len(header)) for row in rows)
        return header[named[0]], [_Row(place, [row[named[0]], row[shares[0]]]) for place, row in padded]
    for place, row in filled:
        if len(row) != width or width < 2:
            place.fail(f"expected {max(2, width)} numbers, and this row has {quote(' '.join(row))}")
        # The middle column of pFabric's files is the same in each row, and means nothing.
        if width > 3 or row[1:-1] != filled[0].cells[1:-1]:
            place.fail('it is not clear which columns to read. Name two of them "size" and "cdf" in a header.')
    return " ".join(header), [_Row(place, [row[0], row[-1]]) for place, row in filled]


def _as_steps(found: Distribution) -> Distribution:
    """Homa's simulator draws only the sizes that its files list, and their stated means assume that."""
    twice = [size for size in found.sizes_bytes for _ in range(2)]
    return Distribution(twice, [share for pair in itertools.pairwise([0.0, *found.shares]) for share in pair])
