"""BIRD with the kernel's forwarding, as a routing stack of the lab."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Final

from emu.errors import InputError
from emu.lab.bird.ospf import BIRD, KERNEL
from emu.lab.protocol import LabSpec
from emu.lab.routers.stack import RoutingStack
from emu.topology.link_settings import SETTINGS
from emu.topology.model import Link
from emu.topology.plan import Plan
from router.errors import quote

if TYPE_CHECKING:
    from emu.lab.machine.folder import Folder
    from emu.lab.network.builder import LabNetwork
    from emu.lab.routers.processes import Processes

MAX_COST: Final = 0xFFFF
_HANDLED: Final = ("bandwidth", "delay", "queue", "loss", "cost")
"""A link must leave any other setting at its default."""


class Bird(RoutingStack):
    """BIRD runs OSPF and the kernel forwards, so links have no delay and the lab runs in real time only."""

    name = BIRD
    forwarder = KERNEL
    encapsulates = False
    carries_ipv6 = False
    real_time_only = True
    notes = (
        f"with {BIRD} the kernel forwards, and adds no transmission time: each hop's delay is shorter by size over rate"
        " than with the other algorithms",
    )
    # The kernel's forwarding has no lateness that can be read, and its CPU time belongs to no process.
    unmeasured = ("lateness_mean_ms", "forwarded_late_percent", "router_cores")

    def create(self, plan: Plan, folder: "Folder", spec: LabSpec) -> tuple["LabNetwork", "Processes"]:
        from emu.lab.bird.daemons import BirdDaemons
        from emu.lab.bird.network import KernelNetwork

        network = KernelNetwork(plan, folder, spec.seed)
        return network, BirdDaemons(plan, folder, spec.algorithm, network)

    def require_links(self, links: Iterable[Link], mend: str | None = None) -> None:
        for link in links:
            named = f"the link between {quote(link.source)} and {quote(link.target)}"
            for way in (link.forward, link.reverse):
                for name, setting in SETTINGS.items():
                    if name not in _HANDLED and setting.of(way) != setting.default:
                        raise InputError(f"{BIRD} cannot emulate the {name} of {named}. {mend or 'Take it out.'}")
                if way.delay_s:
                    raise InputError(
                        f"{BIRD} cannot emulate the {1000 * way.delay_s:g} ms delay of {named}."
                        f" {mend or 'Give --delay 0.'}"
                    )
                if way.cost % 1 or not 1 <= way.cost <= MAX_COST:
                    raise InputError(
                        f"{BIRD} cannot give {named} the cost {way.cost:g}. Use whole costs from 1 to {MAX_COST}."
                    )

    def require_installed(self) -> None:
        from emu.lab.bird import program

        program.require()

    def versions(self) -> dict[str, str]:
        from emu.lab.bird import program

        return {"bird": program.version()}
