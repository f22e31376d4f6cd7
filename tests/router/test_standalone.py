"""`antrouter CONFIG` in plain namespaces, with no lab around it."""

import contextlib
import json
import socket
import subprocess
import sys

import pytest

from emu.lab import namespace
from router import rpc, wire
from router.state import GetState, RouterState
from tests.support import eventually

pytestmark = pytest.mark.lab

BOOK = [{"id": n, "name": f"r{n}", "prefixes": [f"10.{n}.0.0/24"]} for n in (1, 2)]
ANTROUTER = [sys.executable, "-c", "from router.cli import main; main()"]


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_two_routers_on_an_ordinary_wire(tmp_path):
    def state():
        return rpc.call(tmp_path / "1.sock", GetState(), RouterState, 5)

    with contextlib.ExitStack() as stack:
        holders, daemons = {}, {}
        for n in (1, 2):
            command = ["unshare", "--net", "sh", "-c", "echo; exec sleep 100"]
            holder = stack.enter_context(running(command, stdout=subprocess.PIPE))
            holder.stdout.readline()
            holders[n] = holder.pid
        namespace.batch(holders[1], "ip", [f"link add wire type veth peer wire netns {holders[2]}"])
        for n, pid in holders.items():
            namespace.batch(pid, "ip", [f"address add 10.9.0.{n}/24 dev wire", "link set wire up", "link set lo up"])
            port = {"interface": "wire", "neighbour": f"r{3 - n}", "local": f"10.9.0.{n}", "peer": f"10.9.0.{3 - n}"}
            config = {"name": f"r{n}", "address": f"10.{n}.0.1", "routers": BOOK, "ports": [port], "insecure": True}
            (tmp_path / f"{n}.json").write_text(json.dumps(config | {"socket": str(tmp_path / f"{n}.sock")}))
            with namespace.inside(pid):
                daemons[n] = stack.enter_context(running([*ANTROUTER, tmp_path / f"{n}.json"]))

        ping = ["ping", "-c1", "-W1", "-Mdo", "-s1472", "10.2.0.1"]
        with namespace.inside(holders[1]):
            eventually(lambda: subprocess.run(ping, capture_output=True).returncode == 0)

        daemons[2].terminate()
        assert daemons[2].wait(10) == 0 and not (tmp_path / "2.sock").exists()
        with namespace.inside(holders[2]), socket.socket(type=socket.SOCK_DGRAM) as neighbour:
            neighbour.bind(("10.9.0.2", wire.DATA_PORT))
            for datagram in (b"", b"\x01\x00short", b"\x63" + bytes(60), wire.control_datagram(wire.DATA, 2, 1, b"x")):
                neighbour.sendto(datagram, ("10.9.0.1", wire.DATA_PORT))
        eventually(lambda: [sum(state().counters.drops[why]) for why in ("malformed", "version")] == [3, 1])
