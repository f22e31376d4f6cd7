"""Notes on a real run whose figures are off for a known reason, although the machine kept up with it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import Final

from emu.measure.fidelity import FULL, MAX_MEAN_LATENESS, Signs, mean_lateness_s
from emu.measure.meter import Tally
from emu.results.model import LinkResult
from emu.scenario.flow import Flow
from emu.scenario.workload import RouterChange, Workload
from router.errors import quote
from router.wire import MAX_PAYLOAD

OWN_DELAY_S: Final = 0.00025
"""What a packet spends entering and leaving the network on an idle machine, where no delay line can repay it."""
MAX_LOST_WITH_ROUTERS: Final = 0.005
"""The share of a run's length whose traffic may be lost with a killed router's delay lines."""
UNSURE_DROPS: Final = 0.15
"""The share of a full queue's drops that can fall on other flows in a lab than on exactly timed links."""
MAX_SAVED_DROPS: Final = 0.005
"""The share of all packets that a lab may deliver although an exact queue would have dropped them."""
MIN_TRACED_QUEUE_S: Final = 0.02
MIN_OUTAGE_S: Final = 0.1
"""A shorter gap in a trace hides too little of a queue to matter."""


def on_short_delays(slowdown: float, signs: Signs) -> list[str]:
    """Warn if delays are so short that the machine's own shows in them. The run's other figures still hold."""
    own_s = (OWN_DELAY_S + mean_lateness_s(signs.forwarding)) / slowdown
    if own_s <= MAX_MEAN_LATENESS * (signs.mean_delay_s - own_s):
        return []
    cure = "" if signs.real_time_only else "; --slowdown K divides that by K"
    own_ms = float(f"{1000 * own_s:.1g}")
    return [f"the machine adds roughly {own_ms:g} ms to the mean delay, which is over 5% of it{cure}"]


def on_pauses(duration_s: float, slowdown: float, signs: Signs) -> list[str]:
    """Warn if the backlog from one pause of the machine shows in the mean delay, though few packets were late.

    A link that is used to a share u of its rate takes u / (1 - u) times as long as the pause to work its backlog off.
    """
    late = [bits for counts in (signs.forwarding, signs.sending) for bits, count in enumerate(counts) if count]
    pause_s = 0.72 * 2.0 ** max(late, default=0) / 1e6 / slowdown
    used = max((link.utilization or 0.0 for link in signs.links if (link.utilization or 0.0) <= FULL), default=0.0)
    if pause_s**2 * used / (1 - used) / 2 / duration_s <= MAX_MEAN_LATENESS * signs.mean_delay_s:
        return []
    return [
        f"the machine paused for about {1000 * pause_s:.0f} ms, and the backlog that this left on a busy link may be"
        " much of the mean delay; run it again"
    ]


def on_late_events(signs: Signs) -> list[str]:
    """Warn if events were late enough to show in the mean delay, as when a full queue waits for a higher rate."""
    waiting = sum(link.queue_max for link in signs.links)
    if signs.event_lateness_s * waiting <= MAX_MEAN_LATENESS * signs.mean_delay_s * signs.packets:
        return []
    return [
        f"events came up to {1000 * signs.event_lateness_s:.0f} ms late, which can change the mean delay by over 5% if"
        " a long queue was waiting for one"
    ]


def on_shared_losses(flows: Sequence[Tally], queue_drops: int) -> list[str]:
    """Warn if the mean delay hangs on which flows' packets a full queue drops.

    The last place in a queue goes to whoever comes first, and a lab's links time packets less finely than that. It
    matters when much is dropped, from flows whose delays are far apart.
    """
    delays_s = [flow.delay_sum_s / flow.delivered for flow in flows if flow.sent > flow.delivered > 0]
    shift_s = UNSURE_DROPS * queue_drops * (max(delays_s) - min(delays_s)) if delays_s else 0.0
    if shift_s <= MAX_MEAN_LATENESS * sum(flow.delay_sum_s for flow in flows):
        return []
    return [
        "flows with very different delays lost many packets in queues. Where they share one, a lab cannot time who"
        " gets its last place, so the losses are inexact, and the mean delay may be off by over 5%"
    ]


