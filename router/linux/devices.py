"""The TUN device and the data sockets of one router."""

from typing import NamedTuple

from router import wire
from router.config import RouterConfig
from router.linux.sockets import HostSocket, LinkSocket
from router.linux.tc import DATA_CLASS
from router.linux.tun import Tun


class Devices(NamedTuple):
    tun: Tun
    ports: list[LinkSocket]
    hosts: list[HostSocket]

    def socket_overflows(self) -> list[int]:
        """The ports', then the hosts'. A bundle of datagrams counts as one."""
        return [port.overflows() for port in self.ports] + [host.overflows() for host in self.hosts]


def open_devices(config: RouterConfig, offloads: bool) -> Devices:
    """With `offloads`, a read can hold many packets, and the TUN device's frames start with a virtio header."""
    tun = Tun(config.tun, offloads)
    ports = [LinkSocket(port, wire.DATA_PORT, DATA_CLASS) for port in config.ports]
    for port in ports if offloads else ():
        port.accept_bundles()
    return Devices(tun, ports, [HostSocket(host) for host in config.hosts])
