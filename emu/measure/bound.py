"""The optimum over a whole run, phase by phase.

A phase is a stretch in which no flow starts or stops and no event happens. Its demands are the means of the
packets that the seed really gives. Averaging can only lower the least loss, so the result is a true bound for
bursty traffic too, and when many short phases are merged.

A link with a trace has its means over each phase, which hides the dips of its rate. So the optimum is worked out a
second time, with phases that follow the trace. Queues can fill in each dip and empty after it, so each of those phases
lets every link take one queue of packets more. Both are bounds, and the one with more loss is kept.

The demands are what the flows ask for. A window can only make a flow send less of that, or later.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import Final

from msgspec.structs import replace

from emu.compiled import twin
from emu.results.model import Bound, Phase, Result
from emu.scenario.flow import Flow
from emu.scenario.schedule import Schedule
from emu.scenario.workload import RouterChange, Workload
from emu.support import background
from emu.topology import optimum
from emu.topology.link_settings import Direction
from emu.topology.model import Link
from router.wire import MAX_PAYLOAD

MAX_PHASES: Final = 24
RAMP_PHASES: Final = 8
SLICE_QUEUES: Final = 10
"""A slice of a trace lasts at least this many times as long as the link's queue, or the queue would hide the loss."""
MAX_BEATEN_PERCENT: Final = 1.0
"""The points of loss by which a run with a trace may beat the optimum without a note."""


@functools.lru_cache(maxsize=2)  # the algorithms of a comparison share it
def compute(workload: Workload, until_s: float) -> Bound:
    flows = {index: flow for index, flow in enumerate(workload.flows) if flow.protocol == "udp"}
    edges = _edges(workload, list(flows.values()), until_s)
    found = _over_phases(workload, flows, edges, queued_bytes=0)
    changes = set() if any(flow.makes_up_until_s for flow in flows.values()) else _trace_changes(workload, until_s)
    if flows and (changes := {time_s for time_s in changes if time_s < until_s}.difference(edges)):
        largest = max(MAX_PAYLOAD if flow.shape == "exponential" else flow.size_bytes for flow in flows.values())
        detailed = _over_phases(workload, flows, sorted(changes.union(edges)), queued_bytes=largest)
        return max(found, detailed, key=lambda bound: bound.loss_percent or 0.0)
    return found


def _over_phases(workload: Workload, flows: dict[int, Flow], edges: list[float], queued_bytes: int) -> Bound:
    """In each phase, every link may also fill its queue with packets of `queued_bytes`."""
    counts: list[dict[tuple[str, str, int], float]] = [defaultdict(float) for _ in edges[1:]]
    for index, flow in flows.items():
        background.checkpoint()
        for phase, count in _packets_by_phase(flow, index, workload.seed, edges).items():
            counts[phase][flow.source, flow.target, flow.size_bytes] += count

    phases, megabits, events = [], 0.0, list(workload.events)
    links, stopped = [link.started(0.0) for link in workload.topology.links], set[str]()
    for (start_s, stop_s), sent in zip(itertools.pairwise(edges), counts, strict=True):
        while events and events[0].at_s <= start_s:
            change = events.pop(0).change
            if isinstance(change, RouterChange):
                if change.action != "corrupt":
                    (stopped.add if change.action == "kill" else stopped.discard)(change.router)
            else:
                for position in workload.topology.select(change):
                    links[position] = change.applied_to(links[position]).started(start_s)
        usable = workload.topology.links_for_flows(links)
        arcs = optimum.arcs_of((_mean_link(link, start_s, stop_s, queued_bytes) for link in usable), stopped)
        demands = [optimum.Demand(a, b, 8 * size * n / (stop_s - start_s), size) for (a, b, size), n in sent.items()]
        peak = optimum.least_peak_utilization(arcs, demands)
        offered_mbps = sum(demand.rate_bps for demand in demands) / 1e6
        loss = lost_bytes = optimum.least_loss(arcs, demands, peak)
        if len({demand.size_bytes for demand in demands}) > 1:
            lost_bytes = optimum.least_loss(arcs, [demand._replace(size_bytes=1) for demand in demands], peak)
        megabits += offered_mbps * (1 - lost_bytes) * (stop_s - start_s)
        phases.append(Phase(start_s, stop_s, offered_mbps, 100 * loss, peak))

    offered = sum(sum(sent.values()) for sent in counts)
    lost = sum(phase.loss_percent * sum(sent.values()) for phase, sent in zip(phases, counts, strict=True))
    crosses_phases = len(phases) > 1 and any(flow.makes_up_until_s for flow in flows.values())
    return Bound(
        None if any(flow.has_window for flow in flows.values()) else lost / offered if offered else 0.0,
        max((p.peak_utilization for p in phases), default=0.0),
        phases,
        None if crosses_phases else megabits / edges[-1],
    )


