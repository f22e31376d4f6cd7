"""The interface between a lab and the software that routes in it.

A routing stack is a routing daemon together with the thing that forwards packets for it. antrouter is one, and BIRD
with the kernel's forwarding is another. `emu.lab.selection` finds the stack of an algorithm, and the rest of the
lab asks only through this interface. Runs are planned on any system, so a stack loads what needs Linux only in
`create`, `require_installed` and `versions`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar

from emu.lab.protocol import LabSpec
from emu.topology.model import Link
from emu.topology.plan import Plan
from router.algorithms.registry import AlgorithmSpec
from router.errors import InputError

if TYPE_CHECKING:
    from emu.lab.machine.folder import Folder
    from emu.lab.network.builder import LabNetwork
    from emu.lab.routers.processes import Processes


class RoutingStack(ABC):
    """What a kind of routing software can do, and how a lab is built for it. By default it refuses nothing."""

    name: ClassVar[str]
    forwarder: ClassVar[str | None] = None
    """The name of its own forwarder, if it does not use the one of ours that the user chooses."""
    encapsulates: ClassVar[bool] = True
    """Whether links carry antrouter's UDP datagrams. If not, they carry plain IP."""
    carries_ipv6: ClassVar[bool] = True
    real_time_only: ClassVar[bool] = False
    """Whether it keeps its own time, so that it can be neither slowed down nor simulated."""
    notes: ClassVar[tuple[str, ...]] = ()
    """What a reader of its results needs to know."""
    unmeasured: ClassVar[tuple[str, ...]] = ()
    """The measures of fidelity that cannot be taken of it."""

    @abstractmethod
    def create(self, plan: Plan, folder: "Folder", spec: LabSpec) -> tuple["LabNetwork", "Processes"]:
        """Make a lab's network, not yet built, and the keeper of its daemons."""

    def require_lab(self, algorithm: AlgorithmSpec) -> None:  # noqa: B027
        """Raise `InputError` if the algorithm cannot run in a lab."""

    def require_links(self, links: Iterable[Link], mend: str | None = None) -> None:  # noqa: B027
        """Raise `InputError` for a link setting that the stack cannot follow. `mend` replaces the usual advice."""

    def require_ipv6(self, wanted_by: str) -> None:
        """Raise `InputError` if the stack carries only IPv4."""
        if not self.carries_ipv6:
            raise InputError(f"{wanted_by} needs IPv6, and a {self.name} lab has only IPv4")

    def require_installed(self) -> None:  # noqa: B027
        """Raise `LabError` if this machine lacks a program that the stack needs."""

    def versions(self) -> dict[str, str]:
        """The versions of those programs, which go into results."""
        return {}


class Antrouter(RoutingStack):
    """Our own daemon, which runs every algorithm of the project and every plug-in."""

    name = "antrouter"

    def create(self, plan: Plan, folder: "Folder", spec: LabSpec) -> tuple["LabNetwork", "Processes"]:
        from emu.lab.network.builder import LabNetwork
        from emu.lab.routers.daemons import Daemons

        return LabNetwork(plan, folder, spec.slowdown), Daemons(plan, folder, spec.algorithm)

    def require_lab(self, algorithm: AlgorithmSpec) -> None:
        algorithm.require_real()
