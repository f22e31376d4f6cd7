"""What the daemon asks of a forwarder, whichever language it is written in."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from router.config import HostConfig, PortConfig
from router.forwarding.counters import Counters, PortCounters
from router.forwarding.table import Port, Route, RouterId, Sample, Sampling, Traffic


class Upcalls(NamedTuple):
    """How a forwarder reaches the control plane. Both run on the daemon's event loop."""

    on_sample: Callable[[Sample], None]
    on_message: Callable[[Port, bytes], None]


class Tables(Protocol):
    """The part that the virtual-time engine has too."""

    def install(self, destination: RouterId, route: Route | None, traffic: Traffic) -> None: ...

    def sample(self, sampling: Sampling) -> None: ...


class Forwarder(Tables, Protocol):
    """Owns the TUN device, the hosts' links and each port's data socket."""

    def send_message(self, port: Port, datagram: bytes) -> bool:
        """Put a control datagram in the data queue, and tell whether it was accepted."""

    def configure_port(self, port: Port, config: PortConfig) -> None: ...

    def configure_host(self, index: int, config: HostConfig) -> None: ...

    def counters(self) -> tuple[Counters, list[PortCounters], list[PortCounters]]:
        """The router's counters, each port's, and each host link's."""
