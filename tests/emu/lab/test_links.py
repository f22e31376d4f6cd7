"""Links are true. Noise only ever adds time, so the tests judge by the quickest packets."""

import re
import subprocess
import sys

import pytest
from pyroute2 import IPRoute
from pytest import approx

import emu
from emu.lab.client import LabClient
from emu.lab.machine import namespace
from emu.views import metrics
from router.linux.tc import DATA_CLASS
from tests.support import eventually, pings, round_trips_ms, topology

pytestmark = pytest.mark.lab

SEND = """
import socket, sys, time
sock = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(int(sys.argv[2])):
    sock.sendto(bytes(472), (sys.argv[1], 9))
    time.sleep(float(sys.argv[3]))
"""


@pytest.fixture(scope="module")
def shared():
    network = topology("a-b b-c c-h a-x x-y y-c")
    network["nodes"] = [*"abcxy", {"id": "h", "role": "host"}]
    with emu.Lab(network, "shortest", name="links") as lab:
        yield lab


@pytest.fixture
def lab(shared):
    for a, b in ("ab", "bc", "ch"):
        shared.link(a, b, "down")  # empties the queues
        shared.link(a, b, "up", bandwidth="1Mbit", delay="5ms", queue=50, loss=0)
    eventually(lambda: via(shared, "a", "c") == via(shared, "c", "a") == "b" and pings(shared, "a", "h"))
    return shared


def via(lab, router, destination):
    return lab.routes().get(router, {}).get(destination, [{}])[0].get("via")


def way(lab, source, target):
    return next(link for link in lab.links(0.01) if (link["source"], link["target"]) == (source, target))


@pytest.mark.parametrize(("target", "hops"), [("b", 1), ("c", 2), ("h", 3)])
def test_an_idle_round_trip_is_delay_plus_transmission(lab, target, hops):
    assert 18 * hops - 0.1 <= round_trips_ms(lab, "a", target, "-s", "472", count=40)[0] < 22 * hops


def test_each_direction_has_its_own_settings(lab):
    lab.link("b", "a", delay="30ms", bandwidth="250kbit", one_way=True)
    assert 9 + 46 - 0.1 <= round_trips_ms(lab, "a", "b", "-s", "472", count=40)[0] < 9 + 46 + 4
    assert (way(lab, "a", "b")["delay_ms"], way(lab, "b", "a")["delay_ms"]) == (5, 30)


def test_a_full_queue_adds_its_size_over_the_rate(lab):
    lab.link("a", "b", bandwidth="unlimited")
    lab.link("b", "c", bandwidth="unlimited")
    lab.link("a", "b", bandwidth="500kbit", one_way=True)
    with lab.popen("a", [sys.executable, "-c", SEND, "b", "2000", "0.002"]):
        eventually(lambda: way(lab, "a", "b")["queue_packets"] >= 48)
        times_ms = round_trips_ms(lab, "a", "b", "-s", "472", count=40)
    assert times_ms[-1] - 18 > 0.85 * 50 * 8 and times_ms[0] - 18 < 1.7 * 50 * 8


def test_the_routers_depth_is_tcs_and_a_large_queue_fills(lab):
    lab.link("a", "b", bandwidth="1kbit", queue=500, one_way=True)  # so slow that the queue stands still
    dropped = way(lab, "a", "b")["queue_drops"]
    lab.exec("a", [sys.executable, "-c", SEND, "b", "600", "0"], check=True)
    eventually(lambda: way(lab, "a", "b")["queue_drops"] - dropped >= 98)
    reported = way(lab, "a", "b")
    shown = lab.exec("a", ["tc", "-s", "qdisc", "show", "dev", "eth0", "parent", "1:20"]).stdout
    with namespace.inside(LabClient(lab.name).holder("a")), IPRoute() as netlink:
        (qdisc,) = (q for q in netlink.get_qdiscs(netlink.link_lookup(ifname="eth0")[0]) if q["parent"] == DATA_CLASS)
    assert reported["queue_packets"] == approx(500, abs=2)
    assert reported["queue_bytes"] == 500 * reported["queue_packets"]
    assert int(re.search(r"backlog \S+ (\d+)p", shown)[1]) == approx(reported["queue_packets"], abs=1)
    assert qdisc.get("TCA_STATS")["qlen"] == approx(reported["queue_packets"], abs=1)


