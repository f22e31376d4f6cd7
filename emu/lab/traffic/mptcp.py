"""Sends a test's streams over Linux's Multipath TCP, in place of iperf3, of which only the newest versions have it.

A host with several links announces its further addresses to its peer, which opens a subflow to each of them. That
works only towards the end that listens, so the node with more links listens, whichever way the data goes.
"""

import contextlib
import json
import os
import selectors
import socket
import struct
import threading
import time
from ipaddress import ip_address
from typing import Final, cast

import msgspec

from emu.errors import InputError, LabError
from emu.lab.client import LabClient
from emu.lab.machine import namespace
from emu.lab.traffic.checks import Finding
from emu.lab.traffic.iperf3 import TCP_BLOCK_BYTES, Report, Traffic
from emu.lab.traffic.tcp_info import Connection, TcpInfo, TcpReader
from emu.lab.traffic.tcp_watch import Sample, TcpWatch
from router.errors import quote

FELL_BACK: Final = (
    "a connection fell back to plain TCP. Multipath TCP needs Linux 5.16 or later, and net.mptcp.enabled in both nodes"
)
CHECK_EVERY_S: Final = 0.05

_IPPROTO_MPTCP, _SOL_MPTCP, _MPTCP_INFO = 262, 284, 1
_RESET_ON_CLOSE: Final = struct.pack("ii", 1, 0)


class Subflow(msgspec.Struct, frozen=True):
    """The addresses between which subflows carried data, and their share of all that was acknowledged."""

    source: str
    target: str
    share: float


def is_multipath(sock: socket.socket) -> bool:
    """Whether a connection still is one. Linux falls back to plain TCP without an error, and then refuses this."""
    try:
        sock.getsockopt(_SOL_MPTCP, _MPTCP_INFO, 8)
    except OSError:
        return False
    return True


class MptcpStreams:
    """Both ends of a test's connections, which one thread serves. It has the methods of `ClientAndServer`."""

    def __init__(self, lab: LabClient, traffic: Traffic) -> None:
        self._lab, self.traffic = lab, traffic
        source, target = (lab.plan.nodes[name] for name in (traffic.source, traffic.target))
        self.source_listens = len(source.addresses[4]) > len(target.addresses[4])
        self._client, self._server = (target, source) if self.source_listens else (source, target)
        self._sockets = contextlib.ExitStack()
        self._listener = self._socket(self._server.name)
        self._listener.bind(("", 0))  # further subflows come to the node's other addresses
        self._listener.listen(socket.SOMAXCONN)
        self.port: int = self._listener.getsockname()[1]
        self._thread: threading.Thread | None = None
        self._stopping, self.was_interrupted = False, False
        self.error: str | None = None
        self.received_bytes = 0

    def await_server(self) -> None:
        """It listens from the start."""

    def start_client(self, seconds: float) -> None:
        clients = [self._socket(self._client.name) for _ in range(self.traffic.streams)]
        self._thread = threading.Thread(target=self._run, args=(clients, seconds), name="mptcp", daemon=True)
        self._thread.start()

    def pids(self) -> list[int]:
        return []

    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def interrupt(self) -> None:
        self.was_interrupted |= self.is_running()
        self._stopping = True

    def reports(self) -> tuple[Report, Report]:
        """End the test. Its reports hold nothing but an error, if there was one."""
        self.close()
        return Report(json.dumps({"error": self.error})), Report("{}")

    def close(self) -> None:
        self._stopping = True
        if self._thread:
            self._thread.join()
        self._sockets.close()

    def _socket(self, node: str) -> socket.socket:
        try:
            with namespace.inside(self._lab.holder(node)):
                sock = socket.socket(self.traffic.family, socket.SOCK_STREAM, _IPPROTO_MPTCP)
        except OSError as error:
            cause = f"{error.strerror}. It needs CONFIG_MPTCP, and net.mptcp.enabled in the node"
            raise LabError(f"{quote(node)} cannot use Multipath TCP: {cause}") from None
        self._keep(sock)
        if self.traffic.ip == 6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)  # or it would add subflows in IPv4
        try:
            self._set_congestion(sock)
        except OSError:
            self._sockets.close()
            raise InputError(f"this kernel has no congestion control {quote(self.traffic.congestion)}") from None
        return sock

    def _keep(self, sock: socket.socket) -> socket.socket:
        self._sockets.enter_context(sock).setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)  # or its buffer would drain after the end
        return sock

    def _set_congestion(self, sock: socket.socket) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self.traffic.congestion.encode())

    def _run(self, clients: list[socket.socket], seconds: float) -> None:
        with self._sockets, selectors.DefaultSelector() as selector:
            try:
                selector.register(self._listener, selectors.EVENT_READ)
                for client in clients:
                    client.bind((str(self._client.addresses[self.traffic.ip][0]), 0))
                    with contextlib.suppress(BlockingIOError):
                        client.connect((str(self._server.addresses[self.traffic.ip][0]), self.port))
                    selector.register(client, selectors.EVENT_READ if self.source_listens else selectors.EVENT_WRITE)
                self._pump(selector, seconds)
            except OSError as error:
                self.error = os.strerror(error.errno) if error.errno else str(error)

    def _pump(self, selector: selectors.BaseSelector, seconds: float) -> None:
        """Keep the senders supplied and the receivers empty, for `seconds` from the first arrival."""
        block, senders = bytearray(TCP_BLOCK_BYTES), set[socket.socket]()
        until_s, check_s = float("inf"), 0.0
        while not self._stopping and (now_s := time.monotonic()) < until_s:
            if now_s >= check_s:
                check_s = now_s + CHECK_EVERY_S
                self._check(senders)
            for key, events in selector.select(min(CHECK_EVERY_S, until_s - now_s)):
                sock = cast(socket.socket, key.fileobj)
                with contextlib.suppress(BlockingIOError):
                    if sock is self._listener:
                        accepted = self._keep(sock.accept()[0])
                        if not is_multipath(accepted):
                            raise OSError(FELL_BACK)
                        selector.register(
                            accepted, selectors.EVENT_WRITE if self.source_listens else selectors.EVENT_READ
                        )
                    elif events & selectors.EVENT_WRITE:
                        sock.send(block)
                        senders.add(sock)
                    elif count := sock.recv_into(block):
                        self.received_bytes += count
                        until_s = min(until_s, time.monotonic() + seconds)
                    else:
                        raise OSError("the other end went away")

    def _check(self, senders: set[socket.socket]) -> None:
        for sender in senders:
            if not is_multipath(sender):
                raise OSError(FELL_BACK)
            self._set_congestion(sender)  # each new subflow starts with the congestion control of its route


