"""Builds a lab's namespaces and links, without the routers. Nothing is made in the machine's own namespace."""

import contextlib
import ctypes
import fcntl
import os
import shlex
import socket
import struct
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final

from msgspec.structs import replace

from emu.errors import LabError
from emu.lab.machine import namespace
from emu.lab.machine.folder import Folder
from emu.lab.network import addressing, following, modems, pacer, shaping
from emu.lab.network.mininet_classes import Intf, LabNet
from emu.lab.network.tcp_buffers import TcpBuffers
from emu.support import signals
from emu.support.progress import Progress, counted
from emu.topology.link_settings import Direction
from emu.topology.model import Link
from emu.topology.plan import End, NodePlan, Plan
from router import wire
from router.errors import quote
from router.forwarding.table import hop_limit
from router.linux import tun
from router.linux.tc import QueueReader
from router.queues import QueueStats

TUN: Final = "ant0"
MAX_TTL: Final = 254
"""Where the kernel forwards, a packet's first router adds one to its TTL before it takes one off."""

_GATEWAY_MAC: Final = "02:01:00:00:00:00"  # no interface's: see `HostSocket`
_SYSCTLS: Final = {
    "ipv4/ip_forward": 0,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/default/accept_local": 1,  # a router's ICMP errors to its own applications
    "ipv4/icmp_ratelimit": 10,  # milliseconds, so that one traceroute after another gets its answers
    "ipv4/tcp_no_metrics_save": 1,  # one test must not colour the next
}


def default_ttl(plan: Plan) -> int:
    """A TTL that is enough for any path that the routers' hop limit allows."""
    return min(MAX_TTL, max(64, hop_limit(len(plan.routers)) + 2))


