"""IPv6 in both forwarders, checked against scapy, which shares no code with the router."""

import contextlib
import random
import struct

import msgspec
import pytest
from scapy.layers import inet6
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import (
    ICMPv6DestUnreach,
    ICMPv6EchoRequest,
    ICMPv6PacketTooBig,
    ICMPv6TimeExceeded,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
)
from scapy.layers.ipsec import AH

from router import wire
from router.forwarding import counters, ip, ipv4, selection
from router.forwarding.table import Route, Traffic
from tests.router.forwarding.rig import HOST, PORTS, TUN, Rig, config
from tests.router.forwarding.test_mtu import FORWARDERS, packets, routed
from tests.support import datagram_of

OWN, OWN_HOST, FAR = "fd00:1::1", "fd00:1::9", "fd00:2::1"
EXTENSIONS = IPv6ExtHdrHopByHop() / IPv6ExtHdrDestOpt() / IPv6ExtHdrRouting(addresses=["fd00:2::5"], segleft=1)
both = pytest.mark.parametrize("kind", FORWARDERS)
compiled = pytest.mark.skipif(not selection.is_compiled(), reason="it was not built")


def from_host(destination=FAR, **fields):
    return IPv6(**{"src": OWN_HOST, "dst": destination} | fields)


def test_a_flow_is_its_five_tuple_behind_any_extension_headers():
    def flow(packet):
        return ip.flow_of(bytes(packet)), ip.protocol_class(bytes(packet))

    plain = flow(from_host() / TCP())
    assert plain[1] == counters.TCP
    assert plain == flow(from_host(fl=7, hlim=3) / EXTENSIONS / IPv6ExtHdrFragment() / TCP(seq=2) / b"data")
    assert plain == flow(from_host() / AH(nh=6, payloadlen=4, icv=bytes(12)) / TCP())
    assert len({flow(from_host() / EXTENSIONS / kind(sport=port)) for kind in (TCP, UDP) for port in (1, 2)}) == 4
    for inside, protocol in ((UDP(), counters.UDP), (IPv6ExtHdrDestOpt() / UDP(), counters.OTHER)):
        whole = from_host() / IPv6ExtHdrHopByHop() / IPv6ExtHdrFragment() / inside / random.Random(1).randbytes(4000)
        pieces = inet6.fragment6(whole, 1280)
        assert len(pieces) == 4 and {flow(piece) for piece in pieces} == {(flow(pieces[0])[0], protocol)}


@both
def test_the_longest_prefix_wins_and_the_hop_limit_falls_between_links(kind):
    with routed(kind) as rig:
        rig.tables.install(7, Route({1: 1.0}, "packet", 1), Traffic.ALL)
        for destination, port in ((FAR, 0), ("fd00:1::5:5", 1), ("2001:db8::1", 1), (OWN_HOST, HOST)):
            for source, left in ((TUN, 9), (HOST, 8)):
                out = packets(rig.feed(source, bytes(from_host(destination, hlim=9) / UDP())))
                assert out == [(port, bytes(from_host(destination, hlim=left) / UDP()))]


@both
@pytest.mark.parametrize(
    ("offender", "error", "reason"),
    [
        (from_host(hlim=1) / UDP() / b"odd", ICMPv6TimeExceeded(), "ttl"),
        (from_host("fd00:3::1") / EXTENSIONS / ICMPv6EchoRequest(), ICMPv6DestUnreach(), "no_route"),
        (from_host() / UDP() / bytes(1453), ICMPv6PacketTooBig(mtu=1500), "too_big"),
    ],
)
def test_errors_quote_what_fits_in_1280_bytes_and_are_limited(kind, offender, error, reason):
    answer = bytes(IPv6(src=OWN, dst=OWN_HOST, hlim=255) / error / bytes(offender)[:1232])
    with routed(kind) as rig:
        answers = [packets(rig.feed(HOST, packet)) for packet in [bytes(offender)] * 500]
        assert answers[0] == [(HOST, answer)] and ip.ICMP_BURST - 1 <= sum(map(len, answers)) < 200
        assert sum(rig.forwarder.counters()[0].drops[reason]) == 500
        assert reason == "too_big" or rig.feed(HOST, bytes(from_host() / UDP() / bytes(1453)))


