"""The types of value that a link setting can have: a rate, a delay, a number of packets and so on.

Link settings also stand in tables and in other programs' files. So a `Measure` adds to a `ValueType` how it is written
as a bare number, and how it changes in a lab that is slowed down.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from emu.support.document import Value
from emu.topology import units
from emu.topology.value_types import TIME_UNIT, Schema, ValueType, number_with_unit
from router.errors import quote


class Measure(ValueType):
    """A number with a unit. Tables and other programs' files give it bare, in the unit that `suffix` names."""

    suffix: ClassVar[str] = ""
    power: ClassVar[int] = 0
    """A bare number counts units of 10 ** power."""
    foreign_units: ClassVar[str] = "(?!)"
    """A regular expression for the units that other programs put in a column's name."""
    allows_zero: ClassVar[bool] = True
    graphml_type: ClassVar[str] = "double"

    def bare(self, value: Any) -> object:
        number: float | None = value
        if number is None or not self.power:
            return number
        return number / 10.0**self.power if self.power > 0 else number * 10.0**-self.power

    def bare_text(self, value: Any) -> str:
        """The bare number with all its digits. An unlimited value is XML's INF."""
        return "INF" if value is None else units.exact(value, self.power)

    def slowed(self, value: Any, slowdown: float) -> Any:
        """The value in a lab whose time runs this many times slower."""
        return value


@dataclass(frozen=True)
class Rate(Measure):
    """Bits a second, from 1 kbit/s to 400 Gbit/s. None is unlimited."""

    may_be_unlimited: bool = False

    unit_note, suffix, power, allows_zero = "A bare number is Mbit/s.", "_mbps", 6, False
    foreign_units = "[kmgt]?(?:bit|byte|b)(?:ps|s?sec|s{1,2})?"

    def read(self, value: Value) -> float | None:
        if self.may_be_unlimited and str(value.raw).strip().lower() == "unlimited":
            return None
        return value.parse(units.parse_rate)

    def schema(self) -> Schema:
        rate = number_with_unit("[kKmMgGtT]?(b|b/s|bps|bits?|bits?/s(ec)?)?", "10Mbit", "64kbit")
        return {"anyOf": [rate, {"const": "unlimited"}]} if self.may_be_unlimited else rate

    def write(self, value: float | None) -> str:
        return units.exact_rate(value)

    def slowed(self, value: float | None, slowdown: float) -> float | None:
        return value and value / slowdown


@dataclass(frozen=True)
class Delay(Measure):
    """A short time on a link, kept in seconds."""

    most_s: float

    unit_note, suffix, power = "A bare number is ms.", "_ms", -3
    foreign_units = "[mun\u00b5\u03bc]?s(?:ec)?|(?:milli|micro)?seconds"

    def read(self, value: Value) -> float:
        if (delay_s := value.parse(units.parse_delay)) > self.most_s:
            value.fail(f"{quote(value.raw)} is too long. On a link, this is at most {self.most_s:g}s.")
        return delay_s

    def schema(self) -> Schema:
        return number_with_unit(TIME_UNIT, "5ms", "250us")

    def write(self, value: float) -> str:
        return f"{self.bare_text(value)}ms"

    def slowed(self, value: float, slowdown: float) -> float:
        return value * slowdown


@dataclass(frozen=True)
class Percentage(Measure):
    """From 0 to 100 percent, kept as a fraction."""

    unit_note, suffix, power, foreign_units = "A bare number is percent.", "_percent", -2, "%|percent|pct"

    def read(self, value: Value) -> float:
        if (fraction := value.parse(units.parse_percent)) > 1:
            value.fail(f"{quote(value.raw)} is more than 100 percent")
        return fraction

    def schema(self) -> Schema:
        return number_with_unit("%") | {"maximum": 100}

    def write(self, value: float) -> float | str:
        text = self.bare_text(value)
        return float(text) if units.parse_percent(float(text)) == value else f"{text}%"


@dataclass(frozen=True)
class Packets(Measure):
    """A whole number of packets, at least one."""

    most: int

    foreign_units, allows_zero, graphml_type = "packets|pkts", False, "int"

    def read(self, value: Value) -> int:
        packets = value.parse(units.parse_packets)
        if not 1 <= packets <= self.most or packets != int(packets):
            value.fail(f"this is a whole number of packets from 1 to {self.most}, not {quote(value.raw)}")
        return int(packets)

    def schema(self) -> Schema:
        return {"type": "integer", "minimum": 1, "maximum": self.most}


@dataclass(frozen=True)
class RunLength(Measure):
    """A mean number of packets in a row, which is at least 1. 0 leaves it to chance."""

    most: int

    foreign_units = "packets|pkts"

    def read(self, value: Value) -> float:
        if (packets := value.parse(units.parse_packets)) and not 1 <= packets <= self.most:
            value.fail(f"this is a number of packets from 1 to {self.most}, or 0 for none, not {quote(value.raw)}")
        return packets

    def schema(self) -> Schema:
        return {"anyOf": [{"type": "number", "minimum": 1, "maximum": self.most}, {"const": 0}]}


@dataclass(frozen=True)
class Flag(Measure):
    """True or false. Tables also have 1 and 0."""

    graphml_type = "boolean"

    def read(self, value: Value) -> bool:
        return str(value.raw) == "1" if str(value.raw) in ("0", "1") else value.flag()

    def schema(self) -> Schema:
        return {"type": "boolean"}

    def bare_text(self, value: bool) -> str:
        return str(value).lower()


@dataclass(frozen=True)
class Positive(Measure):
    """A number above 0, without a unit."""

    most: float

    allows_zero = False

    def read(self, value: Value) -> float:
        if not 0 < (number := value.parse(units.parse_number)) <= self.most:
            value.fail(f"this is above 0 and at most {self.most:g}, not {quote(value.raw)}")
        return number

    def schema(self) -> Schema:
        return {"type": "number", "exclusiveMinimum": 0, "maximum": self.most}


@dataclass(frozen=True)
class Number(Measure):
    """A number between two limits, which are included."""

    least: float
    most: float = math.inf
    whole: bool = False

    def read(self, value: Value) -> float:
        return (value.whole if self.whole else value.number)(self.least, self.most)

    def schema(self) -> Schema:
        found: Schema = {"type": "integer" if self.whole else "number", "minimum": self.least}
        return found if self.most == math.inf else found | {"maximum": self.most}
