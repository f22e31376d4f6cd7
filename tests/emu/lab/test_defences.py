"""A lab's routers against bad datagrams and hosts, and with no privileges left."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import emu
from emu.lab.client import LabClient
from router import wire
from router.linux.privileges import UNUSED_ID, Capability
from tests.router.machines import privileges
from tests.support import eventually, pings

pytestmark = pytest.mark.lab

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def lab():
    with emu.Lab("kite", "shortest", name="defences") as lab:
        yield lab


@pytest.mark.hog
@pytest.mark.parametrize("forwarder", ["compiled", "python"])
def test_bad_datagrams_change_no_table_and_tcp_arrives_intact(forwarder):
    command = [sys.executable, ROOT / "benchmarks/bad_packets.py", "--count=10000", "--per-second=10000"]
    done = subprocess.run([*command, "--forwarder", forwarder], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert all(result["refused"][why] > 20 for why in ("malformed", "foreign", "forged", "replayed", "ignored"))
    assert result["log_lines"] < 50


def test_a_host_reaches_no_routers_socket(lab):
    client = LabClient(lab.name)
    addresses = [*(end.address for ends in client.plan.ends for end in ends), lab.address("a"), lab.address("d")]
    send = (
        "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM);"
        f"[s.sendto(b'x' * 50, (a, p)) for a in sys.argv[1:] for p in {wire.DATA_PORT, wire.CONTROL_PORT}]"
    )
    route = ["ip", "route", "add", "10.128.0.0/9", "via", lab.address("a"), "dev", "eth0", "onlink"]
    lab.exec("pc", route, check=True)
    lab.exec("pc", [sys.executable, "-c", send, *addresses], check=True)
    eventually(lambda: pings(lab, "pc", "d"))
    routers = client.snapshot().routers
    assert sum(routers["a"].counters.drops["unknown_address"]) == 2 * len(addresses) - 4
    for state in routers.values():
        assert not sum(state.counters.drops["version"]) and not any(port.control.malformed for port in state.ports)


def test_daemons_keep_no_privileges_and_the_key_stays_in_its_file(lab):
    client = LabClient(lab.name)
    key_file = client.folder.path / "key"
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
    seen = [path.read_bytes() for path in client.folder.path.iterdir() if path.is_file() and path != key_file]
    for name in "abcd":
        pid = client.info.nodes[name].pid
        assert privileges(pid) in ({(UNUSED_ID, 0, 1)}, {(UNUSED_ID, Capability.DAC_READ_SEARCH, 1)})
        seen += [Path(f"/proc/{pid}/{what}").read_bytes() for what in ("cmdline", "environ")]
    assert key_file.read_bytes().strip() not in b"".join(seen) + repr(client.snapshot(explain=True)).encode()
    if os.access("/dev/cpu_dma_latency", os.W_OK) and os.environ.get("ANTROUTER_KEEP_AWAKE") != "0":
        assert Path("/dev/cpu_dma_latency") in [fd.resolve() for fd in Path(f"/proc/{pid}/fd").iterdir()]


def test_a_router_starts_while_one_of_its_links_is_down(lab):
    client = LabClient(lab.name)
    lab.link("a", "d", "down")
    client.set_router("d", "kill")
    client.set_router("d", "start")
    lab.link("a", "d", "up")
    eventually(lambda: [hop["via"] for hop in lab.routes()["d"].get("a", ())] == ["a"] and pings(lab, "d", "a"))
