"""iperf3's figures are checked against the lab's own, whatever its version does."""

import itertools
import os
import shutil
import socket
import sys
from types import SimpleNamespace

import pytest
from pytest import approx

import emu
from emu.lab.client import LabClient
from emu.lab.machine import cpu
from emu.lab.traffic import runner
from emu.lab.traffic.iperf import IperfRequest, run_test
from emu.lab.traffic.iperf3 import Traffic, client_options
from emu.lab.traffic.link_use import unprobed_links
from emu.lab.traffic.tcp_info import TcpReader
from router.forwarding.counters import PortCounters
from tests.support import emu_json, eventually, topology

pytestmark = pytest.mark.lab

STAND_IN = """#!{python}
import json, signal, subprocess, sys

arguments = {server_defaults} * ("--server" in sys.argv) + sys.argv[1:] + {client_options} * ("--client" in sys.argv)
real = subprocess.Popen([{iperf3!r}, *arguments], stdout=subprocess.PIPE, text=True)
signal.signal(signal.SIGTERM, lambda *_: real.terminate())
output = real.communicate()[0]
if "--json" in arguments:
    report = json.JSONDecoder().raw_decode(output, output.index("{{"))[0]
    report["start"]["version"] = {version!r}
    for interval in report["intervals"]:
        interval["sum"]["bytes"] *= {bytes_times}
    output = json.dumps(report)
print(output)
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a program first on PATH that runs iperf3 with further options, and falsifies its reports."""
    iperf3 = shutil.which("iperf3")

    def install(bytes_times=1, version="iperf 3.99", client_options=(), server_defaults=()):
        settings = {"bytes_times": bytes_times, "version": version}
        settings |= {"client_options": list(client_options), "server_defaults": list(server_defaults)}
        (tmp_path / "iperf3").write_text(STAND_IN.format(python=sys.executable, iperf3=iperf3, **settings))
        (tmp_path / "iperf3").chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


def line(**settings):
    return emu.Lab(topology("a-b", **settings), "shortest")


def run(flow, duration, events=(), **settings):
    flows = [{"source": "a", "target": "b", **flow}]
    document = {"topology": topology("a-b", **settings), "duration": duration, "flows": flows, "events": list(events)}
    return emu.run(document, "shortest")


def of_iperf3(messages):
    """A busy machine adds messages of its own."""
    return " ".join(message for message in messages if message.startswith("iperf3"))


def test_the_kernels_counters_are_read_as_the_socket_itself_gives_them():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()) as client:
        reader, (accepted, _) = TcpReader(os.getpid()), server.accept()
        client.sendall(bytes(1000))
        accepted.sendall(bytes(300))
        (connection,) = reader.connections_to(server.getsockname()[1])
        eventually(lambda: reader.read(connection).acknowledged_bytes == 1001)  # the SYN counts too
        info = reader.read(connection)
        assert (info.received_bytes, info.unacknowledged_segments, info.retransmits) == (300, 0, 0)
        assert info.segment_bytes == client.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        assert 0 < info.least_round_trip_us <= info.round_trip_us < 1e6
        accepted.close()
        eventually(lambda: reader.read(connection) is None)
        reader.close()


def test_many_streams_on_a_slow_link_deliver_what_the_link_carried():
    with line(bandwidth="512kbit", queue=30) as lab:
        result = lab.iperf("a", "b", time=4, parallel=16)
    assert result.delivered_mbps == approx(result.links[0].mbps, rel=0.06) and result.delivered_mbps < 0.53
    assert result.goodput_mbps == approx(result.delivered_mbps * (1 - result.duplicate_percent / 100) * 1448 / 1500)
    assert not of_iperf3(result.warnings) and result.iperf3_version.startswith("iperf 3.")


@pytest.mark.parametrize(("bytes_times", "udp_warning"), [(0.7, "their numbers go up to"), (1.4, "were asked for")])
def test_an_iperf3_that_miscounts_is_found_out(stand_in, bytes_times, udp_warning):
    stand_in(bytes_times)
    with line(bandwidth=10, queue=20) as lab:
        tcp, udp = lab.iperf("a", "b", time=2), lab.iperf("a", "b", udp=True, rate="1Mbit", time=1)
    assert tcp.delivered_mbps == approx(tcp.links[0].mbps, rel=0.1) and tcp.iperf3_version == "iperf 3.99"
    assert "but the kernel counted" in of_iperf3(tcp.warnings)
    assert udp_warning in of_iperf3(udp.warnings) and udp.sent >= udp.delivered


