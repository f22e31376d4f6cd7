"""The types of value that a key of a topology or a scenario can hold: a time, a size, an address and so on.

A type knows its unit and its range. It reads what a user wrote, and describes itself as a JSON Schema. The types that
a link setting can have are in `emu.topology.value_types.measures`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from typing import Any, ClassVar, Final, TypeAlias

from emu.support.document import Value
from emu.topology import limits, units
from router.errors import quote

Schema: TypeAlias = dict[str, Any]

_NUMBER: Final = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*"
TIME_UNIT: Final = "[mnuµμ]?s|[mu]?secs?|(milli|micro)?seconds?|mins?|minutes?|h|hours?"


def number_with_unit(unit: str, *examples: str) -> Schema:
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
        found = number_with_unit("[kKMG]?i?B|bytes", "50kB") if self.takes_multiples else {"type": "integer"}
        return found | {"minimum": self.least, "maximum": self.most}


@dataclass(frozen=True)
class Time(ValueType):
    """A moment in a run, or a length of time, in seconds."""

    above_zero: bool = False

    unit_note = "A bare number is seconds."

    def read(self, value: Value) -> float:
        time_s = value.parse(units.parse_time)
        return value.fail("this time must be more than 0") if self.above_zero and time_s < 1e-6 else time_s

    def schema(self) -> Schema:
        return number_with_unit(TIME_UNIT, "20s", "500ms")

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
