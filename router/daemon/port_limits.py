"""Gives a real router's ports the rates and queue sizes that it has chosen for them."""

import errno
import math
import socket
from collections.abc import Sequence
from typing import Final

import msgspec

from router.config import PortConfig
from router.errors import SetupError
from router.forwarding.interface import Forwarder
from router.forwarding.table import Port
from router.linux import limiter, netlink
from router.linux.shaper import classes_of

BURST_S: Final = 0.001
"""A longer burst could overflow a modem's queue, and a shorter one loses rate whenever a timer is late."""


class PortLimits:
    """Keeps tc and the forwarder in step with each port's settings and limit. `ports` is the daemon's own list."""

    def __init__(self, ports: Sequence[PortConfig], forwarder: Forwarder, slowdown: float) -> None:
        self._ports, self._forwarder, self._slowdown = ports, forwarder, slowdown
        self._classes = classes_of(ports)
        self._indexes = [socket.if_nametoindex(port.interface) for port in ports]
        self._limits_bps = [math.inf] * len(ports)
        self._socket = netlink.open_socket()

    def close(self) -> None:
        self._socket.close()

    def lift_all(self) -> None:
        """Remove the limits that an earlier start may have left."""
        for port, settings in enumerate(self._ports):
            if settings.may_limit:
                self.set(port, math.inf, settings.queue_packets)

    def set(self, port: Port, rate_bps: float, queue_packets: int) -> None:
        place = (self._socket, self._indexes[port], self._classes[port])
        try:
            limiter.set_rate(*place, rate_bps / self._slowdown, BURST_S)
            limiter.set_queue(*place, queue_packets)
        except OSError as error:
            if error.errno == errno.ENODEV:  # it was unplugged, which takes only its own port down
                return
            interface = self._ports[port].interface
            raise SetupError(f"cannot shape {interface}: {error.strerror}. Has its qdisc been changed?") from error
        self._limits_bps[port] = rate_bps
        self.configure_forwarder(port)

    def configure_forwarder(self, port: Port) -> None:
        """The forwarder must know of a limit, or it would send batches, which the queue counts as single packets."""
        settings = self._ports[port]
        if not settings.may_limit:
            self._limits_bps[port] = math.inf
        elif self._limits_bps[port] < math.inf:
            settings = msgspec.structs.replace(settings, rate_bps=self._limits_bps[port], burst_s=0.0)
        self._forwarder.configure_port(port, settings)
