"""Opens the sockets of one router, and finds the interface of each port."""

import contextlib
import socket
from typing import NamedTuple

import msgspec

from router.config import PortConfig, RouterConfig
from router.errors import SetupError
from router.linux.shaper import classes_of
from router.linux.sockets import HostSocket, LinkSocket
from router.linux.tun import Tun


class Devices(NamedTuple):
    """The TUN device and the sockets that a router reads and writes."""

    tun: Tun
    ports: list[LinkSocket]
    """Each port's socket for the data queue."""
    hosts: list[HostSocket]
    control: list[LinkSocket]
    """Each port's second socket, for the priority queue."""
    routine: dict[int, LinkSocket]
    """A third socket, for routine messages, on the ports that have one."""

    def socket_overflows(self) -> list[int]:
        """Drops from full receive buffers, for each port and then each host. A GRO batch counts as one."""
        return [port.overflows() for port in self.ports] + [host.overflows() for host in self.hosts]


def open_devices(config: RouterConfig, tun: Tun, resources: contextlib.ExitStack) -> Devices:
    """Open every link's sockets. A forwarder that handles the TUN device's offloads gets UDP GRO as well."""
    devices = Devices(tun, [], [], [], {})
    local_ports = [port.local_port for port in config.ports]
    for port, classes in zip(config.ports, classes_of(config.ports), strict=True):
        shared = local_ports.count(port.local_port) > 1
        for sockets, offset, htb_class in ((devices.ports, 0, classes.data), (devices.control, 1, classes.control)):
            sockets.append(resources.enter_context(contextlib.closing(LinkSocket(port, offset, htb_class, shared))))
        if port.mailbox:
            mailbox = LinkSocket(port, 2, classes.control, shared)
            devices.routine[len(devices.ports) - 1] = resources.enter_context(contextlib.closing(mailbox))
        if tun.offloads:
            devices.ports[-1].enable_gro()
    devices.hosts.extend(resources.enter_context(contextlib.closing(HostSocket(host))) for host in config.hosts)
    return devices


async def with_interfaces(config: RouterConfig) -> RouterConfig:
    """A port that names no interface gets the one by which the machine reaches its peer."""
    ports = [
        msgspec.structs.replace(p, interface=p.named_interface or await _interface_towards(p, config.tun))
        for p in config.ports
    ]
    names = {name for _, name in socket.if_nameindex()}
    for port in ports:
        if port.interface not in names:
            raise SetupError(f"there is no interface {port.interface}. This machine has {', '.join(sorted(names))}.")
    return msgspec.structs.replace(config, ports=tuple(ports))


async def _interface_towards(port: PortConfig, tun: str) -> str:
    from pyroute2 import AsyncIPRoute, NetlinkError

    try:
        async with AsyncIPRoute() as netlink:
            interface = socket.if_indextoname((await netlink.route("get", dst=port.peer))[0].get("oif"))
    except NetlinkError as error:
        raise SetupError(f"no route to the peer {port.peer}: {error.args[-1]}. Bring its network up first.") from error
    if interface == tun:
        raise SetupError(f'the route to the peer {port.peer} leads into {tun}. Give the port an "interface".')
    return interface
