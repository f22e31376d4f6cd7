"""Named attributes of links and nodes, as graph files and the headers of tables have them.

A link attribute's name gives its meaning, and perhaps its unit and direction: "bw", "Delay (ms)", "weight_vu".
"""

import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, Final, NamedTuple

from emu.errors import InputError
from emu.support.document import Value, fold, to_number
from emu.topology import units
from emu.topology.link_settings import SETTINGS
from emu.topology.model import BUFFER
from emu.topology.reading.draft import Draft, DraftLink, DraftNode, Position
from emu.topology.value_types.measures import Delay, Rate
from router.errors import quote

_WORDS_AND_UNITS: Final = {
    name: ("|".join(filter(None, (name.replace("_", ""), setting.synonyms))), setting.type.foreign_units)
    for name, setting in SETTINGS.items()
} | {"length": ("length|distance|dist", "km|miles|mi|m")}
_NAMES: Final = {
    setting: re.compile(
        rf"(?P<before>reverse|back)?(?:est|estimated|link|oneway|propagation|prop|max|igp|ospf)*(?P<word>{words})?"
        rf"(?:in)?(?P<unit>{unit})?(?:uv|forward|(?P<after>vu|reverse|back))?",
        re.IGNORECASE,
    )
    for setting, (words, unit) in _WORDS_AND_UNITS.items()
}
_KM: Final = {"": 1, "km": 1, "m": 0.001, "mi": 1.609344, "miles": 1.609344}
_OUR_WORDS: Final = {*SETTINGS, "bw", "max_queue_size"}
_UNREMARKABLE: Final = {"source", "target", "id", "key", "label", "name", "type", "graphics", "ecmp_fwd", "ecmp_bwd"}
_LINK_WORDS: Final = re.compile(
    r"bandwidth|capacity|speed|delay|latency|jitter|loss|queue|buffer|mtu|duplex|(?<![a-z])(?:bw|rate)(?![a-z])",
    re.IGNORECASE,
)
_QUANTITY: Final = re.compile(r"\d ?(?:[kmgt]?b(?:ps|it|/s)|[mu]s\b)", re.IGNORECASE)
_BLANK: Final = {"", "-", "\u2013", "\u2014", "n/a", "na", "#n/a", "none", "null", "nan", "?"}
_AXES: Final = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("x", "y"))
NODE_KEYS: Final = {"id", "label", "name", "role", "pos", "position", *(key for pair in _AXES for key in pair)}


class Meaning(NamedTuple):
    """What an attribute's name says: which setting it is, in which unit, and whether it is for the way back."""

    setting: str
    unit: str
    reverse: bool


class Row(NamedTuple):
    """A link's ends, and its attributes under the file's own names."""

    place: Value
    source: str
    target: str
    attributes: Mapping[str, object]


@functools.lru_cache(maxsize=1024)
def meaning(name: str) -> Meaning | None:
    compact = re.sub(r"[^\w%]|_", "", name) if len(name) < 80 else ""
    for setting, pattern in _NAMES.items():
        match = pattern.fullmatch(compact)
        if match and (
            match["word"]
            or fold(match["unit"]) in ("km", "ms")
            or "bit" in fold(match["unit"])
            or fold(match["unit"]).endswith("bps")
        ):
            unit = match["unit"] or ""
            if setting == "bandwidth" and unit:
                prefix, rest = (unit[0], unit[1:]) if unit[0] not in "bB" else ("", unit)
                unit = prefix + ("B" if rest in ("B", "Bs", "Bps", "Bsec") or "byte" in rest.lower() else "bit")
            return Meaning(
                setting, unit if setting == "bandwidth" else unit.lower(), bool(match["before"] or match["after"])
            )
    return None


@functools.lru_cache(maxsize=1024)
def concerns_links(name: str) -> bool:
    """Whether an attribute of a node or of the whole graph sounds like a setting for its links."""
    return bool(_LINK_WORDS.search(name))


def is_blank(raw: object) -> bool:
    return raw is None or raw != raw or (isinstance(raw, str) and raw.strip().lower() in _BLANK)


def as_percent(fraction: str) -> str:
    """A loss that a format gives as a fraction, with the same digits. Anything but a number stays as it is."""
    return fraction if (number := to_number(fraction)) is None else f"{Decimal(repr(number)).scaleb(2):f}%"


def add_links(draft: Draft, rows: list[Row], strict: bool = False) -> None:
    """Add a link for each row. A value that cannot be read is an error if `strict`, or under one of our own keys.
    Otherwise it gives a warning.
    """
    names = dict.fromkeys(name for row in rows for name in row.attributes)
    columns = {name: found for name in names if (found := meaning(name))}
    draft.ignore(name for name in names if name not in columns and fold(name) not in _UNREMARKABLE)
    labels = [name for name in names if fold(name) == "label"]
    draft.ignore(name for name in labels if any(_QUANTITY.search(str(row.attributes.get(name))) for row in rows))
    columns = _with_units(draft, rows, columns)
    unread: dict[str, str] = {}
    for row in rows:
        link, given = DraftLink(row.source, row.target), dict[tuple[str, bool], str]()
        # Our own keys come first, and win over another word for the same thing.
        for name in sorted(row.attributes, key=lambda name: fold(name) not in _OUR_WORDS):
            if name not in columns or is_blank(raw := row.attributes[name]):
                continue
            column, ours = columns[name], fold(name) in _OUR_WORDS
            if (first := given.setdefault((column.setting, column.reverse), name)) != name:
                if ours or strict:
                    row.place.fail(f"{quote(first)} and {quote(name)} both give the {column.setting}. Remove one.")
                unread.setdefault(name, f"{quote(first)} is given too")
                continue
            try:
                if not _set(link, column, raw):
                    unread.setdefault(name, "it is 0 or less")
            except InputError as error:
                if ours or strict:
                    row.place.fail(f"{quote(name)}: {error}")
                unread.setdefault(name, str(error).rstrip("."))
        draft.add_link(link, row.place)
    for name, cause in unread.items():
        draft.source.warn(f"{quote(name)} is ignored where {cause}")


