"""IPv6, the user's own addresses, and hosts with two links, in real labs."""

import re
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
from scapy.layers.inet6 import ICMPv6EchoReply, ICMPv6EchoRequest
from scapy.utils import rdpcap

import emu
from emu.errors import InputError, LabError
from emu.lab.client import LabClient
from emu.lab.machine import doctor
from emu.lab.traffic.iperf import _tcp_result
from emu.lab.traffic.iperf3 import Traffic
from emu.lab.traffic.mptcp import MptcpWatch
from emu.lab.traffic.tcp_info import TcpInfo
from emu.lab.traffic.tcp_watch import Sample
from tests.emu.topology.test_addresses import network
from tests.support import emu_json, eventually, pings

pytestmark = pytest.mark.lab

OWN = {"b": {"address": "172.16.0.1", "address6": "2001:db8::b"}, "h1": {"addresses": ["192.168.1.1", "192.168.2.1"]}}
NETWORK = network("h1-a a-b b-h2 h1-c c-d d-h2 a-c", **OWN)
"""Two paths from h1 to h2, whose routers are joined too."""


@pytest.fixture(scope="module")
def lab():
    with emu.Lab(NETWORK, "shortest", name="addresses") as running:
        yield running


def sent_by_h1(lab):
    return [link["sent_bytes"] for link in lab.links(0.01) if link["source"] == "h1"]


def test_links_are_silent_and_every_address_answers_with_full_packets(lab):
    assert sent_by_h1(lab) == [0, 0]
    nodes = emu_json("status", "--lab", "addresses")["labs"][0]["nodes"]
    assert nodes["h1"]["addresses"] == ["192.168.1.1", "192.168.2.1", "fd00::1", "fd00::1:1"]
    assert (nodes["b"]["address"], nodes["b"]["address6"]) == ("172.16.0.1", lab.address6("b"))
    for address in (address for node in nodes.values() for address in node["addresses"]):
        size = "1452" if ":" in address else "1472"
        assert lab.exec("h2", ["ping", "-c1", "-W5", "-Mdo", "-s", size, address]).returncode == 0, address
    assert "4008 bytes from" in lab.exec("h1", ["ping", "-6", "-c1", "-W5", "-s4000", "b"]).stdout
    routers = LabClient("addresses").snapshot().routers.values()
    assert not any(sum(counts) for state in routers for counts in state.counters.drops.values())


def test_names_give_ipv4_first_and_traceroute_and_path_mtu_discovery_work(lab):
    code = "import socket; print([a[4][0] for n in ('b', 'localhost') for a in socket.getaddrinfo(n, 80, type=1)])"
    found = lab.exec("h1", [sys.executable, "-c", code]).stdout.strip()
    assert found == str(["172.16.0.1", "2001:db8::b", "127.0.0.1", "::1"])
    hops = lab.exec("h1", ["traceroute", "-6", "-q1", "-N1", "h2"]).stdout
    assert re.findall(r"^ *\d+  (\S+)", hops, re.MULTILINE) == ["a", "b", "h2"]
    lab.exec("h1", ["ip", "link", "set", "eth0", "mtu", "9000"], check=True)
    assert "Packet too big: mtu=1500" in lab.exec("h1", ["ping", "-6", "-c1", "-W5", "-Mdo", "-s4000", "d"]).stdout
    lab.link("h1", "a", "up")


def test_each_address_keeps_to_its_link_and_a_cut_or_a_manual_change_is_undone(lab):
    def reaches(source):
        return lab.exec("h1", ["ping", "-c1", "-W1", "-I", source, "b"] + ["-6"] * (":" in source)).returncode == 0

    for source in ("192.168.2.1", "fd00::1:1"):
        before = sent_by_h1(lab)
        assert reaches(source) and sent_by_h1(lab)[0] == before[0]
    lab.link("h1", "a", "down")
    assert not reaches("192.168.1.1") and not reaches("fd00::1") and pings(lab, "h1", "b")
    lab.link("h1", "a", "up")
    assert reaches("192.168.1.1") and reaches("fd00::1")

    lab.link("h1", "a", opaque="true")  # which gives the host a new interface
    assert reaches("192.168.1.1") and reaches("fd00::1")
    lab.link("h1", "a", opaque="false")

    lab.exec("h1", ["sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/eth1/disable_ipv6"], check=True)
    assert any("fd00::1:1/128" in change.description for change in LabClient("addresses").describe().manual_changes)
    lab.link("h1", "c", "up")
    assert reaches("fd00::1:1") and not LabClient("addresses").describe().manual_changes