class MptcpWatch(TcpWatch):
    """Samples Multipath TCP. Data may be sent again on another subflow, so only what is read counts as arrived.

    That comes in jumps, whenever a slow subflow fills a gap. What is delivered is therefore the sum over the subflows.
    """

    def __init__(self, reader: TcpReader, streams: MptcpStreams, seconds: float) -> None:
        super().__init__(reader, streams.traffic.streams, seconds)
        self._ends = streams
        self._subflows: dict[Connection, TcpInfo] = {}  # one that has closed keeps its last counters

    def subflows(self) -> list[Subflow]:
        acknowledged: dict[tuple[str, str], int] = {}
        size = 16 if self._ends.traffic.ip == 6 else 4
        for connection, info in sorted(self._subflows.items(), key=lambda item: item[0][3:]):
            source, target = (str(ip_address(address[:size])) for address in connection[3:])
            acknowledged[source, target] = acknowledged.get((source, target), 0) + info.acknowledged_bytes
        total = sum(acknowledged.values())
        return [Subflow(*ends, count / total) for ends, count in acknowledged.items() if count > 1]

    def findings(self, lab: LabClient) -> list[Finding]:
        """A fall-back spoils the figures. A link without a subflow explains them."""
        if self._ends.error == FELL_BACK:
            return [Finding(f"does not show Multipath TCP: {FELL_BACK}")]
        traffic, used = self._ends.traffic, {end for each in self.subflows() for end in (each.source, each.target)}
        nodes = (lab.plan.nodes[name] for name in (traffic.source, traffic.target))
        addresses = [str(address) for node in nodes for address in node.addresses[traffic.ip]]
        if len(addresses) == 2:
            return [
                Finding("had one subflow for each connection, since neither node is a host with several links", False)
            ]
        unused = [address for address in addresses if address not in used]
        return [Finding(f"had no subflow on the link with {', '.join(unused)}", False)] if unused else []

    def _read(self) -> Sample | None:
        ask = self._reader.connections_from if self._ends.source_listens else self._reader.connections_to
        self._subflows |= ask(self._ends.port)
        summed, count = Sample.of(self._subflows.values(), time.monotonic()), self._ends.received_bytes
        sample = summed._replace(in_order_bytes=count, arrived_bytes=count, out_of_buffer=0.0)
        return sample if self._ends.is_running() else None
