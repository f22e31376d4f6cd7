"""What a user may say about a topology from outside its file: how to read it, and what to change."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Final, Literal, TypedDict

from emu.support.document import Value, to_number
from emu.topology import units
from emu.topology.link_settings import SETTINGS, read_settings
from router.errors import quote


class TopologyOptions(TypedDict, total=False):
    """The keyword arguments, which are also the commands' options and the keys beside a scenario's `file`."""

    scale: float | str | None
    bandwidth: float | str | None
    delay: float | str | None
    cost: float | str | None
    largest_component: bool | None
    demands: str | PathLike[str] | None
    rate_unit: str | None
    delay_unit: str | None
    read_as: str | None
    columns: str | list[str] | None
    directions: str | None
    node_names: str | None
    encoding: str | None


KEYS: Final = tuple(TopologyOptions.__annotations__)
FOR_READERS: Final = ("rate_unit", "delay_unit", "read_as", "columns", "directions", "node_names")
LAYOUTS: Final = ("table", "edge-list", "counted", "metis", "adjacency-list", "matrix")
"""The ways to read a file of plain rows."""


@dataclass(frozen=True)
class Options:
    """The checked options with which a topology is read and changed."""

    scale: float | Literal["auto"] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Fields of `Direction`, for every link."""
    largest_component: bool = False
    demands: Path | None = None
    rate_unit: str | None = None
    delay_unit: str | None = None
    columns: str | None = None
    directions: str | None = None
    node_names: str | None = None
    encoding: str | None = None
    read_as: str | None = None

    def gives(self, key: str) -> bool:
        return SETTINGS[key].field in self.settings if key in SETTINGS else bool(getattr(self, key))

    def over(self, other: "Options") -> "Options":
        given = {key: value for key, value in vars(self).items() if value}
        return dataclasses.replace(dataclasses.replace(other, **given), settings={**other.settings, **self.settings})


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def from_arguments(arguments: Mapping[str, object], name: Callable[[str], str] = str) -> Options:
    """From a function's keyword arguments or, with `flag` to name them in errors, a command's options."""
    given = Value({key: raw for key, raw in arguments.items() if raw is not None}).fields(KEYS)
    return from_fields({key: Value(value.raw, name(key)) for key, value in given.items()}, Path())


def from_fields(fields: Mapping[str, Value], folder: Path) -> Options:
    readers: dict[str, Callable[[Value], object]] = {
        "scale": lambda value: value.parse(_scale),
        "largest_component": Value.flag,
        "demands": lambda value: folder / (value.raw if isinstance(value.raw, PathLike) else value.name()),
        "rate_unit": lambda value: _unit(value, units.parse_any_rate, "bit, kbit, Mbit or Gbit"),
        "delay_unit": lambda value: _unit(value, units.parse_time, "us, ms or s"),
        "read_as": lambda value: value.one_of("such layout as", LAYOUTS),
        "columns": lambda value: ",".join(map(Value.text, value.items() if isinstance(value.raw, list) else [value])),
        "directions": lambda value: value.one_of("such choice as", ("paired", "separate")),
        "node_names": lambda value: value.one_of("such choice as", ("label", "id")),
        "encoding": _encoding,
    }
    found: dict[str, Any] = {key: read(fields[key]) for key, read in readers.items() if key in fields}
    return Options(settings=read_settings(fields), **found)


def _scale(raw: object) -> float | str:
    if str(raw).strip().lower() == "auto":
        return "auto"
    above, slash, below = str(raw).partition("/")
    top, bottom = to_number(above), to_number(below) if slash else 1
    if not top or not bottom or not 1e-12 <= top / bottom <= 1e12:
        raise ValueError(f"{quote(raw)} is no scale. Give a factor above 0, like 0.001 or 1/1000, or auto.")
    return top / bottom


def _unit(value: Value, parser: Callable[[object], float], examples: str) -> str:
    unit = value.name().strip()
    try:
        if unit[:1].isalpha() and parser(f"1 {unit}"):
            return unit
    except ValueError:
        pass
    value.fail(f"unknown unit {quote(unit)}. Give {examples}.")


def _encoding(value: Value) -> str:
    name = value.name()
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        value.fail(f"no encoding {quote(name)}. Name it like cp1250, koi8-r or shift-jis.")
    return name
