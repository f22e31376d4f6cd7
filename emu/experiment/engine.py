"""The interface between a run and an engine. Times count from the warm-up's end, without any slowdown."""

from dataclasses import dataclass, field
from typing import Protocol

from emu.measure.ledger import Ledger
from emu.measure.meter import Meter
from emu.measure.snapshot import Snapshot
from emu.results.model import Fidelity, LinkResult
from emu.results.programs import ProgramResult
from emu.support.progress import Progress
from emu.topology.model import LinkChange, RouterAction
from router.control.state import RouterState


@dataclass
class TcpOutcome:
    """What one TCP flow achieved. Each entry of `received` has two times and the IP bytes that came between them."""

    received: list[tuple[float, float, float]]
    retransmits: int
    congestion: str
    completion_s: float | None = None
    """For a transfer that has finished, the time from its first SYN until the last of its payload had arrived."""


@dataclass
class Outcome:
    """All that an engine has measured by the end of a run."""

    meter: Meter
    drops: dict[str, int]
    """The lost UDP packets, by cause."""
    tcp: dict[int, TcpOutcome] = field(default_factory=dict)
    fidelity: Fidelity = field(default_factory=Fidelity)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    programs: list[ProgramResult] = field(default_factory=list)


class Engine(Protocol):
    """A network that carries a workload's traffic: a lab, or the simulator."""

    probe_gap_s: float
    """The least time between two snapshots that leaves the network undisturbed."""

    def prepare(self, progress: Progress) -> None:
        """Build the network, and wait for its routes and through the warm-up."""

    def begin(self) -> None:
        """Time 0 is now: start the traffic."""

    def now(self) -> float: ...

    def advance(self, time_s: float) -> None:
        """Return at this time, or at once if it has passed. A simulation that is cancelled may return sooner."""

    def snapshot(self, destinations: list[str]) -> Snapshot:
        """With the routes to these destinations."""

    def may_have_converged(self) -> bool:
        """False if the engine can tell, without the cost of a snapshot, that the routes have not converged."""

    def change_link(self, change: LinkChange) -> None: ...

    def set_router(self, name: str, action: RouterAction) -> RouterState | None:
        """Killing a router gives its last state."""

    def is_overloaded(self) -> bool:
        """Whether the run so far has shown that the machine cannot keep up with it."""

    def end_traffic(self) -> None:
        """Send nothing that is due after now."""

    def is_sending(self) -> bool:
        """Whether some sender has yet to finish."""

    def finish(self, ledger: Ledger, links: list[LinkResult]) -> Outcome: ...

    def close(self) -> None: ...
