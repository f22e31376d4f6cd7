"""`emu forward` joins a port on loopback to a server in a node."""

import contextlib
import http.client
import random
import re
import signal
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from emu import Lab
from emu.lab.client import LabClient
from emu.lab.machine import namespace
from tests.support import EMU, emu, eventually, topology

pytestmark = pytest.mark.lab


@pytest.fixture
def lab():
    with Lab(topology("a-b"), "shortest", name="forwarded") as lab:
        yield lab


@contextlib.contextmanager
def forwarding(port):
    """The process, and the address on which it listens."""
    command = [*EMU, "forward", "b", str(port), "--listen", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, ("127.0.0.1", int(re.match(r"127\.0\.0\.1:(\d+)", process.stdout.readline())[1]))
        finally:
            process.kill()


def listen_in_node(lab, address):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with namespace.inside(LabClient(lab.name).holder("b")):
        return socket.create_server((address, 7000), family=family, backlog=200)


def read_all(connection):
    with connection.makefile("rb") as file:
        return file.read()


def test_a_page_is_fetched_once_its_server_runs_and_ctrl_c_ends_the_forwarding(lab, tmp_path):
    def fetch():
        with contextlib.suppress(ConnectionError), contextlib.closing(http.client.HTTPConnection(*address)) as browser:
            browser.request("GET", "/")
            return browser.getresponse().read()

    (tmp_path / "index.html").write_text("a page in b")
    with forwarding(8000) as (process, address):
        assert [each.laddr for each in psutil.Process(process.pid).net_connections()] == [address]
        assert fetch() is fetch() is None
        server = lab.popen("b", [sys.executable, "-m", "http.server", "--bind", "b", "--directory", str(tmp_path)])
        assert eventually(fetch) == b"a page in b"
        assert "already in use" in emu("forward", "b", 8000, "--listen", address[1], status=1).stderr
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == 'emu: warning: cannot connect to port 8000 in "b": Connection refused\n'
        assert process.returncode == 0
    server.kill()
    server.wait()


def test_many_connections_carry_their_bytes_past_a_half_close_to_the_nodes_localhost(lab):
    def echo_at_the_end(connection):
        with connection:
            connection.sendall(read_all(connection))

    messages = [random.Random(n).randbytes(20_000_000 if n == 0 else n * 1000) for n in range(100)]
    with listen_in_node(lab, "127.0.0.1") as server, forwarding(7000) as (_, address), ThreadPoolExecutor(100) as pool:
        clients = [socket.create_connection(address, timeout=60) for _ in messages]
        for _ in clients:
            pool.submit(echo_at_the_end, server.accept()[0])
        for client, message in zip(clients, messages, strict=True):
            client.sendall(message)
            client.shutdown(socket.SHUT_WR)
        for client, message in reversed(list(zip(clients, messages, strict=True))):
            with client:
                assert hash(read_all(client)) == hash(message)


def test_a_server_is_found_at_each_kind_of_ipv6_address(lab):
    with forwarding(7000) as (_, address):
        for bound in ("::", "::1", lab.address6("b")):
            with listen_in_node(lab, bound) as server, socket.create_connection(address, timeout=20) as client:
                server.settimeout(20)
                with server.accept()[0] as connection:
                    connection.sendall(bound.encode())
                assert read_all(client) == bound.encode()


def test_a_reset_and_the_labs_end_reach_the_client_as_errors(lab):
    with listen_in_node(lab, lab.address("b")) as server, forwarding(7000) as (process, address):
        with socket.create_connection(address) as client, server.accept()[0] as accepted:
            accepted.sendall(b"!")
            assert client.recv(1) == b"!"
            accepted.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            accepted.close()
            with pytest.raises(ConnectionResetError):
                read_all(client)
        with socket.create_connection(address) as client, server.accept()[0]:
            lab.stop()
            with pytest.raises(ConnectionResetError):
                read_all(client)
        assert (process.communicate()[1], process.returncode) == ('emu: the lab "forwarded" has stopped\n', 1)