class LabNetwork:
    """The nodes and links of a lab, which it builds, changes and reads the queues of."""

    _PORT_MTU = wire.MAX_PAYLOAD + wire.ENCAPSULATION_BYTES + wire.MAX_TRAILER_BYTES
    _HOST_FACING_MTU = 0xFFFF  # or the veth would silently drop a host's oversized packet before the router can answer

    def __init__(self, plan: Plan, folder: Folder, slowdown: float) -> None:
        self._plan, self._folder, self._slowdown = plan, folder, slowdown
        self.net = LabNet()
        self.pids: dict[str, int] = {}
        """Each node's shell, which holds its namespaces."""
        self.tcp_buffers = TcpBuffers(self.pids, slowdown)
        self.modems = modems.Modems(folder, self.pids, self.net.started)
        self.pacer = pacer.Pacer()
        self._etc_files = addressing.etc_files(plan)

    def build(self, links: Sequence[Link], progress: Progress) -> None:
        nodes = list(self._plan.nodes.values())
        for path, text in self._etc_files.items():
            (self._folder.path / path.name).write_text(text)
            (self._folder.path / path.name).chmod(0o644)
        _on_all_cores(self._add_node, nodes, "Making nodes", progress)
        order = {node.hostname: node.number for node in nodes}
        self.net.hosts.sort(key=lambda host: order[host.name])
        namespace.batch(self.pids[nodes[0].name], "ip", [self._veth(*ends) for ends in self._plan.ends])
        for ends in counted(progress, "Making links", self._plan.ends):
            self._add_link(*ends)
        _on_all_cores(lambda node: self._configure(node, links), nodes, "Shaping links", progress)
        self.tcp_buffers.fit(links)

    def close(self) -> None:
        self.pacer.close()
        while self.net.started:
            self.net.started.pop().close()

    def add_modem(self, index: int, link: Link) -> None:
        """Give a link a modem, if it has none. A router's socket on a host's link would not outlive its interface."""
        kept, remade = sorted(self._plan.ends[index], key=lambda end: end.node not in self._plan.routers)
        if kept not in self.modems.ends:
            self.modems.insert(kept, remade)
            shaping.apply(self.modems.pid, [self._modem_shape(end, link) for end in (kept, remade)], self._slowdown)
            self.shape_afresh(remade, link)
            namespace.batch(self.pids[remade.node], "ip", self._set_up(remade) + self._bring_up(remade))
            if link.state == "down":
                self.set_carrier(index, False)

    def reshape(self, end: End, old: Link, new: Link) -> None:
        before = old.leaving(end.node)
        if shaping.is_paced(before) or shaping.is_paced(new.leaving(end.node)):
            self.pace(end, new)
        if end in self.modems.ends:
            shaping.apply(self.modems.pid, [self._modem_shape(end, new)], self._slowdown, before.in_modem())
        shaping.apply(self.pids[end.node], [self._shape(end, new)], self._slowdown, before.at_port())

    def pace(self, end: End, link: Link) -> None:
        """Tell the pacer which trace a direction's rate follows, if any."""
        way, job = link.leaving(end.node).slowed(self._slowdown), None
        if way.trace and shaping.is_paced(way):
            start_s, to_host = way.trace_start_s, end.peer not in self._plan.routers
            if start_s is not None and to_host:
                start_s += way.delay_s + following.LEAD_S  # the delay line comes first, so tc need not be ahead of it
            pid = self.modems.pid if way.opaque else self.pids[end.node]
            job = pacer.Job(pid, shaping.index_of(end), way.trace, start_s, None if to_host else way.queue_packets)
        self.pacer.assign(end.way, job)

    def shape_afresh(self, end: End, link: Link) -> None:
        """Shape an interface that has no root qdisc."""
        shaping.apply(self.pids[end.node], [self._shape(end, link)], self._slowdown)

    def restore_rate(self, end: End, link: Link) -> None:
        lines = shaping.rate_commands(end.interface, link.leaving(end.node).at_port(), self._slowdown)
        namespace.batch(self.pids[end.node], "tc", lines)

    def restore_queue(self, end: End, link: Link) -> None:
        """Set the rate and the queue size anew, whatever a router has made of them."""
        unlike = replace(link.leaving(end.node).at_port(), queue_packets=0)
        shaping.apply(self.pids[end.node], [self._shape(end, link)], self._slowdown, unlike)

    def real_rate_bps(self, settings: Direction) -> float:
        return shaping.real_rate_bps(settings, self._slowdown)

    def note_carrier(self, index: int, present: bool) -> None:
        """Learn whether a link has its carrier, whoever has changed that."""

    def set_carrier(self, index: int, present: bool) -> None:
        for end in self._plan.ends[index]:
            lines = self._bring_up(end) if present else [f"link set {end.interface} down"]
            namespace.batch(self.pids[end.node], "ip", lines)

    def queues(self, name: str) -> dict[End, QueueStats]:
        with namespace.inside(self.pids[name]), contextlib.closing(QueueReader()) as reader:
            found = reader.read()
            return {end: found.of(shaping.index_of(end)) for end in self._plan.nodes[name].ends}

    def _add_node(self, node: NodePlan) -> None:
        host = self.net.addHost(node.hostname, started=self.net.started, ip=None)
        self.pids[node.name] = host.pid
        self._folder.record(namespace.identify(host.pid))
        mounts = (f"mount -n --bind {shlex.quote(str(self._folder.path / etc.name))} {etc}" for etc in self._etc_files)
        if output := host.cmd("; ".join([f"echo {node.hostname} >/proc/sys/kernel/hostname", *mounts])):
            raise LabError(f"cannot give {quote(node.name)} its host names: {output.strip()}")
        with namespace.inside(host.pid):
            ttl = default_ttl(self._plan)
            for key, value in (
                _SYSCTLS | {"ipv4/ip_default_ttl": ttl} | addressing.ipv6_sysctls(self._plan, ttl)
            ).items():
                Path("/proc/sys/net", key).write_text(str(value))

    def _veth(self, near: End, far: End) -> str:
        near_end, far_end = (
            f"name {end.interface} index {shaping.index_of(end)} address {end.mac} netns {self.pids[end.node]}"
            for end in (near, far)
        )
        return f"link add {near_end} type veth peer {far_end}"

    def _add_link(self, near: End, far: End) -> None:
        hosts = (self.net[self._plan.nodes[end.node].hostname] for end in (near, far))
        self.net.addLink(
            *hosts, intfName1=near.interface, intfName2=far.interface, addr1=near.mac, addr2=far.mac, up=None
        )

    def _configure(self, node: NodePlan, links: Sequence[Link]) -> None:
        pid = self.pids[node.name]
        shaping.apply(pid, (self._shape(end, links[end.link]) for end in node.ends), self._slowdown)
        lines = ["link set lo up"]
        if node.is_router:
            lines += self._own_device(node)
        lines += [line for end in node.ends for line in self._set_up(end)]
        lines += addressing.for_mptcp(self._plan, node)
        namespace.batch(pid, "ip", lines + [line for end in node.ends for line in self._bring_up(end)])
        for version in self._plan.versions if node.is_multihomed else ():
            namespace.batch(pid, "ip", list(addressing.source_rules(node, version)), f"-{version}")

        host = self.net[node.hostname]
        if node.is_router:
            host.main_interface = Intf(TUN, node=host, moveIntfFn=lambda *_: None, up=None)
        else:
            host.main_interface = host.intfList()[0]
        host.main_interface.ip, host.main_interface.prefixLen = node.address, 32

    def _set_up(self, end: End) -> list[str]:
        """Prepare a new interface, and give the commands that set its MTU and its address."""
        node, interface = self._plan.nodes[end.node], end.interface
        if end in node.ports:
            return [f"link set {interface} mtu {self._PORT_MTU}", f"address add {end.address}/31 dev {interface}"]
        if node.is_router:
            return [f"link set {interface} mtu {self._HOST_FACING_MTU}"]
        with namespace.inside(self.pids[node.name]):
            _compute_checksums(interface)
        # One segment a packet, or the queue would count a 64 kB burst of TCP as one.
        return [f"link set {interface} gso_max_segs 1", *addressing.on_host(self._plan, end)]

    def _own_device(self, node: NodePlan) -> list[str]:
        """The commands that make the device to which a router's own applications send their packets."""
        return [
            f"tuntap add {TUN} mode tun",
            f"link set {TUN} mtu {wire.MAX_PAYLOAD} txqueuelen {tun.QUEUE_PACKETS} up",
            *addressing.on_own_device(self._plan, node, TUN),
        ]

    def _gateway_mac(self, end: End) -> str:
        return _GATEWAY_MAC

    def _bring_up(self, end: End) -> list[str]:
        """The commands that raise an interface. Going down removes its neighbours and routes, so they are set again."""
        node, far, device = self._plan.nodes[end.node], self._plan.far(end), f"dev {end.interface}"
        up = f"link set {end.interface} up"
        if end in node.ports:
            return [f"neighbour replace {far.address} lladdr {far.mac} {device} nud permanent", up]
        if node.is_router:
            return [up]
        return [up, *addressing.through_link(self._plan, end, self._gateway_mac(end))]

    def _shape(self, end: End, link: Link) -> shaping.Shape:
        return shaping.Shape(end.interface, link.leaving(end.node).at_port(), end in self._plan.nodes[end.node].ports)

    def _modem_shape(self, end: End, link: Link) -> shaping.Shape:
        settings = link.leaving(end.node).in_modem()
        return self._shape(end, link)._replace(interface=modems.interface_of(end), settings=settings)


def _on_all_cores(step: Callable[[NodePlan], None], nodes: list[NodePlan], name: str, progress: Progress) -> None:
    """Run a step for each node, in threads, since steps wait for child processes. All have ended on return."""
    pool = ThreadPoolExecutor(min(8, 2 * len(os.sched_getaffinity(0))))
    try:
        with signals.deferred():
            futures = [pool.submit(step, node) for node in nodes]
        for future in counted(progress, name, futures):
            future.result()
    finally:
        with signals.deferred():
            pool.shutdown(cancel_futures=True)


def _compute_checksums(interface: str) -> None:
    """Turn checksum offload off. veth would leave checksums unfilled, and a user-space router passes that on."""
    siocethtool, set_tx_checksum = 0x8946, 0x17
    request = ctypes.create_string_buffer(struct.pack("II", set_tx_checksum, 0))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        fcntl.ioctl(sock, siocethtool, struct.pack("16sP16x", interface.encode(), ctypes.addressof(request)))
