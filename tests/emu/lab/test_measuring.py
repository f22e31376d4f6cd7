"""Real routers that find a link's rate and shape their port, in a lab and on their own. The bounds allow for noise."""

import contextlib
import json
import sys
from pathlib import Path

import pytest

import emu
from emu.lab.client import LabClient
from emu.lab.machine import namespace
from router.linux.privileges import UNUSED_ID, Capability
from tests.router.machines import ANTROUTER, Machine, privileges
from tests.support import eventually, scenario, topology

pytestmark = pytest.mark.lab
SHAPE = "shortest:measure_links=shape"
SEND = """
import socket, sys, time
with socket.socket(type=socket.SOCK_DGRAM) as sock:
    for _ in range(6000):
        for _ in range(10):
            sock.sendto(bytes(1200), (sys.argv[1], 9))
        time.sleep(0.01)
"""
"""Sends nearly 10 Mbit/s, for at most a minute."""


def has_found(measured, mbps):
    return measured and measured.rate_bps and 0.7 < measured.rate_bps / mbps / 1e6 < 1.05 and measured.queue_s < 0.04


def test_a_labs_router_shapes_an_opaque_link_until_the_lab_takes_it_back():
    def way():
        return client.snapshot([]).links[0]

    with emu.Lab(topology("a-b", bandwidth=4, delay=5, queue=70), SHAPE, name="measuring") as lab:
        client = LabClient(lab.name)
        lab.link("a", "b", opaque=True)
        sender = lab.popen("a", [sys.executable, "-c", SEND, "b"])
        try:
            eventually(lambda: has_found(way().measured, 4))
            lab.link("a", "b", bandwidth=2)
            eventually(lambda: has_found(way().measured, 2))
            assert way().queue_limit > 70 and sum(way().near.data.queue_drops)
            assert lab.links(0.05)[0]["measured"]["usable_mbps"] < 3
            router = int(lab.exec("a", ["sh", "-c", "ss -xlp | grep -om1 'pid=[0-9]*'"]).stdout.split("=")[1])
            assert privileges(router) == {(UNUSED_ID, Capability.NET_ADMIN, 1)}

            lab.link("a", "b", opaque=False, bandwidth="unlimited", queue=100)
            assert "limit 100p" in lab.exec("a", ["tc", "qdisc", "show"]).stdout
            assert lab.exec("a", ["tc", "class", "show", "dev", way().interface]).stdout.count("ceil 1Tbit") == 3
            assert not way().own_limit_bps and not client.snapshot([]).manual_changes
        finally:
            sender.kill()
            sender.wait()


def test_a_run_accounts_for_every_packet_and_does_not_blame_the_machine_for_the_limit():
    network = topology("a-b", bandwidth=2, delay=5, opaque=True)
    result = emu.run(scenario(network, 3, [("a", "b", "4Mbit", {"size": 1200})]), SHAPE, engine="real")
    assert result["links"][0]["shaped_by_router"] and not result["summary"]["drops"]["unexplained"]
    assert not [reason for reason in result["fidelity"]["reasons"] if "the link from" in reason or "class" in reason]


def test_a_router_on_its_own_shapes_only_where_it_may_and_ends_if_it_cannot(tmp_path):
    book = [{"id": n, "name": f"r{n}", "prefixes": [f"10.{n}.0.0/24"]} for n in (1, 2)]
    with contextlib.ExitStack() as stack:
        modem, ends = Machine(stack), {n: Machine(stack) for n in (1, 2)}
        with namespace.inside(modem.pid):
            Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
        for n, end in ends.items():
            modem.ip(f"link add to{n} up type veth peer wire netns {end.pid}", f"address add 10.9.{n}.1/24 dev to{n}")
            modem.tc(f"qdisc add dev to{n} root tbf rate 4mbit burst 3000 limit 100000")
            end.ip(f"address add 10.9.{n}.2/24 dev wire", "link set wire up", f"route add default via 10.9.{n}.1")
            port = {"neighbour": f"r{3 - n}", "peer": f"10.9.{3 - n}.2", "shape": n == 1, "alive_on_data": True}
            config = {"name": f"r{n}", "address": f"10.{n}.0.1", "routers": book, "ports": [port], "algorithm": SHAPE}
            (tmp_path / f"{n}.json").write_text(json.dumps(config | {"insecure": True}))
            end.start(tmp_path / f"{n}.json")
        eventually(lambda: ends[1].pings("10.2.0.1"))
        for n, end in ends.items():
            end.popen(sys.executable, "-c", SEND, f"10.{3 - n}.0.1")

        eventually(lambda: has_found(ends[1].state().ports[0].measured, 4))
        assert "usable rate" in ends[1].run(*ANTROUTER, "show").stdout
        eventually(lambda: ends[2].state().ports[0].measured.queue_s > 0.1)
        assert ends[2].state().ports[0].measured.limit_bps is None and "htb" not in ends[2].tc("qdisc show")

        ends[1].tc("qdisc del dev wire root")
        assert ends[1].router.wait(30) == 1 and "cannot shape wire" in ends[1].log()
