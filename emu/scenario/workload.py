"""A scenario made definite for one seed and load: a network, flows and events. Times count from the warm-up's end."""

import math

import msgspec

from emu.scenario.flow import Flow
from emu.scenario.programs import Program
from emu.topology.model import LinkChange, RouterAction, Topology
from router.errors import quote


class RouterChange(msgspec.Struct, frozen=True):
    """The killing, starting or corrupting of one router."""

    router: str
    action: RouterAction


class Event(msgspec.Struct, frozen=True):
    """A change to the network, at a time of the run."""

    at_s: float
    change: LinkChange | RouterChange

    def describe(self) -> str:
        change = self.change
        if isinstance(change, RouterChange):
            return f"{change.router} {change.action}"
        return f"{change.source}-{change.target} {change.state or 'change'}"


class Workload(msgspec.Struct, frozen=True):
    """All that an engine is to run. Nothing in it is left to chance, except the times and sizes of packets."""

    topology: Topology
    warmup_s: float
    duration_s: float
    interval_s: float
    """The step of the series."""
    flows: tuple[Flow, ...]
    events: tuple[Event, ...]
    """In order of time."""
    seed: int
    programs: tuple[Program, ...] = ()

    @property
    def steps(self) -> int:
        return max(1, math.ceil(self.duration_s / self.interval_s - 1e-9))

    def why_sim_only(self) -> str | None:
        """Name the first setting that the real engine cannot follow, if there is one."""
        for flow in self.flows:
            for key in ("window", "production_window", "receive_window"):
                if getattr(flow, key):
                    ends = f"from {quote(flow.source)} to {quote(flow.target)}"
                    return f'the flow {ends} has a "{key}", which only the sim engine has'
        return self.topology.why_sim_only()

    def why_ipv6(self) -> str | None:
        """Name the first flow or setting that needs IPv6, if there is one."""
        flows = (f"the flow from {quote(flow.source)} to {quote(flow.target)}" for flow in self.flows if flow.ip == 6)
        return next(flows, self.topology.why_ipv6())

    def step_end_s(self, step: int) -> float:
        return self.duration_s if step + 1 >= self.steps else round((step + 1) * self.interval_s, 9)