def notes(result: Result) -> list[str]:
    """Warn if a run beat the optimum because several queues in a row bridged the dips of a trace."""
    least = result.bound.loss_percent
    has_trace = any(link.capacity_mbps for link in result.series.links)
    if not has_trace or least is None or least - result.summary.loss_percent <= MAX_BEATEN_PERCENT:
        return []
    return [
        "the run lost less than the optimum, which allows for only one full queue on a path while a trace's rate is"
        " low, so the optimum is no bound here"
    ]


def _mean_link(link: Link, start_s: float, stop_s: float, queued_bytes: int) -> Link:
    def mean(way: Direction) -> Direction:
        if way.trace and way.trace_start_s is not None:
            steps, times_s = way.trace.steps, (start_s - way.trace_start_s, stop_s - way.trace_start_s)
            way = replace(way, **{name: steps.mean(name, *times_s) for name in steps.columns})
        if queued_bytes and way.rate_bps is not None:
            way = replace(way, rate_bps=way.rate_bps + 8 * queued_bytes * way.queue_packets / (stop_s - start_s))
        return replace(way, loss=1.0) if way.rate_bps is not None and way.rate_bps < 1 else way  # an outage

    return replace(link, forward=mean(link.forward), reverse=mean(link.reverse))


def _trace_changes(workload: Workload, until_s: float) -> set[float]:
    """When the traces change their rate or loss. If that is too often, equal slices stand in for the changes."""
    links = [link.started(0.0) for link in workload.topology.links]
    ways = {way for link in links for way in (link.forward, link.reverse)}
    for event in workload.events:
        if not isinstance(event.change, RouterChange) and event.change.sets("trace"):
            for link in (event.change.applied_to(links[index]) for index in workload.topology.select(event.change)):
                ways |= {link.started(event.at_s).forward, link.started(event.at_s).reverse}
    changes, queue_s = set[float](), 0.0
    for way in ways:
        if way.trace and (way.trace.rate_bps or way.trace.loss) and (start_s := way.trace_start_s) is not None:
            found = itertools.islice(way.trace.steps.changes_s(0.0, until_s - start_s), MAX_PHASES + 1)
            changes |= {round(start_s + change_s, 9) for change_s in found}
            queue_s = max(queue_s, 8 * MAX_PAYLOAD * way.queue_packets / (way.rate_bps or math.inf))
    if len(changes) <= MAX_PHASES:
        return changes
    slices = max(1, min(MAX_PHASES, int(until_s / (SLICE_QUEUES * queue_s)))) if queue_s else MAX_PHASES
    return {until_s * n / slices for n in range(slices)}


def _edges(workload: Workload, flows: list[Flow], until_s: float) -> list[float]:
    """Events always start a phase. Where the traffic changes too often, equal slices stand in for its changes."""
    changes = set()
    for flow in flows:
        changes |= {flow.start_s, flow.stop_s}
        if stimulus := flow.stimulus:
            ramp_s = stimulus.full_s - stimulus.rise_s
            changes |= {stimulus.end_s, *(stimulus.rise_s + ramp_s * n / RAMP_PHASES for n in range(RAMP_PHASES + 1))}
    if any(flow.makes_up_until_s for flow in flows):  # their packets may be sent in any later phase
        changes = set()
    elif len(changes) > MAX_PHASES + 1:
        changes = {until_s * n / MAX_PHASES for n in range(MAX_PHASES)}
    times_s = {round(time_s, 9) for time_s in changes if time_s < math.inf} | {event.at_s for event in workload.events}
    return sorted({0.0, until_s, *(time_s for time_s in times_s if time_s < until_s)})


def _packets_by_phase(flow: Flow, index: int, seed: int, edges: list[float]) -> dict[int, float]:
    """In packets of the flow's mean size. A constant rate is taken as a fluid, so that round cases come out round."""
    found: dict[int, float] = {}
    if flow.shape == "cbr" and flow.stimulus is None:
        for phase, (start_s, stop_s) in enumerate(itertools.pairwise(edges)):
            if (overlap_s := min(stop_s, flow.stop_s) - max(start_s, flow.start_s)) > 1e-9:
                found[phase] = overlap_s * flow.rate_bps / 8 / flow.size_bytes
        return found
    return twin(Schedule)(flow, index, seed).count_between(edges)
