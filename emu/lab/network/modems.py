"""Puts a second hop into a link, in a namespace that no node can see into. An opaque link has its queue there.

    a: eth0 ---- m1   modems   m0 ---- eth0: b

Whatever comes in by one of a modem's two interfaces goes out by the other, which is shaped as a node's would be. It is
mirrored and not redirected, because the copy belongs to no socket. So the queue cannot push back on the sender.
"""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from emu.lab.machine import namespace
from emu.lab.machine.folder import Folder
from emu.lab.network.mininet_classes import LabNode
from emu.lab.network.shaping import index_of
from emu.topology.plan import End
from router.linux.tc import QueueReader
from router.queues import QueueStats

_SETTINGS: Final = "address 02:03:00:00:00:00 mtu 65535 up"  # no frame has this address, so the kernel ignores them


def interface_of(end: End) -> str:
    """The modem's interface for the direction that leaves from this end. It has the same index as the end's own."""
    return f"m{end.way}"


class Modems:
    """The modems of one lab. They share one namespace, which is made with the first of them."""

    def __init__(self, folder: Folder, node_pids: Mapping[str, int], started: list[LabNode]) -> None:
        self._folder, self._node_pids, self._started = folder, node_pids, started
        self.pid = 0
        self.ends: set[End] = set()
        """Both ends of each link that has a modem."""

    def insert(self, kept: End, remade: End) -> None:
        """A veth cannot get a new peer. So one end of the link moves into the modem, and its node gets a new one."""
        if not self.pid:
            self.pid = LabNode("modems", self._started).pid
            self._folder.record(namespace.identify(self.pid))
            with namespace.inside(self.pid), contextlib.suppress(FileNotFoundError):  # a kernel without IPv6
                Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        moved, new, pid = interface_of(remade), interface_of(kept), self._node_pids[remade.node]
        namespace.batch(pid, "ip", [f"link set dev {remade.interface} netns {self.pid} name {moved}"])
        peer = f"name {remade.interface} index {index_of(remade)} address {remade.mac} netns {pid}"
        lines = [f"link add name {new} index {index_of(kept)} type veth peer {peer}"]
        namespace.batch(self.pid, "ip", [*lines, f"link set {moved} {_SETTINGS}", f"link set {new} {_SETTINGS}"])
        for one, other in ((moved, new), (new, moved)):
            mirror = (
                f"filter add dev {one} ingress protocol all u32 match u32 0 0 action mirred egress mirror dev {other}"
            )
            namespace.batch(self.pid, "tc", [f"qdisc add dev {one} ingress", mirror])
        for end in (kept, remade):  # or the queue would count a batch of packets as one
            namespace.batch(self._node_pids[end.node], "ip", [f"link set {end.interface} gso_max_segs 1"])
        self.ends |= {kept, remade}

    def queues(self) -> dict[End, QueueStats]:
        if not self.ends:
            return {}
        with namespace.inside(self.pid), contextlib.closing(QueueReader()) as reader:
            found = reader.read()
        return {end: found.of(index_of(end)) for end in self.ends}
