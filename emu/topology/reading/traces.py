"""Reads trace files, in Mahimahi's format or as tables, and puts their content in the place of their names.

A file is read once, when the document or the command that names it is. From then on the trace travels with the link's
settings, so no supervisor, router or worker opens it, and a stored result does not depend on it.
"""

import contextlib
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Final, TypeAlias

from emu.errors import InputError
from emu.support import shipped
from emu.support.document import Value, fold, to_number
from emu.topology import units
from emu.topology.link_settings import SETTINGS, TRACED, TraceText
from emu.topology.options import Options
from emu.topology.reading import attributes, cells, decoding
from emu.topology.reading.draft import some
from emu.topology.reading.source import Source
from router import textfile
from router.errors import quote
from router.link_trace import MAX_STEPS, Trace, pack

MAX_ROWS: Final = 200_000
MAX_LINES: Final = 5_000_000
MAX_LENGTH_S: Final = 7 * 86400
CHANCE_BYTES: Final = 1500

_HEADER_WITHIN_ROWS: Final = 30
_TIME: Final = re.compile(r"(?:elapsed|relative|start)?(?:time|timestamp|t|elapsed|(?=s$|sec))(?:in)?(\w*)")
_CLOCK: Final = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SPREADSHEET_ERROR: Final = re.compile(r"^#(?:N/A|[A-Z/0]+[!?])", re.MULTILINE)
"""Such as #DIV/0!, which at the start of a line would pass for a comment."""
_HOLDERS: Final = ("topology", "defaults", "links", "edges", "reverse", "events")
"""The keys under which a document has link settings."""
_NEITHER: Final = (
    'this is neither a Mahimahi trace, with a whole number on each line, nor a table whose header has "time" and any of'
    ' "bandwidth", "delay" and "loss"'
)

Warn: TypeAlias = Callable[[str], None]
_Columns: TypeAlias = dict[str, list[float]]


class TraceFiles:
    """Reads the traces that one document or command names. Their paths are relative to `folder`."""

    def __init__(self, folder: Path, warn: Warn) -> None:
        self._folder, self._warn = folder, warn
        self._read: dict[str, str] = {}

    @classmethod
    def beside(cls, source: Source) -> "TraceFiles":
        return cls(source.path.parent if source.path else Path(), source.warnings.append)

    def inlined(self, document: Value) -> Value:
        """A topology or a scenario, with the content of each trace in the place of its name."""
        return Value(self._inlined(document), document.origin, document.path)

    def in_settings(self, settings: Mapping[str, object]) -> dict[str, object]:
        """The same for the settings of a change to a link."""
        return dict(self._inlined(Value(settings)))

    def _inlined(self, value: Value) -> Any:
        if isinstance(value.raw, list | tuple) and any(map(_may_name_a_trace, value.raw)):
            return [self._inlined(item) for item in value.items()]
        if not isinstance(value.raw, Mapping) or not _may_name_a_trace(value.raw):
            return value.raw
        readers = dict.fromkeys(_HOLDERS, self._inlined) | {"trace": self.content}
        return {
            key: readers[fold(key)](member) if fold(key) in readers else member.raw
            for key, (_, member) in zip(value.raw, value.members(), strict=True)
        }

    def content(self, value: Value) -> object:
        """The text that stands for a trace's content, if the value names a file. Any other value stays as it is."""
        name = os.fspath(value.raw) if isinstance(value.raw, os.PathLike) else value.raw
        if not isinstance(name, str) or not TraceText.names_a_file(name):
            return value.raw
        if name not in self._read:
            try:
                path = shipped.locate(name, shipped.TRACES, "trace", self._folder)
                self._read[name] = TraceText().write(read_file(path, self._warn))
            except InputError as error:
                value.fail(str(error))
        return self._read[name]


def _may_name_a_trace(raw: object) -> bool:
    return isinstance(raw, Mapping) and any(str(key).strip().lower() in ("trace", *_HOLDERS) for key in raw)


