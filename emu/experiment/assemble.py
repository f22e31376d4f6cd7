"""Turns what a run measured into the fields of its result."""

import bisect
import itertools
from statistics import fmean

from msgspec.structs import asdict

from emu.experiment import completion
from emu.experiment.engine import Outcome, TcpOutcome
from emu.experiment.timeline import Timeline
from emu.measure.meter import Tally
from emu.results.model import Delay, FlowResult, LinkResult, Series, Summary
from emu.scenario.workload import Workload


def _tcp_mbps(outcome: TcpOutcome) -> float:
    """A flow's mean rate, over the time for which the receiver was counting."""
    seconds = sum(end_s - start_s for start_s, end_s, _ in outcome.received)
    return 8 * sum(size for _, _, size in outcome.received) / seconds / 1e6 if seconds else 0.0


def flows(workload: Workload, outcome: Outcome, until_s: float) -> list[FlowResult]:
    found, ideal = [], completion.IdealTimes(workload.topology)
    for index, (flow, tally) in enumerate(zip(workload.flows, outcome.meter.flows, strict=True)):
        if flow.start_s >= until_s:
            continue
        stop_s, tcp = min(max(flow.stop_s, tally.made_up_s), until_s), outcome.tcp.get(index)
        completion_ms = None
        if tcp and tcp.completion_s is not None:
            completion_ms = round(1000 * tcp.completion_s, 6)
            stop_s = min([stop_s, *(end_s for _, end_s, _ in tcp.received[-1:])])
        found.append(
            FlowResult(
                **tally.delivery(stop_s - flow.start_s),
                source=flow.source,
                target=flow.target,
                protocol=flow.protocol,
                start_s=flow.start_s,
                stop_s=stop_s,
                requested_mbps=flow.mean_rate_bps / 1e6 or None,
                longest_gap_ms=1000 * tally.longest_gap_s if tally.delivered > 1 else None,
                tcp_mbps=None if flow.protocol == "udp" else _tcp_mbps(tcp) if tcp else 0.0,
                retransmits=tcp.retransmits if tcp else tally.sent - tally.messages if flow.window else None,
                congestion=tcp.congestion if tcp else None,
                bytes=flow.transfer_bytes,
                completion_ms=completion_ms,
                ideal_ms=ideal.time_ms(flow),
                ip=flow.ip,
                mptcp=flow.mptcp,
            )
        )
    return found


def summary(
    total: Tally, flows: list[FlowResult], links: list[LinkResult], timeline: Timeline, outcome: Outcome
) -> Summary:
    until_s = timeline.times_s[-1]
    tcp = [flow.tcp_mbps * (flow.stop_s - flow.start_s) for flow in flows if flow.tcp_mbps is not None]
    non_shortest = [percent for percent in timeline.routes.non_shortest_percent if percent is not None]
    converged_s = [event.converge_s for event in timeline.events if event.converge_s is not None]
    measured = [event for event in timeline.events if event.recovered is not None]
    recovered = all(event.recovered for event in measured) if measured else None
    return Summary(
        **total.delivery(until_s),
        tcp_mbps=sum(tcp) / until_s if tcp else None,
        control_percent=timeline.links.total_control_percent(),
        drops=outcome.drops,
        non_shortest_percent=fmean(non_shortest) if non_shortest else None,
        converge_s=max(converged_s, default=None) if len(converged_s) == len(timeline.events) else None,
        peak_utilization=max((link.utilization or 0.0 for link in links), default=0.0),
        outage_s=max(event.outage_s or 0.0 for event in measured) if recovered else None,
        recovered=recovered,
        transfers=completion.summarize(flows),
    )


def _tcp_bytes(outcome: Outcome, spans: list[tuple[float, float]]) -> list[float]:
    """Share out what TCP delivered among the steps, taking each measured piece to have arrived evenly."""
    sizes = [0.0] * len(spans)
    for start_s, end_s, size in (piece for tcp in outcome.tcp.values() for piece in tcp.received):
        step = bisect.bisect(spans, start_s, key=lambda span: span[1])
        while step < len(spans) and spans[step][0] < end_s and start_s < end_s:
            sizes[step] += size * (min(end_s, spans[step][1]) - max(start_s, spans[step][0])) / (end_s - start_s)
            step += 1
    return sizes


def series(workload: Workload, timeline: Timeline, outcome: Outcome) -> Series:
    spans = list(itertools.pairwise([0.0, *timeline.times_s]))
    steps = outcome.meter.steps[: len(spans)]
    survivors = dict(outcome.meter.survivors.items())
    delays = [asdict(step.delay_ms()) for step in steps]

    def mbps(sizes: list[float]) -> list[float]:
        return [
            round(8 * size / (end_s - start_s) / 1e6, 6) for size, (start_s, end_s) in zip(sizes, spans, strict=True)
        ]

    return Series(
        interval_s=workload.interval_s,
        time_s=timeline.times_s,
        sent=[step.sent for step in steps],
        delivered=[step.delivered for step in steps],
        offered_mbps=mbps([step.sent_bytes for step in steps]),
        throughput_mbps=mbps([step.delivered_bytes for step in steps]),
        loss_percent=[
            max(0.0, 100 * (1 - survivors.get(index, 0) / step.sent)) if step.sent else None
            for index, step in enumerate(steps)
        ],
        delay_ms={name: [delay[name] for delay in delays] for name in Delay.__struct_fields__},
        hops_mean=[step.hops_mean() for step in steps],
        reordered_percent=[step.behind_percent() if step.delivered else None for step in steps],
        control_percent=timeline.links.control_percent,
        non_shortest_percent=timeline.routes.non_shortest_percent,
        tcp_mbps=mbps(_tcp_bytes(outcome, spans)) if outcome.tcp else None,
        drops=timeline.drops,
        links=timeline.links.series,
        next_hops=timeline.routes.next_hops,
        replay=timeline.replay.recorded,
        control_messages=timeline.links.control_messages,
        best_non_shortest_percent=timeline.routes.best_non_shortest_percent,
    )
