"""Traces and captures of real packets."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scapy.layers.inet import IP, TCP
from scapy.utils import rdpcap

from emu import Lab
from emu.lab.client import LabClient
from emu.lab.machine import namespace
from emu.packets import layers
from emu.packets.tracing.trace import trace
from tests.support import EMU, emu, emu_json, eventually, topology

pytestmark = pytest.mark.lab

SENDER = """
import socket, sys, time
sock, started, sent = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), time.monotonic(), 0
while (elapsed := time.monotonic() - started) < 60:
    while sent < elapsed * float(sys.argv[2]):
        sent += bool(sock.sendto(bytes(472), (sys.argv[1], 9)))
    time.sleep(0.002)
"""


@contextlib.contextmanager
def running(lab, node, *command):
    with lab.popen(node, [*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def data_sent(client):
    return [sum(way.near.data.sent) if way.near else 0 for way in client.snapshot([]).links]


def test_a_trace_agrees_with_the_link_counters_on_the_congested_kite():
    """The flow begins and ends inside the trace, so both count the same packets however the machine stalls."""
    with Lab("kite", "trailblazer") as lab, ThreadPoolExecutor() as pool:
        client = LabClient(lab.name)
        before, until_s = data_sent(client), time.monotonic() + 4
        tracing = pool.submit(trace, client, "a", "d", 4.0, probes=0)
        eventually(lambda: len(Path(f"/proc/{client.holder('d')}/net/packet").read_text().splitlines()) == 9)
        with namespace.inside(client.holder("a")), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            started_s, sent = time.monotonic(), 0
            while (now_s := time.monotonic()) < until_s:
                if sent < 1125 * (now_s - started_s):  # 4.5 Mbit/s
                    sent += bool(sock.sendto(bytes(472), (lab.address("d"), 9)))
                else:
                    time.sleep(0.002)
        (udp,), after = tracing.result().traffic, data_sent(client)
    counted = {link: after[2 * link] - before[2 * link] for link in (0, 2, 4)}
    for link, packets in counted.items():
        share = sum(path.share for path in udp.paths if path.links[-1] == link)
        assert share == pytest.approx(packets / sum(counted.values()), abs=0.05)
    assert len(udp.paths) > 1 and udp.paths[0].delay_ms["p50"] > 6
    assert any(drop.nodes == ["a"] and "d" in drop.queues for drop in udp.drops)


@pytest.fixture(scope="module")
def line():
    """Two links from a to b, an unlimited one from b to c, and a host at each end."""
    fast = {"bandwidth": "unlimited", "delay": "0ms"}
    network = topology([("p", "a"), ("a", "b"), ("a", "b"), ("b", "c", fast), ("c", "q")], delay="3ms")
    network["nodes"] = ["a", "b", "c", {"id": "p", "role": "host"}, {"id": "q", "role": "host"}]
    with Lab(network, "ecmp:split=flow", name="line") as lab:
        yield lab


def test_probes_find_parallel_links_between_hosts(line):
    (probes,) = trace(LabClient("line"), "p", "q", 0.6).traffic
    assert probes.probes and probes.followed > 50
    assert sorted(path.links for path in probes.paths) == [[0, 1, 3, 4], [0, 2, 3, 4]]
    assert all(path.nodes == list("pabcq") and path.delay_ms["p50"] > 8 for path in probes.paths)
    shown = emu("trace", "c", "a", "--time", "0.5", "--protocol", "tcp", "--lab", "line").stdout
    assert "TCP probes" in shown and "c → b →[0] a" in shown and "c → b →[1] a" in shown


def test_a_real_flow_keeps_to_its_link_and_is_lost_where_the_wire_loses_it(line):
    client, before = LabClient("line"), data_sent(LabClient("line"))
    line.link("c", "q", loss=50)
    with running(line, "a", sys.executable, "-c", SENDER, line.address("q"), 300):
        eventually(lambda: data_sent(client)[6] > before[6] + 20)
        (udp,) = trace(client, "a", "q", 1.0, socket.IPPROTO_UDP, probes=0).traffic
    line.link("c", "q", loss=0)
    assert [(path.nodes, path.share) for path in udp.paths] == [(list("abcq"), 1.0)] and not udp.probes
    assert (udp.drops[0].nodes, udp.drops[0].reasons) == (list("abcq"), ["link"])


def test_bundles_are_traced_and_captured_as_single_packets(line, tmp_path):
    client, (wrapped, inner) = LabClient("line"), (tmp_path / name for name in ("wrapped.pcap", "inner.pcap"))
    with running(line, "c", "iperf3", "-s", "-B", line.address("c")):
        eventually(lambda: ":1451 " in line.exec("c", ["cat", "/proc/net/tcp"]).stdout)
        with running(line, "b", "iperf3", "-c", "c", "-b", "200M", "-t", "60"):
            eventually(lambda: client.snapshot([]).links[6].near.data.bundled > 100)
            result = trace(client, "b", "c", 1.0, probes=0)
            sudo = os.environ | {"SUDO_UID": "4321", "SUDO_GID": "4322"}
            emu("capture", "b", "c", "-w", wrapped, "-c", "100", "--lab", "line", env=sudo)
            assert emu_json("capture", "c", "b", "-w", inner, "-c", "100", "--inner", "--lab", "line")["packets"] == 100
    (tcp,) = result.traffic
    assert [path.nodes for path in tcp.paths] == [["b", "c"]] and tcp.delivered > 0.5 * tcp.followed

    assert (wrapped.stat().st_uid, wrapped.stat().st_gid) == (4321, 4322)
    carried = [frame[layers.Data].packet for frame in rdpcap(str(wrapped)) if layers.Data in frame]
    for packets in (carried, rdpcap(str(inner))):
        assert max(map(len, packets)) == 1500 and all(len(packet) == packet.len for packet in packets)
        segments = [packet for packet in packets if TCP in packet]
        assert len(segments) > 50
        for packet in segments[::10]:
            again = packet.copy()
            del again[TCP].chksum
            assert IP(bytes(again))[TCP].chksum == packet[TCP].chksum
    kept = wrapped.read_bytes()
    assert "--force" in emu("capture", "b", "c", "-w", wrapped, "--lab", "line", status=2).stderr
    assert wrapped.read_bytes() == kept


def test_ctrl_c_ends_a_capture_to_a_pipe_that_has_both_ways_of_one_link(line):
    command = [*EMU, "capture", "a", "b", "-w", "-", "--index", "1", "--time", "60", "--lab", "line"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as capturing,
        subprocess.Popen([*EMU, "decode", "-"], stdin=capturing.stdout, stdout=subprocess.PIPE, text=True) as decoding,
    ):
        senders = set()
        while len(senders) < 2:
            senders.add(decoding.stdout.readline().split()[2])
        capturing.send_signal(signal.SIGINT)
        assert capturing.wait() == decoding.wait() == 0 and b" 0 missed" in capturing.stderr.read()
    assert senders == {"10.128.0.4", "10.128.0.5"}


def test_a_stuck_reader_holds_nothing_up_and_the_missed_packets_are_reported(line):
    client = LabClient("line")
    command = [*EMU, "capture", "b", "c", "-w", "-", "--time", "60", "--lab", "line"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as capturing:
        assert "Capturing" in capturing.stderr.readline()
        before = data_sent(client)[6]
        with running(line, "b", sys.executable, "-c", SENDER.replace("472", "60000"), line.address("c"), 2000):
            eventually(lambda: data_sent(client)[6] > before + 100_000)  # twice what the kernel keeps
        capturing.terminate()
        assert capturing.wait() == 0 and "missed at least" in capturing.stderr.read()