def test_traces_captures_and_decoding_follow_ipv6(lab, tmp_path):
    with lab.popen("h1", ["ping", "-q6", "-i0.02", "-w60", "eth1.h2"], stdout=subprocess.DEVNULL) as ping:
        (group,) = emu_json("trace", "h1", "h2", "-t", "0.5", "--probes", "0", "--lab", "addresses")["traffic"]
        for name, *ends in (("plain", "h1", "c"), ("wrapped", "c", "d"), ("inner", "c", "d", "--inner")):
            emu_json("capture", *ends, "-c", "20", "-w", tmp_path / name, "--lab", "addresses")
        ping.terminate()
    assert (group["ip"], group["protocol"], group["paths"][0]["nodes"]) == (6, "icmpv6", ["h1", "c", "d", "h2"])
    for name in ("plain", "inner"):
        assert all(ICMPv6EchoRequest in frame or ICMPv6EchoReply in frame for frame in rdpcap(str(tmp_path / name)))
    decoded = [entry.get("packet") for entry in emu_json("decode", tmp_path / "wrapped")["packets"]]
    request = {"source": "fd00::1:1", "target": "fd00::1:4", "bytes": 104, "ttl": 63, "type": "echo-request"}
    assert request | {"protocol": "icmpv6"} in decoded
    (group,) = emu_json("trace", "a", "h2", "-6", "-t", "0.5", "--probes", "9", "--lab", "addresses")["traffic"]
    assert (group["ip"], group["probes"], group["delivered"]) == (6, True, 9)


def test_the_round_trip_is_probed_in_the_tests_version_of_ip(lab):
    def echoes():
        return int(re.search(r"Icmp6InEchos\s+(\d+)", lab.exec("d", ["cat", "/proc/net/snmp6"]).stdout)[1])

    before = echoes()
    result = lab.iperf("h1", "d", udp=True, rate="1Mbit", time=1, ip=6)
    idle, loaded = result.latency_idle, result.latency_loaded
    assert echoes() - before == idle.probes + loaded.probes > 10 and idle.lost == loaded.lost == 0


def test_bird_takes_ipv4_addresses_and_two_links_and_refuses_ipv6():
    with pytest.raises(InputError, match='the IPv6 address of "b" needs IPv6, and a bird-ospf lab has only IPv4'):
        emu.Lab(NETWORK, "bird-ospf", delay=0)
    ipv4_only = network("h1-a a-b h1-b", h1=OWN["h1"], b={"address": "200.0.0.1"})
    with emu.Lab(ipv4_only, "bird-ospf", name="addresses-bird", delay=0) as lab:
        eventually(lambda: all(pings(lab, "a", target) for target in ("b", "192.168.1.1", "192.168.2.1")))
        assert sum(LabClient(lab.name).snapshot().routers["b"].counters.delivered) >= 2
        with pytest.raises(InputError, match="only IPv4"):
            lab.address6("a")


def test_a_kernel_without_ipv6_gives_a_lab_of_ipv4(monkeypatch):
    monkeypatch.setattr(doctor, "check_ipv6", lambda: doctor.Check("IPv6", "this kernel has no IPv6"))
    with pytest.raises(LabError, match='"b" needs IPv6, and this kernel has no IPv6'):
        emu.Lab(NETWORK, name="addresses-four").start()
    with emu.Lab(network("h1-a"), "shortest", name="addresses-four") as lab:
        assert pings(lab, "h1", "a") and LabClient(lab.name).info.nodes["a"].address6 is None


@pytest.mark.parametrize(("source", "target", "version"), [("h1", "h2", 4), ("h1", "d", 6)])
def test_one_mptcp_flow_uses_both_links_of_a_host(lab, source, target, version):
    result = lab.iperf(source, target, time=2, mptcp=True, ip=version)
    own = LabClient(lab.name).plan.nodes["h1"].addresses[version]
    assert [subflow.source for subflow in result.subflows] == list(map(str, own))
    assert {("h1", "a"), ("h1", "c")} <= {(use.source, use.target) for use in result.links}
    assert 0 < result.goodput_mbps < 4.2 and 0 < result.delivered_mbps < 4.2


def test_mptcp_delivers_no_more_than_its_links_carry_when_a_gap_in_the_stream_is_filled():
    def subflow(acknowledged_bytes):
        return TcpInfo(*[0] * len(TcpInfo._fields))._replace(acknowledged_bytes=acknowledged_bytes)

    traffic = Traffic("h1", "h2", None, 1500, 1, "cubic", mptcp=True)
    streams = SimpleNamespace(traffic=traffic, source_listens=False, port=1, is_running=lambda: True)
    reader, samples = SimpleNamespace(), [Sample(0)]
    watch = MptcpWatch(reader, streams, seconds=2)
    for second, segments_read in ((1, 1000), (2, 4000)):  # each of two subflows carries 1000 a second
        streams.received_bytes = segments_read * 1424
        reader.connections_to = lambda _, second=second: dict.fromkeys("xy", subflow(second * 1000 * 1424))
        samples.append(watch._read()._replace(time_s=second))
    measured = SimpleNamespace(test=SimpleNamespace(traffic=traffic, client=SimpleNamespace(congestion=None)))
    result = _tcp_result(measured, samples)
    assert (result.delivered_mbps, result.second_half_mbps) == pytest.approx((24, 24), rel=0.001)
    assert result.goodput_mbps == pytest.approx(24 * 1424 / 1500)


def test_a_fall_back_to_plain_tcp_fails_the_test(lab, monkeypatch):
    make = socket.socket

    def plain_listener(family=socket.AF_INET, kind=socket.SOCK_STREAM, protocol=0, fileno=None):
        if protocol == 262:  # the first is the listener
            monkeypatch.setattr(socket, "socket", make)
        return make(family, kind, 0 if protocol == 262 else protocol, fileno)

    monkeypatch.setattr(socket, "socket", plain_listener)
    with pytest.raises(LabError, match="fell back to plain TCP"):
        lab.iperf("h1", "h2", time=1, mptcp=True)
