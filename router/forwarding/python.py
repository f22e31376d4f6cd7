"""Drives the steps in Python from Linux's sockets, as the compiled forwarder's reference and where it is not built.

A packet enters from the TUN device, a host's link or a port. One from a link first waits in that link's
delay line. It then leaves by a port, or at its last router by a host's link or the TUN device.

Each router lowers the TTL of a packet that crosses it from one link to another. Packets to and from the
TUN device are left alone: they start or end here, or else the kernel forwards them and lowers it.
"""

import asyncio
import errno
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final, Generic, TypeVar

from router import wire
from router.config import HostConfig, PortConfig, RouterConfig, packed
from router.forwarding import ip, ipv4
from router.forwarding.counters import OTHER, DropReason
from router.forwarding.delay_line import DelayLine
from router.forwarding.interface import Tables, Upcalls, cookies, seeded
from router.forwarding.ip import destination_of, protocol_class
from router.forwarding.piggyback import split_trailer
from router.forwarding.steps import Steps
from router.forwarding.table import Port, RouterId
from router.keys import NO_KEY
from router.linux.clock import WALL_CLOCK
from router.linux.devices import Devices
from router.linux.sockets import HostSocket, LinkSocket
from router.linux.timer import FineTimers

_REFUSALS: Final[dict[int, DropReason | None]] = {
    0: None,
    errno.ENOBUFS: "queue",
    errno.EMSGSIZE: "too_big",
    errno.EAGAIN: "overload",
    errno.ENOMEM: "overload",
}
_HEADER_BYTES: Final = wire.HEADER.size
_Socket = TypeVar("_Socket", LinkSocket, HostSocket)


@dataclass(slots=True)
class _Packet:
    """An IP packet on its way across the router, with the fields of a `Header`."""

    content: bytes
    from_link: bool
    source: RouterId
    destination: RouterId
    hops: int = 0
    label_kind: int = wire.NO_LABEL
    label: int = 0
    number: int = 0
    size_bytes: int = field(init=False)
    protocol: int = field(init=False)
    flow: int = field(init=False)
    is_expired: bool = field(init=False)

    def __post_init__(self) -> None:
        content = self.content
        self.size_bytes, self.protocol, self.flow = len(content), protocol_class(content), ip.flow_of(content)
        self.is_expired = self.from_link and ip.ttl_of(content) <= 1

    def onward(self) -> bytes:
        """Its bytes as they leave on a link."""
        return ip.lower_ttl(self.content) if self.from_link else self.content


@dataclass(slots=True)
class _Link(Generic[_Socket]):
    index: int
    """The ports come first, and then the hosts' links."""
    socket: _Socket
    incoming: DelayLine


