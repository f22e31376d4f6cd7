"""The messages between a lab's supervisor and its clients: what it is started with, its requests and answers."""

import msgspec

from emu.measure.snapshot import ManualChange
from emu.topology.model import LinkChange, RouterAction, Topology
from router.forwarding.selection import ForwarderName


class LabSpec(msgspec.Struct, frozen=True):
    """Everything that is needed to build a lab."""

    name: str
    topology: Topology
    algorithm: str
    seed: int = 1
    slowdown: float = 1.0
    forwarder: ForwarderName = "python"


class NodeInfo(msgspec.Struct, frozen=True):
    """One node of a running lab, as `emu status` shows it."""

    address: str
    hostname: str
    role: str
    pid: int | None
    """The daemon's. A host has none, nor has a router that is stopped."""
    namespace_pid: int
    """A process that holds the node's namespaces."""
    trouble: str | None = None
    """As in `Snapshot.stopped`."""
    address6: str | None = None
    """None in a lab without IPv6."""
    addresses: list[str] = []
    """All of them: those of IPv4 in the order of a host's links, and then those of IPv6."""


class LabInfo(msgspec.Struct, frozen=True):
    """A running lab: what it was built from, its supervisor's process id, and its nodes."""

    spec: LabSpec
    pid: int
    nodes: dict[str, NodeInfo]
    manual_changes: list[ManualChange] = []
    """Those that last."""


class Describe(msgspec.Struct, tag=True):
    """Asks for the `LabInfo`."""


class TakeSnapshot(msgspec.Struct, tag=True):
    """Asks for the present state of all routers and links."""

    routes_of: list[str] | None = None
    """The routers whose tables are wanted. None is all."""
    explain: bool = False
    destinations: list[str] | None = None
    messages: bool = False


class ReadLog(msgspec.Struct, tag=True):
    """Asks for one router's log."""

    router: str


class ChangeLink(msgspec.Struct, tag=True):
    """Asks to cut, restore or change the links between two nodes."""

    change: LinkChange


class SetRouter(msgspec.Struct, tag=True):
    """Asks to kill, start or corrupt a router."""

    name: str
    action: RouterAction


class Stop(msgspec.Struct, tag=True):
    """Asks to take the lab down."""


Reading = Describe | TakeSnapshot | ReadLog
"""All that is open to a user without root."""
Request = Reading | ChangeLink | SetRouter | Stop
