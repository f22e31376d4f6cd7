"""Makes each router's configuration from the topology. A router is told of its own links and no others."""

from collections.abc import Sequence
from typing import Any

from emu.lab.machine.folder import Folder
from emu.lab.network.builder import TUN
from emu.lab.network.shaping import burst_s
from emu.lab.protocol import LabSpec
from emu.topology.model import Link
from emu.topology.plan import End, Plan
from router.algorithms import registry
from router.algorithms.base import Params
from router.config import HostConfig, PortConfig, RouterConfig, Wire
from router.daemon import key_file
from router.wire import MAX_PAYLOAD


class Configs:
    """Makes the configuration of a whole router when it starts, and of one port or host link when that changes."""

    def __init__(self, plan: Plan, folder: Folder, spec: LabSpec) -> None:
        self._plan, self._folder, self._spec = plan, folder, spec
        self._book = plan.address_book()
        params = registry.parse(spec.algorithm, plugins=True).params
        self._routers_shape = isinstance(params, Params) and params.measure_links == "shape"  # BIRD has other ones

    def router_shapes(self, end: End, link: Link) -> bool:
        """Whether the rate and the size of the data queue at this end are its router's to choose."""
        return self._routers_shape and link.leaving(end.node).opaque and end in self._plan.nodes[end.node].ports

    def router(self, name: str, links: Sequence[Link]) -> RouterConfig:
        node = self._plan.routers[name]
        key_path = self._folder.path / "key"
        if not key_path.exists():
            key_file.write_key(key_path)
        return RouterConfig(
            name=name,
            address=node.address,
            routers=self._book,
            ports=tuple(self.port(end, links[end.link]) for end in node.ports),
            hosts=tuple(self.host(end, links[end.link]) for end in node.hosts),
            algorithm=self._spec.algorithm,
            seed=self._spec.seed,
            slowdown=self._spec.slowdown,
            forwarder=self._spec.forwarder,
            tun=TUN,
            socket=str(self._folder.router_file(node.number, "sock")),
            key_file=str(key_path),
            address6=node.address6,
        )

    def port(self, end: End, link: Link) -> PortConfig:
        out = link.leaving(end.node).at_port()
        delay_varies = out.jitter_s or out.trace  # then the far end cannot be sure to make up for a late packet
        return PortConfig(
            interface=end.interface,
            neighbour=end.peer,
            local=end.address,
            peer=self._plan.far(end).address,
            **out.fields_for(PortConfig),
            incoming=self._wire(link, end.peer),
            burst_s=0.0 if delay_varies else burst_s(out, self._spec.slowdown),
            mailbox=True,
            alive_on_data=link.leaving(end.peer).opaque,
            lab_classes=self.router_shapes(end, link),
        )

    def host(self, end: End, link: Link) -> HostConfig:
        return HostConfig(
            interface=end.interface,
            address=self._plan.addresses_at(end)[4],
            address6=self._plan.addresses_at(end).get(6),
            mac=self._plan.far(end).mac,
            **link.leaving(end.node).at_port().fields_for(HostConfig),
            incoming=self._wire(link, end.peer),
            outgoing=self._wire(link, end.node),
        )

    def _wire(self, link: Link, sender: str) -> Wire:
        way, slowdown = link.leaving(sender), self._spec.slowdown
        present: dict[str, Any] = {"loss": link.loss_leaving(sender), "burst_s": burst_s(way, slowdown)}
        if way.opaque and way.rate_bps:
            present["queue_s"] = min(Wire().queue_s, slowdown * 8 * MAX_PAYLOAD * way.queue_packets / way.rate_bps)
        return Wire(**way.slowed(slowdown).fields_for(Wire) | present)