@pytest.mark.parametrize("rate_bps", [64e3, 100e9])
def test_extreme_rates_are_set_as_asked(lab, rate_bps):
    lab.link("a", "b", bandwidth=rate_bps / 1e6)
    shown = lab.exec("a", ["tc", "class", "show", "dev", "eth0", "classid", "1:1"]).stdout
    assert f"rate {'64Kbit' if rate_bps < 1e6 else '100Gbit'} " in shown
    assert pings(lab, "a", "b")


def test_delay_alone_drops_nothing(lab):
    lab.link("a", "b", delay="400ms", bandwidth="10Mbit", queue=20)
    assert len(round_trips_ms(lab, "a", "b", "-i", "0.004", "-W", "5", count=300)) > 290  # a queue of 20 would pass 60


@pytest.mark.parametrize(("a", "b"), ["ab", "ch", "hc"])
def test_loss(lab, a, b):
    lab.link(a, b, loss=10, delay=0, one_way=True)
    before = way(lab, a, b)["wire_drops"]
    assert 335 < len(round_trips_ms(lab, a, b, "-i", "0.002", "-W", "1", count=400)) < 385  # 360, and 4 sigma
    lost = way(lab, a, b)["wire_drops"]
    assert 15 < lost - before < 65
    exposed = metrics.exposition(lab.name, LabClient(lab.name).snapshot([])).decode()
    assert re.search(rf'wire_drops_total{{.*source="{a}",target="{b}"}} {lost}\.0', exposed)


def test_traffic_goes_round_a_cut_and_comes_back(lab):
    command = ["ping", "-n", "-i", "0.02", "-w", "60", "c"]
    with lab.popen("a", command, stdout=subprocess.PIPE, text=True) as ping:
        sequence = [
            (int(m[1]), int(m[2])) for _ in range(5) if (m := re.search(r"seq=(\d+) ttl=(\d+)", next(ping.stdout)))
        ]
        direct_ttl = sequence[0][1]
        for state, ttl in (("down", direct_ttl - 1), ("up", direct_ttl)):
            lab.link("b", "c", state)
            while sequence[-1][1] != ttl:
                if match := re.search(r"seq=(\d+) ttl=(\d+)", next(ping.stdout)):
                    sequence.append((int(match[1]), int(match[2])))
        ping.kill()
    assert sequence[-1][0] - len(sequence) < 100  # short of the three seconds that hellos would take


def test_a_blackhole_keeps_its_carrier_and_is_found_by_hellos(lab):
    lab.link("a", "b", "blackhole")
    assert "LOWER_UP" in lab.exec("a", ["ip", "link", "show", "eth0"]).stdout
    eventually(lambda: via(lab, "a", "c") == "x" and pings(lab, "a", "c"))


def test_a_killed_router_is_routed_round_and_taken_back(lab):
    client = LabClient(lab.name)
    client.set_router("b", "kill")
    assert client.snapshot().stopped == {"b": "killed"}
    eventually(lambda: via(lab, "a", "c") == "x" and pings(lab, "a", "c"))
    client.set_router("b", "start")
    eventually(lambda: via(lab, "a", "c") == "b" and pings(lab, "a", "b"))


def test_a_refused_tc_call_is_an_error(lab):
    with pytest.raises(emu.LabError, match=r"`tc qdisc add dev nowhere root pfifo` failed: Cannot find device"):
        namespace.batch(LabClient(lab.name).holder("a"), "tc", ["qdisc show", "qdisc add dev nowhere root pfifo"])
