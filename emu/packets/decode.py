"""Decodes captured frames into plain data for `emu decode`. Malformed bytes are reported, and raise no error."""

import math
import struct
from collections.abc import Collection, Iterable, Iterator, Mapping
from ipaddress import ip_address
from typing import Any, Final

from scapy.fields import FieldLenField, FlagsField, FlagValue
from scapy.layers.inet import ICMP, TCP
from scapy.layers.inet6 import icmp6types
from scapy.packet import Packet, Raw

from emu.packets import framing, layers
from emu.packets.fields import PathIdField, RouterField
from emu.packets.messages import BY_TYPE, Message
from emu.packets.reader import Captured
from router.forwarding import ip, ipv6

_LINK_HEADERS: Final = {1: (14, 12), 113: (16, 14), 276: (20, 0)}
"""For Ethernet and Linux's two "cooked" link types: the size of the header, and the offset of its protocol field."""
_BARE_IP: Final = (12, 101, 228, 229)
_HEADER_BYTES: Final = {4: 20, 6: 40}
_PROTOCOLS: Final = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmpv6"}


class Decoder:
    """Turns frames into dictionaries.

    With `readable`, values are formatted for people. Without it they are the numbers on the wire, as JSON output needs.
    """

    def __init__(self, names: Mapping[int, str], ports: Collection[int], readable: bool) -> None:
        self._names, self._readable = names, readable
        self._ports = {layers.DATA_PORT, layers.CONTROL_PORT, layers.MAILBOX_PORT, *ports}

    def frames(self, captured: Iterable[Captured]) -> Iterator[dict[str, Any]]:
        """Yield one entry for each datagram. Those of a GSO bundle, which tcpdump records whole, share a `frame`."""
        first_ns = None
        for number, frame in enumerate(captured, 1):
            first_ns = frame.time_ns if first_ns is None else first_ns
            time_s = None if frame.time_ns is None or first_ns is None else (frame.time_ns - first_ns) / 1e9
            head = {"frame": number, "time_s": time_s, "bytes": frame.wire_bytes}
            cut = {"captured_bytes": len(frame.data)} if len(frame.data) < frame.wire_bytes else {}
            for entry in self._frame(frame):
                yield head | cut | entry

    def datagram(self, data: bytes) -> dict[str, Any]:
        datagram = layers.Datagram(data)
        if isinstance(datagram, Raw) or not data:
            why = "cut short" if data[:1] in (b"", bytes([layers.VERSION])) else f"version {data[0]}"
            return {"malformed": why, "data": data.hex()}
        header, body = self._fields(datagram), datagram.payload
        if not body or isinstance(body, Raw):
            return {"header": header, "malformed": "an unknown kind, or a wrong length", "data": bytes(body).hex()}
        if not isinstance(body, layers.Data):
            return {"header": header, "message": self._message(body)}
        if self._readable and datagram.label_kind == 1:
            header["label"] = self._names.get(datagram.label, datagram.label)
        elif self._readable and datagram.label_kind == 2:
            header["label"] = PathIdField("label", 0).i2repr(None, datagram.label)
        riders = [self._message(rider if isinstance(rider, Raw) else rider.message) for rider in body.riders]
        return {"header": header, "packet": _summary(bytes(body.packet)), "riders": riders}

    def _frame(self, frame: Captured) -> Iterator[dict[str, Any]]:
        size, protocol_at = _LINK_HEADERS.get(frame.link_type, (0, 0))
        packet = frame.data[size:]
        ether_type = frame.data[protocol_at : protocol_at + 2]
        is_ip = ether_type in (framing.IPV4, framing.IPV6) if size else frame.link_type in _BARE_IP
        if not (is_ip and packet) or len(packet) < _HEADER_BYTES.get(packet[0] >> 4, math.inf):
            yield {"other": f"not IP, on link type {frame.link_type}", "data": frame.data.hex()}
            return
        start = _HEADER_BYTES[packet[0] >> 4] + 8
        is_udp = packet[6] == 17 and len(packet) >= start if ip.is_ipv6(packet) else framing.is_udp(packet)
        if is_udp and (port := int.from_bytes(packet[start - 6 : start - 4])) in self._ports:
            outer = dict(zip(("from", "to"), _addresses(packet), strict=True)) | {"port": port}
            for datagram in framing.datagrams(packet[: ip.length_of(packet) or None], start):
                yield outer | self.datagram(datagram)
        else:
            yield {"packet": _summary(packet)}

    def _message(self, message: Packet) -> dict[str, Any]:
        if isinstance(message, Raw):
            return {"name": "message", "malformed": bytes(message).hex()}
        if type(message) is Message:
            known = BY_TYPE.get(message.type)
            name, key = (known().name, "malformed") if known else ("unknown message", "data")
            return {"name": name, "type": message.type, key: bytes(message)[1:].hex() or "nothing"}
        return {"name": message.name} | self._fields(message) | _left_over(message.payload)

    def _fields(self, layer: Packet) -> dict[str, Any]:
        if isinstance(layer, Raw):
            return _left_over(layer)
        found: dict[str, Any] = {}
        for field in layer.fields_desc:
            value = layer.getfieldval(field.name)
            if isinstance(field, FieldLenField):
                if (counted := len(getattr(layer, field.count_of or ""))) != value:
                    found["malformed"] = f"{counted} of {value} {field.count_of}"
            elif isinstance(value, list):
                found[field.name] = [self._fields(record) for record in value]
            elif isinstance(field, RouterField):
                found[field.name] = self._names.get(value, value)
            elif isinstance(field, FlagsField):
                found[field.name] = _flags(value, self._readable)
            elif isinstance(value, bytes):
                found[field.name] = len(value)
            elif isinstance(value, float):
                found[field.name] = f"{value:.6g}" if self._readable or not math.isfinite(value) else value
            else:
                found[field.name] = field.i2repr(layer, value) if self._readable else value
        return found