def on_mixed_sizes(workload: Workload, flows: Sequence[Tally], links: Sequence[LinkResult]) -> list[str]:
    """Warn if packets of different sizes on a slow link to a host noticeably change the mean delay or the loss.

    Its router has to add the transmission time before the queue. While the link is busy, every packet then takes as
    long as the largest has. The small packets that wait there act as so many more places in the queue, which saves
    drops unless the link is full anyway.
    """
    arriving: dict[str, list[tuple[Flow, Tally]]] = defaultdict(list)
    for flow, tally in zip(workload.flows, flows, strict=True):
        if tally.delivered:
            arriving[flow.target].append((flow, tally))
    routers, added_s, saved_drops = set(workload.topology.routers()), 0.0, 0.0
    further = workload.topology.further_links()
    for link in links:
        is_host_link = link.target not in routers and link.link not in further
        if is_host_link and link.bandwidth_mbps and (there := arriving[link.target]):
            largest = max(min(MAX_PAYLOAD, f.size_bytes * (4 if f.shape == "exponential" else 1)) for f, _ in there)
            short_bytes = sum(largest * tally.delivered - tally.delivered_bytes for _, tally in there)
            added_s += (link.utilization or 0.0) * 8 * short_bytes / link.bandwidth_mbps / 1e6
            if (link.utilization or 0.0) <= FULL:
                places = workload.topology.links[link.link].leaving(link.source).queue_packets
                extra_places = short_bytes / sum(tally.delivered_bytes for _, tally in there)
                saved_drops += link.queue_drops * extra_places / places
    effects = []
    if added_s > MAX_MEAN_LATENESS * sum(tally.delay_sum_s for tally in flows):
        effects.append(f"adds up to {1000 * added_s / sum(t.delivered for t in flows):.1f} ms to the mean delay")
    if saved_drops > MAX_SAVED_DROPS * sum(tally.sent for tally in flows):
        effects.append("keeps some outside its queue, so that the losses are inexact")
    cause = "on a slow link to a host, a lab delays small packets as long as large ones"
    return [f"{cause}, which {' and '.join(effects)}; a link between routers does not"] if effects else []


def on_short_traced_queues(workload: Workload, slowdown: float, links: Sequence[LinkResult]) -> list[str]:
    """Warn if a queue that overflowed under a trace is short against the few milliseconds of the pacer's ticks."""
    size_bits = 8 * fmean([flow.size_bytes for flow in workload.flows] or [0])
    for link in links:
        way = workload.topology.links[link.link].leaving(link.source)
        if way.trace and way.trace.rate_bps and link.queue_drops and link.bandwidth_mbps:
            holds_s = way.queue_packets * size_bits / link.bandwidth_mbps / 1e6
            if holds_s * slowdown < MIN_TRACED_QUEUE_S:
                return [
                    f"the queue from {quote(link.source)} to {quote(link.target)} holds only {1000 * holds_s:.0f} ms of"
                    " its trace, which a lab cannot size exactly, so the wait in it may be off by over 10%;"
                    " --slowdown K helps"
                ]
    return []


def on_outages_to_hosts(workload: Workload, links: Sequence[LinkResult]) -> list[str]:
    """Warn if packets for a host may have waited out a trace's outage in the delay line, where no queue counts them."""
    routers = set(workload.topology.routers())
    for link in links:
        trace = workload.topology.links[link.link].leaving(link.source).trace
        if trace and trace.rate_bps and link.target not in routers and link.queue_max:
            steps = zip(trace.steps.columns["rate_bps"], pairwise(trace.steps.starts_s), strict=True)
            outages_s = (start_s for rate, (start_s, stop_s) in steps if not rate and stop_s - start_s >= MIN_OUTAGE_S)
            if next(outages_s, math.inf) < workload.duration_s:
                return [
                    f"during an outage, packets from {quote(link.source)} to the host {quote(link.target)} wait outside"
                    " the link's queue, so its length reads too low and its drops come late. The flows' figures hold"
                ]
    return []


def on_kills(workload: Workload) -> list[str]:
    """Warn if killed routers take a noticeable amount of traffic with them, which a real wire would have delivered.

    A router emulates the wires that lead to it and to its hosts. So they are empty when it starts, and what is on the
    way to a host is lost when it is killed.
    """
    routers, lost_s = set(workload.topology.routers()), 0.0
    for change in (event.change for event in workload.events):
        if isinstance(change, RouterChange) and change.action != "corrupt":
            links = [link for link in workload.topology.links if change.router in (link.source, link.target)]
            if change.action == "start":
                ways = [link.leaving(link.other(change.router)) for link in links]
            else:
                ways = [link.leaving(change.router) for link in links if link.other(change.router) not in routers]
            lost_s += max((way.delay_s for way in ways), default=0.0)
    if lost_s <= MAX_LOST_WITH_ROUTERS * workload.duration_s:
        return []
    return [
        f"a router emulates the delay of its links, so killing and starting it loses up to {1000 * lost_s:.0f} ms more"
        " of their traffic than real wires, or the simulator's, would"
    ]