def test_a_run_has_the_kernels_count_and_notes_that_iperf3_differs(stand_in):
    stand_in(bytes_times=0.5)
    result = run({"protocol": "tcp"}, 2, bandwidth=10, queue=20)
    assert result["flows"][0]["tcp_mbps"] == approx(result["links"][0]["mbps"], rel=0.25)
    assert "but the kernel counted" in of_iperf3(result["notes"]) and not of_iperf3(result["fidelity"]["reasons"])
    assert result["versions"]["iperf3"] == "iperf 3.99"


def test_tcp_fills_a_long_fast_path():
    with line(bandwidth=100, delay=150, queue=2500) as lab:
        result = lab.iperf("a", "b", time=6, congestion="reno")  # CUBIC leaves slow start early if the machine stalls
    assert not of_iperf3(result.warnings)
    # The wire and the queue hold 7.5 MB, so only a window larger than that can lose a packet.
    assert result.retransmits > 0


def test_a_satellite_link_is_limited_by_no_buffer_and_its_handshake_is_no_fault():
    result = run({"protocol": "tcp", "congestion": "reno"}, 8, bandwidth=100, delay=300, queue=5000)
    assert not of_iperf3(result["fidelity"]["reasons"]) and "for its handshake" in of_iperf3(result["notes"])


@pytest.mark.parametrize(
    ("node", "sysctl", "limit"), [("a", "tcp_wmem", "send buffer"), ("b", "tcp_rmem", "receive window")]
)
def test_emu_iperf_names_the_buffer_that_limited_it(node, sysctl, limit):
    with line(bandwidth=100, delay=25, queue=1000) as lab:
        lab.exec(node, ["sh", "-c", f"echo 4096 16384 16384 >/proc/sys/net/ipv4/{sysctl}"], check=True)
        result = lab.iperf("a", "b", time=2, congestion="reno")  # after a pause, CUBIC's own window can be the limit
        assert f"limited by its {limit}, and not by the network" in of_iperf3(result.warnings)


def test_a_run_that_a_buffer_limited_is_not_trusted(stand_in):
    stand_in(client_options=["--window", "32K"])
    fidelity = run({"protocol": "tcp"}, 2, bandwidth=100, delay=25, queue=1000)["fidelity"]
    assert not fidelity["ok"] and "and not by the network" in of_iperf3(fidelity["reasons"])


def test_a_flow_whose_path_is_cut_at_its_start_is_tried_again_and_flagged():
    events = [{"at": at, "link": ["a", "b"], "state": state} for at, state in ((0.1, "down"), (1, "up"))]
    result = run({"rate": 0.2, "generator": "iperf3", "start": 0.5}, 4, events)
    assert result["flows"][0]["delivered"] > 0 and "s late" in of_iperf3(result["fidelity"]["reasons"])
    assert "built-in generator" in result["fidelity"]["advice"]


def test_a_flow_outlasts_the_servers_own_timeout(stand_in):
    stand_in(server_defaults=["--rcv-timeout", "300"])  # where iperf3 has 120 s
    events = [{"at": at, "link": ["a", "b"], "loss": loss} for at, loss in ((0.7, 100), (2.2, 0))]
    result = run({"rate": 0.2, "generator": "iperf3"}, 4, events)
    assert result["series"]["delivered"][-1] > 0 and not of_iperf3(result["fidelity"]["reasons"])


@pytest.mark.parametrize("flow", [{"protocol": "tcp"}, {"rate": 0.2, "generator": "iperf3"}])
def test_a_flow_that_ends_early_is_not_trusted(stand_in, flow):
    stand_in(client_options=["--time", "1"] if "protocol" in flow else ["--blockcount", "25"])
    fidelity = run(flow, 2.5)["fidelity"]
    assert not fidelity["ok"] and "so its figures are partial" in of_iperf3(fidelity["reasons"])


@pytest.mark.parametrize(("seconds", "rate_bps"), [(0.3, 1e6), (2.5, 8e3), (7, 1e8), (20_000, 1e5)])
def test_a_report_falls_due_just_after_the_last_packet(seconds, rate_bps):
    traffic = Traffic("a", "b", rate_bps, 500, 1, "cubic", has_exact_count=True)
    options, gap_s = client_options(traffic, seconds), 4000 / rate_bps
    count, interval_s = (float(options[options.index(name) + 1]) for name in ("--blockcount", "--interval"))
    assert count == round(seconds / gap_s) and 0.1 <= interval_s <= 60
    assert 0 < -(count - 1) * gap_s % interval_s < max(gap_s, 0.006)