def read_file(path: Path, warn: Warn) -> Trace:
    source = Source(Value(None, str(path)), path.name, Options(), "table", path=path)
    # A guess of the code page is not reported, since numbers read alike in all of them.
    source.text, _ = decoding.decode(textfile.read_bytes(path), None, source.place)
    if source.text.count("\n") > MAX_LINES:
        source.place.fail(f"the trace has more than {MAX_LINES:,} lines")
    if error := _SPREADSHEET_ERROR.search(source.text):
        source.at(source.text.count("\n", 0, error.start()) + 1).fail(f"expected a time, not {quote(error[0])}")
    if (first := next(source.rows(), None)) is None:
        source.place.fail("the file is empty")
    columns = _mahimahi(source) if _bare(first[1]).isdigit() else _table(source)
    if sum(columns["durations_s"]) > MAX_LENGTH_S:
        source.place.fail("the trace is longer than a week. If its times are in ms, say so in the header.")
    name = os.fsencode(path.name).decode(errors="replace")
    trace = Trace(name, **{field: pack(column) for field, column in columns.items()})
    source.place.parse(lambda _: TraceText.check(trace))
    for warning in source.warnings:
        warn(warning)
    return trace


def _bare(line: str) -> str:
    """Without the quotes and the empty cells that a spreadsheet may have added."""
    return line.strip(' \t\n",;\xa0')


def _mahimahi(source: Source) -> _Columns:
    """Each line is the end of a millisecond in which 1500 bytes can be sent. The last one is also the trace's end."""
    chances, last_ms = Counter[int](), 0
    for number, line in enumerate(io.StringIO(source.text), 1):
        if (text := _bare(line)) and text[0] != "#":
            if not (text.isascii() and text.isdigit() and len(text) < 16):
                source.at(number).fail(f"expected a whole number of milliseconds, not {quote(text)}")
            if (at_ms := int(text)) < last_ms:
                source.at(number).fail(f"the time goes back from {last_ms} to {at_ms}")
            if at_ms > 1000 * MAX_LENGTH_S:
                source.at(number).fail(f"{at_ms} ms is more than a week. Count the times from the trace's start.")
            chances[last_ms := at_ms] += 1
    if not last_ms:
        source.place.fail("the last time must be above 0, since the trace repeats from there")
    chances[last_ms] += chances.pop(0, 0)  # when the trace repeats, these are the same moment
    durations_s, rates_bps = [], []
    for before_ms, at_ms in itertools.pairwise([0, *chances]):
        if at_ms - before_ms > 1:
            durations_s.append((at_ms - before_ms - 1) / 1000)
            rates_bps.append(0.0)
        durations_s.append(0.001)
        rates_bps.append(8000.0 * CHANCE_BYTES * chances[at_ms])
    if len(durations_s) > MAX_STEPS:
        source.place.fail(f"the trace has more than {MAX_STEPS:,} bursts and gaps. Use a part of it.")
    return {"durations_s": durations_s, "rate_bps": rates_bps}


def _meaning(name: str) -> tuple[str, str] | None:
    """The setting that a column's name stands for, or "time", and the unit in the name."""
    if match := _TIME.fullmatch(re.sub(r"[\W_]", "", name.lower())):
        with contextlib.suppress(ValueError):
            units.parse_time(f"1 {match[1]}")
            return "time", match[1]
    found = attributes.meaning(re.sub(r"(?i)throughput|goodput", "bandwidth", name))
    return (found.setting, found.unit) if found and found.setting in TRACED and not found.reverse else None


def _header(source: Source) -> tuple[str, int, list[str]]:
    """The delimiter, and the number and the cells of the header's line. Titles may stand above it."""
    for delimiter in cells.DELIMITERS:
        for line, row in itertools.islice(cells.rows(source, delimiter, source.text[:60_000]), _HEADER_WITHIN_ROWS):
            settings = {found[0] for found in map(_meaning, row) if found}
            if "time" in settings and len(settings) > 1:
                return delimiter, line, row
    source.at(next(source.rows())[0]).fail(_NEITHER)


