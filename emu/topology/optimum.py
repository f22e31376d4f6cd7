"""What the best routing could do with steady traffic, as a fluid and with no buffers: multi-commodity flow."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from emu.topology import path_program
from emu.topology.model import Link


class Arc(NamedTuple):
    """One direction of a working link."""

    source: str
    target: str
    rate_bps: float
    loss: float


class Demand(NamedTuple):
    """Steady traffic from one node to another, in packets of one size."""

    source: str
    target: str
    rate_bps: float
    size_bytes: int


def arcs_of(links: Iterable[Link], stopped: Collection[str] = ()) -> list[Arc]:
    """The directions that carry anything."""
    return [
        Arc(end, link.other(end), link.leaving(end).rate_bps or math.inf, link.leaving(end).loss)
        for link in links
        if link.state == "up" and link.source not in stopped and link.target not in stopped
        for end in (link.source, link.target)
        if link.leaving(end).loss < 1
    ]


def count_variables(arcs: Sequence[Arc], demands: Iterable[Demand]) -> int:
    """A measure of the work in `least_peak_utilization`: arcs times targets. There is none if no link has a limit."""
    return len(arcs) * len({demand.target for demand in demands}) * any(arc.rate_bps < math.inf for arc in arcs)


def least_peak_utilization(arcs: Sequence[Arc], demands: Sequence[Demand]) -> float:
    """The least load on the busiest link that carries all demands that have a path. Lossy wires are ignored."""
    demands = [demand._replace(size_bytes=1) for demand in _connected(arcs, demands)]
    if not demands or all(arc.rate_bps == math.inf for arc in arcs):
        return 0.0
    return path_program.least_peak(*_numbered([arc._replace(loss=0.0) for arc in arcs], demands))


def even_split_utilization(arcs: Sequence[Arc], demands: Iterable[Demand]) -> float:
    """The load on the busiest link if each node splits evenly over its paths of fewest hops.

    It is quick to find, and never below `least_peak_utilization`.
    """
    arcs_into: dict[str, list[int]] = defaultdict(list)
    for index, arc in enumerate(arcs):
        arcs_into[arc.target].append(index)
    rates_bps: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for demand in demands:
        rates_bps[demand.target][demand.source] += demand.rate_bps
    loads_bps = [0.0] * len(arcs)
    for target, passing_bps in rates_bps.items():
        hops, nearest_first, onward = {target: 0}, [target], defaultdict(list)
        for name in nearest_first:
            for index in arcs_into[name]:
                if (sender := arcs[index].source) not in hops:
                    hops[sender] = hops[name] + 1
                    nearest_first.append(sender)
                if hops[sender] > hops[name]:
                    onward[sender].append(index)
        for name in reversed(nearest_first):
            for index in onward[name]:
                loads_bps[index] += (share_bps := passing_bps[name] / len(onward[name]))
                passing_bps[arcs[index].target] += share_bps
    return max((load_bps / arc.rate_bps for load_bps, arc in zip(loads_bps, arcs, strict=True)), default=0.0)


def least_loss(arcs: Sequence[Arc], demands: Sequence[Demand], peak_utilization: float = math.inf) -> float:
    """The least share of packets that must be lost. A known peak of at most 1 saves solving again."""
    offered, demands = _packets(demands), _connected(arcs, demands)
    if not demands or (peak_utilization <= 1 and not any(arc.loss for arc in arcs)):
        return 1 - _packets(demands) / offered if offered else 0.0
    numbered, commodities = _numbered(arcs, demands)
    delivered = path_program.most_worth(numbered, commodities) / sum(each.rate * each.worth for each in commodities)
    return max(0.0, round(1 - delivered * _packets(demands) / offered, 9))


def _packets(demands: Iterable[Demand]) -> float:
    return sum(demand.rate_bps / demand.size_bytes for demand in demands)


def _connected(arcs: Sequence[Arc], demands: Sequence[Demand]) -> list[Demand]:
    """The demands that have a rate and a path."""
    senders = defaultdict(set)
    for arc in arcs:
        senders[arc.target].add(arc.source)
    feeders = {}
    for target in {demand.target for demand in demands}:
        reached, frontier = {target}, [target]
        while frontier:
            fresh = senders[frontier.pop()] - reached
            reached |= fresh
            frontier += fresh
        feeders[target] = reached - {target}
    return [demand for demand in demands if demand.rate_bps > 0 and demand.source in feeders[demand.target]]


def _numbered(
    arcs: Sequence[Arc], demands: Sequence[Demand]
) -> tuple[list[path_program.Arc], list[path_program.Commodity]]:
    """The problem in units of the largest demand. A bit is worth the more, the smaller its packets are."""
    nodes = {name: index for index, name in enumerate(dict.fromkeys(name for arc in arcs for name in arc[:2]))}
    rates_bps: dict[tuple[int, int, int], float] = defaultdict(float)
    for demand in demands:
        rates_bps[nodes[demand.source], nodes[demand.target], demand.size_bytes] += demand.rate_bps
    unit_bps, least_bytes = max(rates_bps.values()), min(demand.size_bytes for demand in demands)
    return (
        [path_program.Arc(nodes[arc.source], nodes[arc.target], arc.rate_bps / unit_bps, 1 - arc.loss) for arc in arcs],
        [
            path_program.Commodity(source, target, rate_bps / unit_bps, least_bytes / size_bytes)
            for (source, target, size_bytes), rate_bps in rates_bps.items()
        ],
    )
