"""The fields and base classes that the scapy layers share."""

from typing import Any

from scapy.fields import LongField, PacketListField, ShortField
from scapy.packet import Packet

MOST_RECORDS = 1 << 16
"""scapy's own limit is 100 to a list."""


class RouterField(ShortField):
    """A router's id: in a lab, the node's place in the topology, from 1."""


class CostField(LongField):
    """In millionths of a unit, or of a millisecond."""

    def i2repr(self, pkt: Packet | None, x: int) -> str:
        return f"{x // 10**6}.{x % 10**6:06}".rstrip("0").rstrip(".")


class PathIdField(LongField):
    def i2repr(self, pkt: Packet | None, x: int) -> str:
        return ".".join(f"{x:016x}".rstrip("0")) or "empty"


class CostCodeField(ShortField):
    """1024 times the binary logarithm of a cost in microseconds."""

    def i2repr(self, pkt: Packet | None, x: int) -> str:
        return "unreachable" if x == 0xFFFF else f"{2 ** (x / 1024) / 1000:.4g}ms"


class Layer(Packet):
    @classmethod
    def least_bytes(cls) -> int:
        """The size of the fields that are always there."""
        return sum(field.sz for field in cls.fields_desc if not (field.islist or field.holds_packets))


class Record(Layer):
    """One entry of a list. scapy keeps one that is cut short as `Raw`, if it is told so."""

    def pre_dissect(self, s: bytes) -> bytes:
        if len(s) < self.least_bytes():
            raise ValueError(f"{self.name} is cut short")
        return s

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


def records(name: str, kind: type[Packet] | None, **options: Any) -> PacketListField:
    return PacketListField(name, [], kind, max_count=MOST_RECORDS, **options)