@pytest.mark.parametrize(("version", "warns"), [("iperf 3.17.1", True), ("iperf 3.18", False)])
def test_udp_streams_that_spin_on_every_core_are_flagged(stand_in, version, warns):
    stand_in(version=version)
    with line() as lab:
        result = lab.iperf("a", "b", udp=True, rate="1Mbit", time=1, parallel=min(128, len(os.sched_getaffinity(0))))
    assert ("no core free" in of_iperf3(result.warnings)) == warns


@pytest.mark.parametrize(
    ("ticks", "warning"), [((10, 90, 0), None), ((10, 85, 5), "hypervisor took 5%"), ((99, 1, 0), "CPU was 99% busy")]
)
def test_a_machine_that_was_short_of_cpu_time_is_flagged(monkeypatch, ticks, warning):
    readings = itertools.count()
    monkeypatch.setattr(cpu, "_ticks", lambda: [each * count for count in [next(readings)] for each in ticks])
    with line() as lab:
        warnings = [text for text in lab.iperf("a", "b", time=1).warnings if "machine may have set" in text]
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_the_wait_for_a_server_behind_a_cut_is_no_part_of_the_test(monkeypatch):
    def cut_once_data_flows(_step, done, _total):
        if done > 0.3:
            lab.link("a", "b", loss=100)

    monkeypatch.setattr(runner, "CLOSING_S", 2.0)
    with emu.Lab(topology("a-b"), "shortest", name="cut") as lab:
        result = run_test(LabClient("cut"), IperfRequest("a", "b", 1e6, seconds=2), cut_once_data_flows)
    assert result.seconds == approx(2, rel=0.25) and result.loss_percent > 20
    assert result.sent == approx(2e6 / 12_000, rel=0.1)


def test_the_round_trip_rises_by_a_full_queue_and_the_probes_count_in_no_other_figure():
    with line(bandwidth=10, delay=10, queue=100) as lab:
        result = lab.iperf("a", "b", udp=True, rate="15Mbit", time=4)
    idle, loaded = result.latency_idle, result.latency_loaded
    assert (idle.probes, idle.lost) == (10, 0) and 20 <= idle.rtt_ms.p50 < 35
    assert loaded.rtt_ms.p50 == approx(20 + 100 * 12_000 / 10e3, rel=0.2) and 0 < loaded.lost < loaded.probes
    assert loaded.rtt_ms.p50 <= loaded.rtt_ms.p90 <= loaded.rtt_ms.max
    (link,) = result.links
    # iperf3's own control connection loses a packet or two in that queue.
    assert link.queue_drops == approx(result.sent - result.delivered, abs=loaded.lost * 0.75)


@pytest.mark.parametrize("options", [[], ["--udp", "--rate", "4Mbit"]], ids=["tcp", "udp"])
def test_a_reversed_test_measures_the_way_back(options):
    with emu.Lab(topology([("a", "b", {"reverse": {"bandwidth": 2}})], bandwidth=20, queue=10), "shortest"):
        result = emu_json("iperf", "a", "b", "--reverse", "--time", 2, *options)
    assert (result["source"], result["target"], result["reverse"]) == ("b", "a", True)
    # So short a test of TCP can fall well below the rate. The other direction has 20 Mbit/s.
    assert 1 < result["delivered_mbps"] < 2.4 and result["latency_loaded"]["probes"] > 0
    assert [(link["source"], link["target"]) for link in result["links"]] == [("b", "a")]


def test_probes_that_miss_the_loaded_path_are_flagged():
    def link(data_bytes, probes):
        near = SimpleNamespace(data=PortCounters(sent=[0, 0, probes]))
        queue = SimpleNamespace(sent_bytes=data_bytes)
        return SimpleNamespace(source="a", target="b", near=near, queue=queue, control_bytes=0)

    def warnings(*links):
        before = SimpleNamespace(links=[link(0, 10) for _ in links])
        return list(unprobed_links(before, SimpleNamespace(links=links), seconds=1, least_mbps=4))

    assert not warnings(link(1e6, 20), link(1000, 10))
    assert "another path than the data" in warnings(link(1e6, 10), link(1000, 20))[0]
