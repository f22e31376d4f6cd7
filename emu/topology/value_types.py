"""The types of value that a key of a topology or a scenario can hold: a rate, a time, a count and so on.

A type knows its unit and its range. It reads what a user wrote, and describes itself as a JSON Schema. A `Measure`
is a type that a link setting can have, so it can also be written back, in our own format and as a bare number.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from typing import Any, ClassVar, Final, TypeAlias

from emu.support.document import Value
from emu.topology import limits, units
from router.errors import quote

Schema: TypeAlias = dict[str, Any]

_NUMBER: Final = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*"
_TIME_UNIT: Final = "[mnuµμ]?s|[mu]?secs?|(milli|micro)?seconds?|mins?|minutes?|h|hours?"


def _number_with_unit(unit: str, *examples: str) -> Schema:
    found: Schema = {"type": ["number", "string"], "minimum": 0, "pattern": rf"{_NUMBER}({unit})?\s*$"}
    return found | ({"examples": list(examples)} if examples else {})


class ValueType(ABC):
    """How the value of a key is read and checked."""

    unit_note: ClassVar[str] = ""
    """A sentence on what a bare number means."""

    @abstractmethod
    def read(self, value: Value) -> Any:
        """The value in the code's own unit. One that is malformed or out of range raises `InputError`."""

    @abstractmethod
    def schema(self) -> Schema: ...

    def write(self, value: Any) -> object:
        """What a file of ours holds for this value. Reading it gives exactly the same value back."""
        return value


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
        rate = _number_with_unit("[kKmMgGtT]?(b|b/s|bps|bits?|bits?/s(ec)?)?", "10Mbit", "64kbit")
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
        return _number_with_unit(_TIME_UNIT, "5ms", "250us")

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
        return _number_with_unit("%") | {"maximum": 100}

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
class Bytes(ValueType):
    """A whole number of bytes between two limits, which are included."""

    least: int
    most: int
    takes_multiples: bool = False
    """Whether it may be given in kB, MB and so on."""

    def read(self, value: Value) -> int:
        size = value.parse(units.parse_size if self.takes_multiples else units.parse_bytes)
        if not self.least <= size <= self.most or size != int(size):
            value.fail(f"this is a whole number of bytes from {self.least} to {self.most}, not {quote(value.raw)}")
        return int(size)

    def schema(self) -> Schema:
        found = _number_with_unit("[kKMG]?i?B|bytes", "50kB") if self.takes_multiples else {"type": "integer"}
        return found | {"minimum": self.least, "maximum": self.most}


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


@dataclass(frozen=True)
class Time(ValueType):
    """A moment in a run, or a length of time, in seconds."""

    above_zero: bool = False

    unit_note = "A bare number is seconds."

    def read(self, value: Value) -> float:
        time_s = value.parse(units.parse_time)
        return value.fail("this time must be more than 0") if self.above_zero and time_s < 1e-6 else time_s

    def schema(self) -> Schema:
        return _number_with_unit(_TIME_UNIT, "20s", "500ms")

    def write(self, value: float) -> str:
        return f"{units.exact(value, 0)}s"


@dataclass(frozen=True)
class Choice(ValueType):
    """One of a few words. `noun` names what they are, in an error."""

    noun: str
    words: tuple[str, ...]

    def read(self, value: Value) -> str:
        return value.one_of(self.noun, self.words)

    def schema(self) -> Schema:
        return {"enum": list(self.words)}


@dataclass(frozen=True)
class Name(ValueType):
    """Any name, whatever its letter case."""

    examples: tuple[str, ...]

    def read(self, value: Value) -> str:
        return value.name().lower()

    def schema(self) -> Schema:
        return {"type": "string", "examples": list(self.examples)}


@dataclass(frozen=True)
class IpVersion(ValueType):
    """4 or 6."""

    def read(self, value: Value) -> int:
        version = value.whole()
        return version if version in (4, 6) else value.fail(f"the version of IP is 4 or 6, not {version}")

    def schema(self) -> Schema:
        return {"enum": [4, 6]}


@dataclass(frozen=True)
class Address(ValueType):
    """An IP address that a node can have, of one of these versions. It is kept in its usual spelling."""

    versions: tuple[int, ...]

    def read(self, value: Value) -> str:
        text, _, length = value.text().strip().partition("/")
        try:
            address = ip_address(text)
        except ValueError:
            address = None
        if address is None or address.version not in self.versions:
            kinds = " or ".join(f"IPv{version}" for version in self.versions)
            value.fail(f"{quote(value.raw)} is not an {kinds} address such as {self.schema()['examples'][0]}")
        if length not in ("", str(address.max_prefixlen)):
            value.fail(f"a node has single addresses, and no subnet. Write {quote(str(address))}.")
        unfit = {
            "a multicast address": address.is_multicast,
            "a loopback address": address.is_loopback,
            "a link-local address": address.is_link_local or (isinstance(address, IPv6Address) and address.scope_id),
            "a reserved address": address.packed[0] == 0 or (address.version == 4 and address.is_reserved),
            f"in {limits.LINK_NETWORK}, which the lab uses for its links": address in limits.LINK_NETWORK,
        }
        for what, applies in unfit.items():
            if applies:
                value.fail(f"{address} is {what}. Choose another.")
        return str(address)

    def schema(self) -> Schema:
        return {"type": "string", "examples": [{4: "192.168.1.10", 6: "2001:db8::10"}[v] for v in self.versions]}