def _table(source: Source) -> _Columns:
    """A row holds until the next one, and the last row for as long as the one before it."""
    delimiter, header_line, header = _header(source)
    rows = (row for row in cells.rows(source, delimiter) if row[0] > header_line and row[1] != header)
    body = list(itertools.islice(rows, MAX_ROWS + 2))
    if body and not re.search(r"\d", "".join(body[0][1])):  # a row of units
        header = [" ".join(words) for words in itertools.zip_longest(header, body.pop(0)[1], fillvalue="")]
    if not 0 < len(body) <= MAX_ROWS:
        source.place.fail(f"a trace has from 1 to {MAX_ROWS:,} rows below its header")
    places: dict[str, tuple[int, str]] = {}
    for index, found in enumerate(map(_meaning, header)):
        if found and places.setdefault(found[0], (index, found[1]))[0] != index:
            source.at(header_line).fail(f"two columns give the {found[0]}. Remove one.")
    if "time" not in places or len(places) < 2:
        source.at(header_line).fail(f"the row below the header has no numbers, nor units for {some(header)}")
    if ignored := [name for name in header if name.strip() and not _meaning(name)]:
        source.warn(f"these columns are ignored: {some(ignored, 10)}")
    for line, row in body:
        if any(row[len(header) :]):
            source.at(line).fail("the row has more cells than the header. Put a decimal comma in quotes.")
        row += [""] * (len(header) - len(row))
    numbers = cells.Numbers({row[index] for _, row in body for index, _ in places.values()}, delimiter)
    columns = {
        setting: list(_values(source, setting, unit, numbers, ((line, row[index]) for line, row in body)))
        for setting, (index, unit) in places.items()
    }
    durations_s = [round(later - earlier, 6) for earlier, later in itertools.pairwise(columns.pop("time"))]
    for (line, row), duration_s in zip(body[1:], durations_s, strict=True):
        if duration_s <= 0:
            source.at(line).fail(f"the time {quote(row[places['time'][0]])} is not later than the one above it")
    durations_s.append(durations_s[-1] if durations_s else 1.0)
    return {"durations_s": durations_s} | {SETTINGS[setting].field: column for setting, column in columns.items()}


def _values(
    source: Source, setting: str, unit: str, numbers: cells.Numbers, column: Iterable[tuple[int, str]]
) -> Iterator[float]:
    """A column's values. An empty cell repeats the value above it."""
    known: dict[str, float] = {}
    value = None
    for line, cell in column:
        if cell or value is None or setting == "time":
            if cell not in known:
                try:
                    known[cell] = _parse(setting, cell, unit, numbers)
                except ValueError as error:
                    source.at(line).fail(f"{setting}: {error}")
            value = known[cell]
        yield value


def _parse(setting: str, cell: str, unit: str, numbers: cells.Numbers) -> float:
    if not cell:
        raise ValueError("the cell is empty")
    if setting == "time" and ":" in cell:
        return _clock_s(cell)
    if to_number(text := numbers.plain(cell)) is not None and setting != "loss":
        text = f"{text} {unit or 's' * (setting == 'time')}".strip()
    if setting == "time":
        return units.parse_delay(text)  # unlike `parse_time`, it takes the seconds since 1970
    if setting == "bandwidth":
        if (rate_bps := units.parse_any_rate(text)) > units.MAX_RATE_BPS:
            raise ValueError(f'{quote(text)} is above 400Gbit. Name the unit in the header, as in "bandwidth (bit/s)".')
        return rate_bps
    return float(SETTINGS[setting].type.read(Value(text)))


def _clock_s(cell: str) -> float:
    if match := _CLOCK.fullmatch(cell):
        return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise ValueError(
            f'cannot read {quote(cell)}. Write it like "1.5", "0:00:01.5" or "2025-01-31 12:00:01".'
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
