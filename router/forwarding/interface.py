"""Defines the interface between the daemon and a forwarder, which the Python and the compiled one both implement."""

import random
from collections.abc import Callable
from typing import NamedTuple, Protocol

from router.config import HostConfig, PortConfig, RouterConfig
from router.forwarding.counters import Counters, PortCounters
from router.forwarding.table import (
    Carried,
    Labels,
    Port,
    Resequencing,
    Route,
    RouterId,
    Sample,
    Sampling,
    Traffic,
    Volume,
)
from router.keys import link_cookie
from router.wire import NO_AUTH


def seeded(config: RouterConfig, purpose: str) -> random.Random:
    """A repeatable random generator that is independent for each router and purpose."""
    return random.Random(f"{config.seed}/{purpose}/{config.ids()[config.name]}")


def cookies(config: RouterConfig, key: bytes) -> list[tuple[int, int]]:
    """Each port's link cookies: the one that it expects, and the one that it sends."""
    ids = config.ids()
    own, neighbours = ids[config.name], (ids[port.neighbour] for port in config.ports)
    return [(link_cookie(key, far, own), link_cookie(key, own, far)) for far in neighbours]


class Upcalls(NamedTuple):
    """The callbacks by which a forwarder reaches the control plane. Both run on the daemon's event loop."""

    on_sample: Callable[[Sample], None]
    on_message: Callable[[Port, bytes], None]
    """Gets a control datagram from the data queue, or a data packet's header and trailer, not yet authenticated."""


class Tables(Protocol):
    """The forwarding state that the control plane writes and reads, in either engine."""

    def install(self, destination: RouterId, route: Route | None, traffic: Traffic) -> None: ...

    def install_labels(self, destination: RouterId, labels: Labels | None) -> None: ...

    def sample(self, sampling: Sampling) -> None: ...

    def volumes(self) -> dict[RouterId, Volume]: ...

    def carried(self, port: Port) -> Carried: ...

    def add_piggyback(self, port: Port, message: bytes, auth: bytes = NO_AUTH) -> bool:
        """Carry a control message on the next data packet that the port's queue takes. False if too many wait."""

    def withdraw_piggybacks(self, port: Port) -> list[bytes]:
        """Remove and return the messages that no data packet has carried yet."""


class Forwarder(Protocol):
    """Moves packets between the TUN device, the hosts' links and the ports' data sockets."""

    @property
    def tables(self) -> Tables: ...

    def resequence(self, settings: Resequencing) -> None:
        """Set up the reorder buffer. Call it before `start`."""

    def offered_bytes(self, port: Port) -> int: ...

    def start(self) -> None: ...

    def stop(self) -> None:
        """When it returns, no further packet moves."""

    def close(self) -> None:
        """Free its resources, after `stop` and once the event loop has closed. The devices stay open."""

    def configure_port(self, port: Port, config: PortConfig) -> None: ...

    def configure_host(self, index: int, config: HostConfig) -> None: ...

    def counters(self) -> tuple[Counters, list[PortCounters], list[PortCounters]]:
        """The router's counters, each port's, and each host link's."""
