"""What each direction of each link carried, step by step."""

from statistics import fmean

from emu.experiment.ledger import Ledger
from emu.experiment.result import LinkResult, LinkSeries
from emu.snapshot import Snapshot
from emu.topology.plan import Plan


class LinkLog:
    def __init__(self, plan: Plan, ledger: Ledger, start: Snapshot, slowdown: float) -> None:
        self._plan, self._ledger, self._slowdown = plan, ledger, slowdown
        self._ends = [end for ends in plan.ends for end in ends]
        self._first = self._last = start.links
        self._capacity_bits = [0.0] * len(self._ends)
        self._control_bits = [0] * len(self._ends)
        self.series = [LinkSeries() for _ in self._ends]
        self.control_percent: list[float] = []

    def step(self, snapshot: Snapshot) -> None:
        """The ledger has seen this snapshot."""
        control_bits, capacity_bits = 0, 0.0
        for index, (old, new) in enumerate(zip(self._last, snapshot.links, strict=True)):
            self.series[index].mbps.append(round(new.rate_since(old) * self._slowdown / 1e6, 6))
            self.series[index].queue.append(new.queue.backlog_packets)
            if new.settings.rate_bps:
                room_bits = new.settings.rate_bps * (new.time_s - old.time_s) / self._slowdown
                used_bits = 8 * self._ledger.at("control_bytes", self._ends[index]) - self._control_bits[index]
                self._capacity_bits[index] += room_bits
                self._control_bits[index] += used_bits
                control_bits, capacity_bits = control_bits + used_bits, capacity_bits + room_bits
        self.control_percent.append(100 * control_bits / capacity_bits if capacity_bits else 0.0)
        self._last = snapshot.links

    def total_control_percent(self) -> float:
        """Unlimited links have no capacity to compare with, and are left out."""
        return 100 * sum(self._control_bits) / sum(self._capacity_bits) if any(self._capacity_bits) else 0.0

    def results(self) -> list[LinkResult]:
        found = []
        for index, (end, first, last) in enumerate(zip(self._ends, self._first, self._last, strict=True)):
            capacity_bits, depths = self._capacity_bits[index], self.series[index].queue or [0]
            from_router = end.node in self._plan.routers
            found.append(
                LinkResult(
                    link=end.link,
                    source=end.node,
                    target=end.peer,
                    bandwidth_mbps=first.settings.rate_bps and first.settings.rate_bps / 1e6,
                    mbps=last.rate_since(first) * self._slowdown / 1e6,
                    utilization=8 * (last.queue.sent_bytes - first.queue.sent_bytes) / capacity_bits
                    if capacity_bits
                    else None,
                    control_percent=100 * self._control_bits[index] / capacity_bits if capacity_bits else None,
                    queue_mean=fmean(depths),
                    queue_max=max(depths),
                    queue_drops=self._ledger.at("queue_drops", end)
                    if from_router
                    else last.queue.drops - first.queue.drops,
                    wire_drops=self._ledger.at("wire_drops", self._plan.far(end)) + self._ledger.at("doomed", end),
                )
            )
        return found
