"""Records what each direction of each link carried, step by step."""

import operator
from statistics import fmean

from emu.measure.ledger import Ledger
from emu.measure.snapshot import Snapshot
from emu.results.model import LinkResult, LinkSeries
from emu.topology.plan import Plan
from router.queues import QueueStats
from router.wire import MAX_PAYLOAD


class LinkLog:
    """The load, queue and drops of every link over a run."""

    def __init__(self, plan: Plan, ledger: Ledger, start: Snapshot, slowdown: float) -> None:
        self._ledger, self._slowdown = ledger, slowdown
        self._ends = [end for ends in plan.ends for end in ends]
        self._from_hosts = [end.way for end in self._ends if end.node not in plan.routers]
        self._first = self._stepped = self._accounted = start.links
        # For each direction, over the stretches in which it had a rate:
        self._capacity_bits = [0.0] * len(self._ends)
        self._carried_bits = [0] * len(self._ends)
        self._control_bits = [0] * len(self._ends)
        self._control_seen = [0] * len(self._ends)
        self._unused_bits = [0.0] * len(self._ends)  # capacity that went unused while the queue was overflowing
        self._overflowing = [False] * len(self._ends)
        self._totals_at_step = (0, 0.0)
        self._traced: set[int] = set()
        self._shaped_by_router: set[int] = set()
        self._capacity_bits_at_step = self._capacity_bits.copy()
        self.series = [LinkSeries() for _ in self._ends]
        self.control_percent: list[float] = []
        self.control_messages: list[int] = []
        self._messages_at_step = 0

    def account(self, snapshot: Snapshot) -> None:
        """Add up the time since the last call, as must be done before a rate changes. Update the ledger first."""
        control_bytes = self._ledger.by_way("control_bytes")
        for index, (old, new) in enumerate(zip(self._accounted, snapshot.links, strict=True)):
            if rate_bps := new.settings.rate_bps:
                capacity_bits = rate_bps * (new.time_s - old.time_s) / self._slowdown
                if new.trace and (allowed_bits := new.allowed_bits_since(old)) is not None:
                    capacity_bits = allowed_bits
                    self._traced.add(index)
                carried_bits = 8 * (new.queue.sent_bytes - old.queue.sent_bytes)
                self._capacity_bits[index] += capacity_bits
                self._carried_bits[index] += carried_bits
                if old.own_limit_bps or new.own_limit_bps:
                    self._shaped_by_router.add(index)
                if new.queue.drops > old.queue.drops or self._overflowing[index]:
                    self._note_unused(index, old.queue, new.queue, capacity_bits - carried_bits)
                self._control_bits[index] += 8 * (control_bytes[index] - self._control_seen[index])
        self._accounted, self._control_seen = snapshot.links, control_bytes

    def _note_unused(self, index: int, old: QueueStats, new: QueueStats, unused_bits: float) -> None:
        """A packet is counted when it starts to be sent, so each spell of overflow is allowed one packet's error."""
        overflowing = bool(old.backlog_packets and new.backlog_packets) and new.drops > old.drops
        if overflowing:
            self._unused_bits[index] += unused_bits - (0 if self._overflowing[index] else 8 * MAX_PAYLOAD)
        self._overflowing[index] = overflowing

    def step(self, snapshot: Snapshot) -> None:
        self.account(snapshot)
        for series, old, new in zip(self.series, self._stepped, snapshot.links, strict=True):
            series.mbps.append(round(new.rate_since(old) * self._slowdown / 1e6, 6))
            series.queue.append(new.queue.backlog_packets)
        self._note_capacities(snapshot)
        totals = (sum(self._control_bits), sum(self._capacity_bits))
        control_bits, capacity_bits = (new - old for new, old in zip(totals, self._totals_at_step, strict=True))
        self.control_percent.append(100 * control_bits / capacity_bits if capacity_bits else 0.0)
        messages = sum(self._ledger.by_way("control_messages"))
        self.control_messages.append(messages - self._messages_at_step)
        self._stepped, self._totals_at_step, self._messages_at_step = snapshot.links, totals, messages

    def _note_capacities(self, snapshot: Snapshot) -> None:
        """Record what the links that have had a trace could carry in this step."""
        for index in self._traced:
            series, elapsed_s = self.series[index], snapshot.links[index].time_s - self._stepped[index].time_s
            bits = self._capacity_bits[index] - self._capacity_bits_at_step[index]
            mbps = round(bits / elapsed_s * self._slowdown / 1e6, 6) if elapsed_s > 0 else None
            series.capacity_mbps = series.capacity_mbps or [None] * (len(series.mbps) - 1)
            series.capacity_mbps.append(mbps if snapshot.links[index].settings.rate_bps else None)
        self._capacity_bits_at_step = self._capacity_bits.copy()

    def total_control_percent(self) -> float:
        """Unlimited links have no capacity to compare with, and are left out."""
        return 100 * sum(self._control_bits) / sum(self._capacity_bits) if any(self._capacity_bits) else 0.0

    def lost(self) -> list[int]:
        """The packets that each direction has lost so far."""
        return list(map(operator.add, *self._drops()))

    def _drops(self) -> tuple[list[int], list[int]]:
        """By each direction's queue, and by its wire."""
        by_queue, received, to_host = map(self._ledger.by_way, ("queue_drops", "wire_drops", "lost_to_host"))
        for way, (first, last) in enumerate(zip(self._first, self._stepped, strict=True)):
            by_queue[way] += last.modem_drops - first.modem_drops
        for way in self._from_hosts:
            by_queue[way] = self._stepped[way].queue.drops - self._first[way].queue.drops
        return by_queue, [received[way ^ 1] + lost for way, lost in enumerate(to_host)]

    def results(self) -> list[LinkResult]:
        found, (queue_drops, wire_drops) = [], self._drops()
        for index, (end, first, last) in enumerate(zip(self._ends, self._first, self._stepped, strict=True)):
            capacity_bits, depths = self._capacity_bits[index], self.series[index].queue or [0]
            rate_bps = first.settings.rate_bps
            if index in self._traced and last.time_s > first.time_s:
                rate_bps = capacity_bits * self._slowdown / (last.time_s - first.time_s)
            found.append(
                LinkResult(
                    link=end.link,
                    source=end.node,
                    target=end.peer,
                    bandwidth_mbps=rate_bps and rate_bps / 1e6,
                    mbps=last.rate_since(first) * self._slowdown / 1e6,
                    utilization=self._carried_bits[index] / capacity_bits if capacity_bits else None,
                    control_percent=100 * self._control_bits[index] / capacity_bits if capacity_bits else None,
                    unused_while_full=max(0.0, self._unused_bits[index]) / capacity_bits if capacity_bits else None,
                    shaped_by_router=index in self._shaped_by_router,
                    queue_mean=fmean(depths),
                    queue_max=max(depths),
                    queue_drops=queue_drops[index],
                    wire_drops=wire_drops[index],
                )
            )
        return found