class PythonForwarder(Steps[_Packet]):
    """A `Forwarder` that runs on the daemon's event loop."""

    def __init__(
        self, config: RouterConfig, devices: Devices, upcalls: Upcalls, timers: FineTimers, key: bytes = NO_KEY
    ) -> None:
        ids = config.ids()
        ports, hosts = len(devices.ports), len(devices.hosts)
        super().__init__(ids[config.name], ids.values(), ports, hosts, seeded(config, "split"), upcalls.on_sample)
        self._cookies = cookies(config, key)
        self._known = frozenset(ids.values())
        self._addresses = packed(config.address), packed(config.address6)
        self._book = ip.AddressBook(config.prefixes())
        self._slowdown = config.slowdown
        self._tun, self._timers, self._upcalls = devices.tun, timers, upcalls
        self._drops = self._counters.drops
        self._icmp_used_until_s = [0.0, 0.0]  # the second token bucket is for "packet too big"

        loss = seeded(config, "loss")
        self._ports = [
            _Link(index, sock, DelayLine(config.ports[index].incoming, loss))
            for index, sock in enumerate(devices.ports)
        ]
        self._hosts = [
            _Link(ports + index, sock, DelayLine(config.hosts[index].incoming, loss))
            for index, sock in enumerate(devices.hosts)
        ]
        self._to_hosts = [DelayLine(host.outgoing, loss) for host in config.hosts]
        self._host_at = {
            packed(address): link
            for host, link in zip(config.hosts, self._hosts, strict=True)
            for address in (host.address, host.address6)
        }

    def start(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._tun.fd, self._read_tun)
        for port in self._ports:
            loop.add_reader(port.socket.fd, self._read_port, port)
        for host in self._hosts:
            loop.add_reader(host.socket.fd, self._read_host, host)

    def stop(self) -> None:
        """There is nothing to stop: packets move only while the event loop runs."""

    def close(self) -> None:
        """There is nothing to close: it has no descriptors of its own."""

    @property
    def tables(self) -> Tables:
        return self

    def configure_port(self, port: Port, config: PortConfig) -> None:
        self._ports[port].incoming.configure(config.incoming)

    def configure_host(self, index: int, config: HostConfig) -> None:
        self._hosts[index].incoming.configure(config.incoming)
        self._to_hosts[index].configure(config.outgoing)

    # Packets come in.

    def _read_tun(self) -> None:
        now_s = time.monotonic()
        for packet in self._tun.read():
            if ip.is_valid(packet):
                self.count_from_tun(protocol_class(packet))
                self._enter(packet, now_s, False)
            else:
                self._drops["not_ipv4"][OTHER] += 1

    def _read_host(self, host: _Link[HostSocket]) -> None:
        for packet, arrival_s in host.socket.receive():
            if not ip.is_valid(packet):
                self._drops["not_ipv4"][OTHER] += 1
                continue
            due_s = host.incoming.due_after_queue(arrival_s, len(packet), 0.0)
            if self._survives_loss(host, packet) and self._has_room(protocol_class(packet)):
                self._timers.call_at(due_s, self._arrive_from_host, (packet, due_s))

    def _read_port(self, port: _Link[LinkSocket]) -> None:
        line = port.incoming
        for datagram, arrival_s in port.socket.receive():
            if len(datagram) < _HEADER_BYTES or datagram[0] != wire.VERSION:
                self._drops["malformed" if len(datagram) < _HEADER_BYTES else "version"][OTHER] += 1
                continue
            fields = wire.HEADER.unpack_from(datagram)
            _, kind, hops, label_kind, source, destination, number, late_us, label, link_cookie, _, _ = fields
            if link_cookie != self._cookies[port.index][0]:
                self._drops["foreign"][OTHER] += 1
                continue
            payload = datagram[_HEADER_BYTES:]
            if len(payload) > wire.MAX_PAYLOAD + wire.MAX_TRAILER_BYTES:
                self._drops["malformed"][OTHER] += 1
                continue
            due_s = line.due_after_queue(arrival_s, len(payload), late_us / 1e6)
            if kind == wire.MESSAGE:
                if not line.loses() and self._has_room(OTHER):
                    self._timers.call_at(due_s, self._upcalls.on_message, (port.index, datagram))
                continue
            length = ip.length_of(payload)
            packet, trailer = payload[:length], payload[length:]
            known = source in self._known and destination in self._known and label_kind <= wire.PAST_WAYPOINT
            if kind != wire.DATA or not known or split_trailer(trailer) is None or not ip.is_valid(packet):
                self._drops["malformed"][OTHER] += 1
            elif self._survives_loss(port, packet) and self._has_room(protocol_class(packet)):
                arriving = _Packet(packet, True, source, destination, hops, label_kind, label, number)
                self._timers.call_at(due_s, self._arrive, (arriving, port.index, due_s))
                if trailer:
                    self._timers.call_at(
                        due_s, self._upcalls.on_message, (port.index, datagram[:_HEADER_BYTES] + trailer)
                    )

    def _has_room(self, protocol: int) -> bool:
        if full := self._timers.is_full():
            self._drops["overload"][protocol] += 1
        return not full

    def _survives_loss(self, link: _Link[_Socket], packet: bytes) -> bool:
        self.count_received(link.index, protocol_class(packet), is_lost := link.incoming.loses())
        return not is_lost

    # They go into the steps. `due_s` is when that should have happened, by the machine's clock.

    def _arrive_from_host(self, packet: bytes, due_s: float) -> None:
        self._note_lateness(due_s)
        self._enter(packet, due_s, True)

    def _enter(self, packet: bytes, due_s: float, from_link: bool) -> None:
        """Look up the last router of a packet that enters the network here."""
        destination = self._book.owner(address := destination_of(packet))
        if destination is None:
            self._refuse(packet, "unknown_address", due_s)
        elif len(packet) > wire.MAX_PAYLOAD and (destination != self._id or address in self._host_at):
            self._enter_oversized(packet, due_s, from_link)
        else:
            self.enter(_Packet(packet, from_link, self._id, destination), due_s / self._slowdown)

    def _enter_oversized(self, packet: bytes, due_s: float, from_link: bool) -> None:
        """Fragment or refuse a packet that is too large for a link. All links have one MTU, so only here is it met."""
        if from_link and ip.ttl_of(packet) <= 1:
            self._refuse(packet, "ttl", due_s)
        elif ip.is_ipv6(packet) or not ipv4.may_fragment(packet):
            self._refuse(packet, "too_big", due_s)
        else:
            self._counters.fragmented += 1
            for fragment in ipv4.fragments(packet):
                self._enter(fragment, due_s, from_link)

    def _arrive(self, packet: _Packet, port: Port, due_s: float) -> None:
        """Take a packet from a neighbour, at the end of its time in the delay line."""
        self._note_lateness(due_s)
        if packet.destination == self._id and self._book.owner(destination_of(packet.content)) != self._id:
            return self._refuse(packet.content, "unknown_address", due_s)
        link_s = max(0.0, WALL_CLOCK.to_wall_s(due_s) - packet.label / 1e9) if self.samples_at == "arrival" else 0.0
        return self.arrive(packet, port, link_s / self._slowdown, due_s / self._slowdown)

    def _note_lateness(self, due_s: float) -> None:
        late_us = min(int((time.monotonic() - due_s) * 1e6), 0xFFFF_FFFF)
        self._counters.lateness[late_us.bit_length()] += 1

    # They come out.

    def transmit(self, packet: _Packet, port: Port, trailer: bytes, now_s: float) -> bool:
        due_s, label = now_s * self._slowdown, packet.label
        if packet.label_kind == wire.NO_LABEL and self.samples_at == "arrival":
            label = int(WALL_CLOCK.to_wall_s(due_s) * 1e9)
        late_us = min(int((time.monotonic() - due_s) * 1e6), wire.MAX_LATE_US)
        way = (packet.hops, packet.label_kind, packet.source, packet.destination, packet.number)
        auth = self.piggybacks.auth_fields(port, len(split_trailer(trailer) or ())) if trailer else (0, 0)
        head = wire.HEADER.pack(wire.VERSION, wire.DATA, *way, late_us, label, self._cookies[port][1], *auth)
        fits = packet.size_bytes <= wire.MAX_PAYLOAD
        error = self._ports[port].socket.send(head + packet.onward() + trailer) if fits else errno.EMSGSIZE
        self.count_sent(port, packet.protocol, packet.size_bytes, _REFUSALS.get(error, "link"))
        return not error

    def deliver(self, packet: _Packet, now_s: float) -> None:
        """Pass a packet that leaves the network here to its host, or to the TUN device."""
        host = self._host_at.get(destination_of(packet.content))
        if host is None:
            counts = self._counters.delivered if self._tun.write(packet.content) else self._drops["overload"]
            counts[packet.protocol] += 1
        elif packet.is_expired:
            self.reject(packet, "ttl", now_s)
        elif self._has_room(packet.protocol):
            line = self._to_hosts[host.index - self.port_count]
            due_s = line.due_before_queue(now_s * self._slowdown, packet.size_bytes)
            self._timers.call_at(due_s, self._send_to_host, (host, line, packet))

    def call_at(self, due_s: float, callback: Callable[[], None]) -> None:
        self._timers.call_at(due_s * self._slowdown, callback, ())

    def reject(self, packet: _Packet, reason: DropReason, now_s: float) -> None:
        self._refuse(packet.content, reason, now_s * self._slowdown)

    def _send_to_host(self, host: _Link[HostSocket], line: DelayLine, packet: _Packet) -> None:
        error = host.socket.send(packet.onward(), lost=(lost := line.loses()))
        self.count_sent(host.index, packet.protocol, packet.size_bytes, _REFUSALS.get(error, "link"))
        if error:
            line.take_back(packet.size_bytes)
        else:
            self.count_delivered(packet.protocol)
            if lost:
                self.count_lost_to_host(host.index, packet.protocol)

    def _refuse(self, packet: bytes, reason: DropReason, due_s: float) -> None:
        """Drop a packet, and answer with an ICMP error if the token bucket for those allows it.

        "Fragmentation needed" is exempt, since a connection stalls without it, and it is far smaller than its cause.
        RFC 4443 limits IPv6's "packet too big" too, so that has a bucket of its own, which other errors cannot empty.
        """
        self._drops[reason][protocol_class(packet)] += 1
        is_too_big = reason == "too_big"
        now_s, used_until_s = time.monotonic(), self._icmp_used_until_s[is_too_big]
        if not is_too_big or ip.is_ipv6(packet):
            used_until_s = max(used_until_s, now_s) + 1 / ip.ICMP_PER_S
            if used_until_s > now_s + ip.ICMP_BURST / ip.ICMP_PER_S:
                return
        if answer := ip.icmp_error(reason, packet, *self._addresses):
            self._icmp_used_until_s[is_too_big] = used_until_s
            self._counters.icmp_sent += 1
            self._enter(answer, due_s, False)
