"""Packets that are too large for a link: fragments and "fragmentation needed", against scapy and in a real lab."""

import contextlib
import json
import random
import re
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_RR, IPOption_Security

import emu
from emu.lab.client import LabClient
from router import wire
from router.forwarding import ip, ipv4, selection
from router.forwarding.table import Route, Traffic
from tests.router.forwarding.rig import HOST, TUN, VIRTIO, Rig, config
from tests.support import eventually

FORWARDERS = ["python", *(["compiled"] if selection.is_compiled() else [])]
SOURCES = {TUN: "10.1.0.1", HOST: "10.1.0.9"}

pytestmark = pytest.mark.parametrize("kind", FORWARDERS)


@contextlib.contextmanager
def routed(kind):
    with contextlib.closing(Rig(kind, config())) as rig:
        rig.tables.install(2, Route({0: 1.0}, "packet", 1), Traffic.ALL)
        yield rig


def packets(out):
    """The IP packets in what the rig's devices sent, each with its device."""
    return [(to, frame[{TUN: len(VIRTIO), HOST: 0}.get(to, wire.HEADER.size - 2) :]) for to, frame in out]


@settings(max_examples=40, deadline=None)
@given(st.sampled_from([1480, 1481, 2960, 2961]) | st.integers(1400, 20_000), st.sampled_from(list(SOURCES)))
def test_a_large_packet_leaves_as_the_fragments_that_scapy_makes(kind, size, source):
    def packet(ttl):
        return IP(src=SOURCES[source], dst="10.2.0.1", proto=253, ttl=ttl) / random.Random(size).randbytes(size)

    with routed(kind) as rig:
        out = packets(rig.feed(source, bytes(packet(9))))
        assert out == [(0, bytes(piece)) for piece in packet(9 if source == TUN else 8).fragment(1480)]
        assert rig.forwarder.counters()[0].fragmented == (size > 1480)


def test_a_fragment_is_split_again_and_only_copied_options_are_repeated(kind):
    options = [IPOption_RR(routers=["0.0.0.0"]), IPOption_Security(copy_flag=1, transmission_control_code=b"abc")]
    whole = bytes(IP(src="10.1.0.1", dst="10.2.0.1", proto=253, flags="MF", frag=100, options=options) / bytes(2000))
    with routed(kind) as rig:
        first, second = (packet for _, packet in packets(rig.feed(TUN, whole)))
    assert [(len(p), IP(p).frag, IP(p).flags) for p in (first, second)] == [(1496, 100, "MF"), (584, 282, "MF")]
    assert (first[20:40], second[20:40]) == (whole[20:40], b"\1" * 7 + whole[27:40])
    assert ipv4.checksum(first[:40]) == ipv4.checksum(second[:40]) == 0


@pytest.mark.parametrize(("source", "destination"), [(TUN, "10.2.0.1"), (HOST, "10.2.0.1"), (TUN, "10.1.0.9")])
def test_dont_fragment_is_always_answered_with_the_mtu(kind, source, destination):
    fitting, large = (
        bytes(IP(src=SOURCES[source], dst=destination, flags="DF") / UDP() / bytes(n)) for n in (1472, 1473)
    )
    header = IP(src="10.1.0.1", dst=SOURCES[source], tos=0xC0, ttl=255, id=0)
    answer = bytes(header / ICMP(type=3, code=4, nexthopmtu=1500) / large[:128])
    with routed(kind) as rig:
        assert [len(packet) for _, packet in packets(rig.feed(source, fitting))] == [1500]
        for _ in range(2 * ip.ICMP_BURST):
            assert packets(rig.feed(source, large)) == [(source, answer)]
        assert rig.forwarder.counters()[0].drops["too_big"] == [2 * ip.ICMP_BURST, 0, 0]


def test_tcp_segments_that_are_too_large_are_answered_with_or_without_offload(kind):
    def segment(size):
        return bytes(IP(src="10.1.0.1", dst="10.2.0.1", flags="DF") / TCP(flags="A") / bytes(size))

    with routed(kind) as rig:
        if kind == "compiled":
            out = rig.feed(TUN, segment(2 * 8960), struct.pack("BBHHHH", 1, 1, 40, 8960, 20, 16))
        else:
            out = rig.feed(TUN, segment(8960)) + rig.feed(TUN, segment(8960))
        assert [(to, IP(packet)[ICMP].nexthopmtu) for to, packet in packets(out)] == [(TUN, 1500)] * 2


@pytest.mark.lab
def test_path_mtu_discovery_works_in_a_lab_whose_nodes_have_jumbo_frames(kind):
    links = [{"source": a, "target": b} for a, b in (("x", "a"), ("a", "b"), ("b", "y"))]
    nodes = [{"id": "x", "role": "host"}, {"id": "y", "role": "host"}, {"id": "a"}, {"id": "b"}]
    network = {"defaults": {"bandwidth": "20Mbit", "delay": "1ms"}, "nodes": nodes, "links": links}
    with emu.Lab(network, "shortest", name="jumbo", forwarder=kind) as lab:

        def ping(source, target, *options):
            lab.exec(source, ["ip", "route", "flush", "cache"], check=True)
            return lab.exec(source, ["ping", "-n", "-c1", "-W5", "-s4000", *options, target]).stdout

        for node, device in {"x": "eth0", "y": "eth0", "a": "ant0", "b": "ant0"}.items():
            lab.exec(node, ["ip", "link", "set", device, "mtu", "9000"], check=True)
        for source, target in (("x", "y"), ("a", "b")):
            assert re.search(r"Frag needed.*mtu = 1500", ping(source, target, "-Mdo"))
            assert "4008 bytes from" in ping(source, target, "-Mdont")
            lab.exec(source, ["ip", "route", "flush", "cache"], check=True)
            with lab.popen(source, ["iperf3", "--server", "--one-off", "--logfile", "/dev/null"]):
                eventually(lambda source=source: ":5201" in lab.exec(source, ["ss", "-ltn"]).stdout)
                done = lab.exec(target, ["iperf3", "--client", lab.address(source), "-R", "--bytes", "1M", "--json"])
            result = json.loads(done.stdout)
            assert result["start"]["tcp_mss_default"] > 1500 and result["end"]["sum_received"]["bytes"] >= 2**20
        counters = LabClient("jumbo").snapshot().routers["a"].counters
        assert counters.fragmented >= 2 and all(counters.drops["too_big"][1:])
