"""The compiled forwarder's Python side: it starts the thread, and translates to and from the shared types."""

import asyncio
import os
import random
import select
import threading
from typing import NamedTuple

from router.config import HostConfig, PortConfig, RouterConfig, Wire, packed
from router.errors import SetupError
from router.forwarding import ip
from router.forwarding.compiled.core import Core
from router.forwarding.counters import Counters, PortCounters
from router.forwarding.interface import Upcalls, cookies, seeded
from router.forwarding.table import Port, Resequencing, RouterId, Sample
from router.keys import NO_KEY
from router.linux.devices import Devices


class Setup(NamedTuple):
    """All that the compiled core needs to start, as plain numbers and descriptors."""

    id: RouterId
    address: bytes
    address6: bytes
    """Empty if the router has none."""
    routers: list[RouterId]
    book: ip.AddressBook
    slowdown: float
    split_random: random.Random
    loss_random: random.Random
    tun_fd: int
    port_fds: list[int]
    cookies: list[tuple[int, int]]
    hosts: list[tuple[int, tuple[bytes, bytes], tuple[bytes, bytes]]]
    """Each host's descriptor, both IP addresses, and link-layer addresses for delivered and for lost packets."""
    epoll_fd: int
    wake_fd: int
    upcall_fd: int
    icmp_gap_s: float = 1 / ip.ICMP_PER_S
    icmp_burst_s: float = ip.ICMP_BURST / ip.ICMP_PER_S


def slack_s(port: PortConfig, slowdown: float) -> float:
    """How late a packet may be forwarded on this port without changing any result. Such slack saves wake-ups.

    The next router takes the lateness off the link's delay, so it must be less than that delay. It must not build a
    queue, so it is at most the shaper's burst, and the time of one 500-byte packet. A real link allows none.
    """
    if not (port.rate_bps and port.delay_s):
        return 0.0
    return min(port.burst_s, slowdown * min(0.8 * port.delay_s, 8 * 500 / port.rate_bps))


class CompiledForwarder:
    """A `Forwarder` that runs in its own thread, without the GIL."""

    def __init__(self, config: RouterConfig, devices: Devices, upcalls: Upcalls, key: bytes = NO_KEY) -> None:
        self._upcalls, self._ports = upcalls, len(config.ports)
        self._slowdown = config.slowdown
        self._slacks_s: dict[Port, float] = {}
        self._readable = select.epoll()
        for link in (*devices.ports, *devices.hosts):
            self._readable.register(link.fd, select.EPOLLIN)
        self._wake_fd, self._upcall_fd = os.eventfd(0), os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        ids = config.ids()
        setup = Setup(
            id=ids[config.name],
            address=packed(config.address),
            address6=packed(config.address6),
            routers=list(ids.values()),
            book=ip.AddressBook(config.prefixes()),
            slowdown=config.slowdown,
            split_random=seeded(config, "split"),
            loss_random=seeded(config, "loss"),
            tun_fd=devices.tun.fd,
            port_fds=[sock.fd for sock in devices.ports],
            cookies=cookies(config, key),
            hosts=[
                (sock.fd, (packed(host.address), packed(host.address6)), sock.raw_addresses())
                for host, sock in zip(config.hosts, devices.hosts, strict=True)
            ],
            epoll_fd=self._readable.fileno(),
            wake_fd=self._wake_fd,
            upcall_fd=self._upcall_fd,
        )
        self.core = Core(setup)
        self._thread: threading.Thread | None = None
        for index, port in enumerate(config.ports):
            self.configure_port(index, port)
        for index, host in enumerate(config.hosts):
            self.configure_host(index, host)

    def start(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._upcall_fd, self._on_upcalls)
        self._thread = threading.Thread(target=self._run, args=(loop,), name="forwarder", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        os.eventfd_write(self._wake_fd, 1)
        if self._thread:
            self._thread.join()

    def close(self) -> None:
        self._readable.close()
        os.close(self._wake_fd)
        os.close(self._upcall_fd)

    def _run(self, loop: asyncio.AbstractEventLoop) -> None:
        if code := self.core.run():
            error = SetupError(f"cannot read the TUN device: {os.strerror(code)}")
            loop.call_soon_threadsafe(loop.call_exception_handler, {"message": str(error), "exception": error})

    def _on_upcalls(self) -> None:
        os.eventfd_read(self._upcall_fd)
        self.deliver_upcalls()

    def deliver_upcalls(self) -> None:
        for upcall in self.core.take_upcalls():
            if len(upcall) == 2:
                self._upcalls.on_message(*upcall)
            else:
                self._upcalls.on_sample(Sample(*upcall))

    @property
    def tables(self) -> Core:
        return self.core

    def resequence(self, settings: Resequencing) -> None:
        self.core.resequence(settings)

    def offered_bytes(self, port: Port) -> int:
        return self.core.offered_bytes(port)

    def configure_port(self, port: Port, config: PortConfig) -> None:
        self.core.set_link(port, config.incoming, Wire(), config.rate_bps is None)
        self._slacks_s[port] = slack_s(config, self._slowdown)
        self.core.set_slack(min(self._slacks_s.values()))

    def configure_host(self, index: int, config: HostConfig) -> None:
        self.core.set_link(self._ports + index, config.incoming, config.outgoing, False)

    def counters(self) -> tuple[Counters, list[PortCounters], list[PortCounters]]:
        return self.core.counters()