def _set(link: DraftLink, column: Meaning, raw: object) -> bool:
    """Store one value in a link. Give False for a 0 or -1 that stands for "unknown"."""
    setting, number = column.setting, to_number(raw)
    if number == -1 or (number == 0 and setting in SETTINGS and not SETTINGS[setting].type.allows_zero):
        return False
    if setting == "length":
        link.length_km = Value(raw).number(0, 1e9) * _KM[column.unit]
        return True
    if setting == "bandwidth" and (raw == math.inf or fold(raw) in ("inf", "infinity", "unlimited")):
        value: object = None
    elif setting == "trace":
        value = Value(raw).name()  # `build` reads the file
    elif isinstance(raw, str | int | float):
        has_many_units = isinstance(SETTINGS[setting].type, Rate | Delay)
        value = _parse(setting, f"{raw} {column.unit}" if number is not None and has_many_units else str(raw))
    else:
        Value(raw).fail(f"cannot read {quote(raw)}")
    if setting == "bandwidth" and value == 0:
        return False
    (link.reverse if column.reverse else link.forward)[SETTINGS[setting].field] = value
    return True


@functools.lru_cache(maxsize=1024)
def _parse(setting: str, text: str) -> float | None:
    """Rates and delays are brought within range later, once the options have been applied."""
    wide: dict[str, Callable[[object], float | None]] = {"bandwidth": units.parse_any_rate, "delay": units.parse_time}
    value: float | None = (
        Value(text).parse(wide[setting]) if setting in wide else SETTINGS[setting].type.read(Value(text))
    )
    return value


def _with_units(draft: Draft, rows: list[Row], columns: dict[str, Meaning]) -> dict[str, Meaning]:
    """Bare numbers are Mbit/s and ms, unless they are evidently bit/s and, beside those, seconds."""
    source, largest = draft.source, dict[str, float]()
    for row in rows:
        for name, raw in row.attributes.items():
            if name in columns and not columns[name].unit and (number := to_number(raw)) is not None:
                largest[name] = max(number, largest.get(name, 0))
    chosen: dict[str, str] = {}
    rates, delays = ([name for name in largest if columns[name].setting == s] for s in ("bandwidth", "delay"))
    in_bits = any(largest[name] * 1e6 > units.MAX_RATE_BPS for name in rates)
    for name in rates:
        chosen[name] = source.option("rate_unit") or ("bit" if in_bits else "Mbit")
        if in_bits or fold(name).removeprefix("reverse_") not in _OUR_WORDS:
            source.guess(f"{quote(name)} has no unit, and is read as {chosen[name]}/s", "rate_unit")
    in_seconds = in_bits and all(0 < largest[name] < 1 for name in delays)
    for name in delays:
        chosen[name] = source.option("delay_unit") or ("s" if in_seconds else "ms")
        if in_bits or fold(name).removeprefix("reverse_") not in _OUR_WORDS:
            source.guess(f"{quote(name)} has no unit, and is read as {chosen[name]}", "delay_unit")
    for name in largest:
        if columns[name].setting == "loss" and 0 < largest[name] <= 1 and fold(name).removeprefix("reverse_") != "loss":
            source.warn(f"{quote(name)} has no unit, and is read as percent. If it is a fraction, multiply it by 100.")
        if columns[name].setting == "jitter":
            chosen[name] = source.option("delay_unit") or ("s" if in_seconds and delays else "ms")
        if columns[name].setting == "cost" and "cost" not in fold(name) and not columns[name].reverse:
            source.guess(f"{quote(name)} is read as the cost that routing minimises", "cost")
    return {name: column._replace(unit=chosen.get(name, column.unit)) for name, column in columns.items()}


def add_node(draft: Draft, key: Value, attributes: Mapping[str, Any]) -> None:
    found = {fold(name): raw for name, raw in attributes.items()}
    draft.ignore(f"node {name}" for name in attributes if concerns_links(name) and fold(name) != BUFFER.field)
    draft.ignore(f"node {name}" for name in attributes if name in ("address", "address6", "addresses"))
    label = next((raw for name in ("label", "name") if isinstance(raw := found.get(name), str | int)), None)
    position = None
    for east, north in _AXES:
        if position := _position([found.get(east), found.get(north)]):
            if east != "x" and draft.geographic is None:
                draft.geographic = True
            break
    position = position or _position(found.get("position")) or _position(found.get("pos"))
    text = None if label is None else Value(str(label), key.origin, key.path).text()
    buffer = Value(found.get(BUFFER.field), key.origin, f"{key.path}.{BUFFER.field}")
    buffer_bytes = None if is_blank(buffer.raw) else BUFFER.type.read(buffer)
    draft.add_node(key, DraftNode(text, position, fold(found.get("role")) == "host", buffer_bytes))


def _position(raw: object) -> Position | None:
    parts: Iterable[object] = (
        raw.strip("()[]! ").split(",") if isinstance(raw, str) else raw if isinstance(raw, list | tuple) else ()
    )
    x, y, *_ = (*map(to_number, parts), None, None)
    return None if x is None or y is None else (float(x), float(y))


def drawn_unless_named(draft: Draft) -> None:
    """In a graph file, coordinates that are not called longitude and latitude are degrees only if lengths agree."""
    if draft.geographic is None and not any(link.length_km for link in draft.links):
        draft.geographic = False