@both
@pytest.mark.parametrize(
    "offender",
    [
        from_host(hlim=1) / ICMPv6DestUnreach(),
        from_host(hlim=1) / EXTENSIONS / IPv6ExtHdrFragment(m=1) / ICMPv6TimeExceeded(),
        from_host("ff0e::1") / UDP(),  # although a router has the default route
        from_host(hlim=1, src="ff0e::1") / UDP(),
        from_host(hlim=1, src="::") / UDP(),
    ],
)
def test_errors_and_multicast_get_no_error(kind, offender):
    with routed(kind) as rig:
        rig.tables.install(7, Route({1: 1.0}, "packet", 1), Traffic.ALL)
        assert rig.feed(HOST, bytes(offender)) == [] and not rig.forwarder.counters()[0].icmp_sent


@both
def test_a_router_without_an_ipv6_address_forwards_and_sends_no_errors(kind):
    with contextlib.closing(Rig(kind, msgspec.structs.replace(config(), address6=None))) as rig:
        frame = datagram_of(wire.DATA, 3, 2, bytes(from_host() / UDP()))
        assert rig.feed(1, frame) == []
        rig.tables.install(2, Route({0: 1.0}, "packet", 1), Traffic.ALL)
        assert packets(rig.feed(1, frame)) == [(0, bytes(from_host(hlim=63) / UDP()))]


def segments(header, payload, size):
    for start in range(0, len(payload), size):
        flags = "PA" if start + size >= len(payload) else "A"
        tcp = TCP(seq=(2**32 - 3000 + start) % 2**32, flags=flags, options=[("Timestamp", (5, 6))])
        yield bytes(header / tcp / payload[start : start + size])


def left_to_the_device(packet, start, field_at, protocol, addresses):
    """The packet as Linux hands it over, with only the pseudo-header's sum in its checksum field."""
    pseudo = ipv4.checksum(addresses + struct.pack("!HH", protocol, len(packet) - start)) ^ 0xFFFF
    return packet[: start + field_at] + pseudo.to_bytes(2) + packet[start + field_at + 2 :]


@compiled
@pytest.mark.parametrize("header", [IPv6(src=OWN, dst=FAR, fl=5), IPv6(src=OWN, dst=FAR) / EXTENSIONS])
def test_a_long_tcp_packet_is_cut_and_a_checksum_is_finished(header):
    payload, start = random.Random(1).randbytes(20_001), len(header)
    addresses = bytes(IPv6(src=OWN, dst=FAR if start == 40 else "fd00:2::5"))[8:]
    (whole,), datagram = segments(header, payload, len(payload)), bytes(header / UDP() / b"odd")
    with routed("compiled") as rig:
        virtio = struct.pack("BBHHHH", 1, 4, start + 32, 1300, start, 16)
        out = rig.feed(TUN, left_to_the_device(whole, start, 16, 6, addresses), virtio)
        assert packets(out) == [(0, segment) for segment in segments(header, payload, 1300)]
        virtio = struct.pack("BBHHHH", 1, 0, 0, 0, start, 6)
        assert packets(rig.feed(TUN, left_to_the_device(datagram, start, 6, 17, addresses), virtio)) == [(0, datagram)]


@compiled
def test_only_intact_segments_with_the_same_header_are_joined():
    payload, header = random.Random(1).randbytes(7000), IPv6(src=FAR, dst=OWN)
    sent = [bytearray(segment) for segment in segments(header, payload, 1000)]
    sent[2][1] |= 0x30  # ECN's mark of congestion
    sent[3][-1] ^= 1
    sent.insert(5, bytes(IP(src="10.2.0.1", dst="10.1.0.1") / TCP(flags="A") / payload[:1000]))
    with contextlib.closing(Rig("compiled", config(unlimited=True))) as rig:
        for packet in sent:
            rig.devices[0].far.sendto(datagram_of(wire.DATA, 2, 1, packet), rig.devices[0].near.getsockname())
        written = [frame for _, frame in rig.feed(PORTS + 1, b"")]
    assert [frame[10:] for frame in written[1:-1]] == sent[2:6] and written[-1][82:] == payload[5000:]
    joined = left_to_the_device(next(segments(header, payload, 2000)), 40, 16, 6, bytes(header)[8:])
    assert written[0] == struct.pack("BBHHHH", 1, 4, 72, 1000, 40, 16) + joined
