"""The same namespaces, links and queues, with the kernel forwarding plain IP.

A packet in a queue is charged to the socket that sent it, so an application on a router would be held back by its
own send buffer, and the queue would never drop. Its packets therefore go out of `ant0` and come back in at the other
end of that veth, where the kernel frees them of their socket and forwards them like any others.
"""

import contextlib
import random
import socket
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final

from emu.lab.bird.hooks import ENTRY, Hooks
from emu.lab.machine import namespace
from emu.lab.machine.folder import Folder
from emu.lab.network import addressing, shaping
from emu.lab.network.builder import TUN, LabNetwork
from emu.lab.network.interfaces import FROM_BIRD, ROUTE
from emu.support.progress import Progress, counted
from emu.topology.model import Link
from emu.topology.plan import End, NodePlan, Plan
from router import wire
from router.linux import netlink

_OWN_TABLE: Final = 100
_LOOP_MAC: Final = "02:02:00:00:00:00"  # without ARP, a frame is addressed to the interface that it leaves
_SYSCTLS: Final = {"ip_forward": 1, "conf/all/send_redirects": 0}
_ECMP_SYSCTLS: Final = {"fib_multipath_hash_fields": 0x37, "fib_multipath_hash_policy": 3}
"""The five-tuple. Policy 1 would take a hash that TCP's sender has made, and every router would choose alike."""

_NEXT_HOP: Final = struct.Struct("HBBi")
_DEAD: Final = 1
_DESTINATION, _INTERFACE, _MULTIPATH = 1, 4, 9


class KernelNetwork(LabNetwork):
    """A lab's network in which the kernel forwards, by the routes that BIRD installs."""

    _PORT_MTU = _HOST_FACING_MTU = wire.MAX_PAYLOAD

    def __init__(self, plan: Plan, folder: Folder, seed: int) -> None:
        super().__init__(plan, folder, 1.0)
        self._seed = seed
        self.hooks = Hooks(plan)
        self.without_carrier: set[int] = set()

    def build(self, links: Sequence[Link], progress: Progress) -> None:
        super().build(links, progress)
        for node in counted(progress, "Adding counters", list(self._plan.nodes.values())):
            self.hooks.attach(node, self.pids[node.name])
            if node.is_router:
                self._forward(node)

    def close(self) -> None:
        super().close()
        self.hooks.close()

    def note_carrier(self, index: int, present: bool) -> None:
        self.without_carrier = self.without_carrier - {index} if present else self.without_carrier | {index}

    def routes(self, name: str) -> dict[str, list[str]]:
        """The interfaces that BIRD has installed for each address."""
        with namespace.inside(self.pids[name]), netlink.open_socket() as sock:
            names = dict(socket.if_nameindex())
            return {address: [names[index] for index in indexes] for address, indexes in _routes(sock) if indexes}

    def unroutable(self, name: str) -> int:
        """The packets that the kernel has had no route for."""
        lines = Path(f"/proc/{self.pids[name]}/net/netstat").read_text().splitlines()
        keys, values = (line.split() for line in lines if line.startswith("IpExt:"))
        return int(values[keys.index("InNoRoutes")])

    def _forward(self, node: NodePlan) -> None:
        settings = Path("/proc/sys/net/ipv4")
        with namespace.inside(self.pids[node.name]):
            quiet = {f"conf/{end.interface}/send_redirects": 0 for end in node.ends}
            for key, value in (_SYSCTLS | _ECMP_SYSCTLS | quiet).items():
                (settings / key).write_text(str(value))
            with contextlib.suppress(FileNotFoundError):  # before Linux 6.11, the whole machine has one
                seed = random.Random(f"{self._seed} {node.number}").randrange(1, 2**31)
                (settings / "fib_multipath_hash_seed").write_text(str(seed))

    def _own_device(self, node: NodePlan) -> list[str]:
        return [
            f"link add {TUN} address {_LOOP_MAC} type veth peer name {ENTRY} address {_LOOP_MAC}",
            f"link set {ENTRY} up",
            f"link set {TUN} arp off gso_max_segs 1 up",
            *addressing.on_own_device(self._plan, node, TUN, _OWN_TABLE),
            f"rule add iif lo lookup {_OWN_TABLE}",
        ]

    def _bring_up(self, end: End) -> list[str]:
        if end not in self._plan.nodes[end.node].hosts:
            return super()._bring_up(end)
        host, device = self._plan.addresses_at(end)[4], f"dev {end.interface}"
        return [
            f"neighbour replace {host} lladdr {self._plan.far(end).mac} {device} nud permanent",
            f"link set {end.interface} up",
            f"route replace {host}/32 {device}",
        ]

    def _gateway_mac(self, end: End) -> str:
        return self._plan.far(end).mac

    def _shape(self, end: End, link: Link) -> shaping.Shape:
        return super()._shape(end, link)._replace(encapsulated=False)


def _routes(sock: socket.socket) -> Iterator[tuple[str, list[int]]]:
    for body in netlink.dump(sock, netlink.Kind.ROUTE, netlink.ipv4_selector(ROUTE.size)):
        if ROUTE.unpack_from(body)[2] == FROM_BIRD:
            found = netlink.attributes(body[ROUTE.size :])
            hops = netlink.records(found.get(_MULTIPATH, b""), _NEXT_HOP)
            indexes = [index for (flags, _, index), _ in hops if not flags & _DEAD]
            indexes += struct.unpack("i", found[_INTERFACE]) if _INTERFACE in found else ()
            yield socket.inet_ntoa(found[_DESTINATION]), indexes