def _flags(value: FlagValue, readable: bool) -> list[str] | str:
    names = [value.names[bit] if bit < len(value.names) else f"bit{bit}" for bit in range(8) if int(value) >> bit & 1]
    return "+".join(names) or "none" if readable else names


def _left_over(rest: Packet) -> dict[str, str]:
    return {"malformed": bytes(rest).hex()} if bytes(rest) else {}


def _summary(packet: bytes) -> dict[str, Any]:
    """Summarise a user's packet as far as its transport header. Deeper decoding is left to Wireshark."""
    protocol, start = ipv6.upper_layer(packet, of_first_fragment=True) if ip.is_ipv6(packet) else ip.upper_layer(packet)
    name, (source, target), body = _PROTOCOLS.get(protocol, str(protocol)), _addresses(packet), packet[start:]
    found: dict[str, Any] = {"protocol": name, "source": source, "target": target}
    found |= {"bytes": ip.length_of(packet), "ttl": ip.ttl_of(packet)}
    if (fragment_at := _fragment_at(packet)) is not None:
        found["fragment_at"] = fragment_at
    if fragment_at:
        return found
    if name in ("tcp", "udp") and len(body) >= 4:
        found["source_port"], found["target_port"] = struct.unpack_from("!HH", body)
    if name == "tcp" and len(body) >= 20:
        tcp = TCP(body[:20])
        found |= {"flags": str(tcp.flags), "sequence": tcp.seq, "acknowledged": tcp.ack}
    elif name == "icmp" and body:
        found["type"] = ICMP(type=body[0]).sprintf("%type%")
    elif name == "icmpv6" and body:
        found["type"] = icmp6types.get(body[0], str(body[0])).lower().replace(" ", "-")
    return found


def _addresses(packet: bytes) -> tuple[str, str]:
    return str(ip_address(ip.source_of(packet))), str(ip_address(ip.destination_of(packet)))


def _fragment_at(packet: bytes) -> int | None:
    """Where a fragment's data belongs in the whole packet's, or None if it is no fragment."""
    if not ip.is_ipv6(packet):
        flags = int.from_bytes(packet[6:8])
        return 8 * (flags & 0x1FFF) if flags & 0x3FFF else None
    kind, at = packet[6], 40
    while kind in (0, 43, 60) and at + 8 <= len(packet):  # the headers that may come before a fragment header
        kind, at = packet[at], at + 8 + 8 * packet[at + 1]
    return int.from_bytes(packet[at + 2 : at + 4]) & 0xFFF8 if kind == 44 else None
