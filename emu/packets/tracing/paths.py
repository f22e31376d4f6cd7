"""Turns journeys into the result of a trace: paths with their shares and delays, and where packets were dropped."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import ip_address
from typing import Final

import msgspec

from emu.measure.snapshot import LinkReading, Snapshot
from emu.packets.tracing.journeys import Journey
from emu.topology.plan import End, Plan
from router.forwarding.counters import TCP
from router.forwarding.ipv4 import PROTOCOL_CLASS
from router.forwarding.table import hop_limit

PROTOCOLS: Final = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmpv6"}


class Path(msgspec.Struct):
    """One path by which packets were delivered, with its share and its delays."""

    nodes: list[str]
    links: list[int]
    """The links' positions in the topology's list, which distinguish parallel links."""
    loop: bool
    packets: int
    share: float
    """The fraction of the delivered packets that took this path."""
    delay_ms: dict[str, float]


class Drop(msgspec.Struct):
    """A group of packets that were lost at the same place, for the same reasons."""

    nodes: list[str]
    """The path as far as the packets came."""
    links: list[int]
    loop: bool
    packets: int
    share: float
    """The fraction of the followed packets that were lost here."""
    reasons: list[str]
    """There are several if the last node dropped packets for several reasons during the trace."""
    queues: list[str]
    """For the reason "queue": the neighbours towards which a queue overflowed."""


class Traffic(msgspec.Struct):
    """The paths and drops of one protocol's packets. The trace's own probes are counted apart from other traffic."""

    protocol: str
    probes: bool
    followed: int
    delivered: int
    paths: list[Path]
    drops: list[Drop]
    ip: int = 4


class Trace(msgspec.Struct):
    """The result of `emu trace` for one source and target."""

    source: str
    target: str
    seconds: float
    one_in: int
    traffic: list[Traffic]
    """The groups of packets, largest first."""
    warnings: list[str]


class JourneyAnalyser:
    """Works out what became of each packet, from its journey and from snapshots of the network before and after."""

    def __init__(self, plan: Plan, source: str, target: str, before: Snapshot, after: Snapshot, slowdown: float):
        self._plan, self._source, self._target = plan, source, target
        self._before, self._after, self._slowdown = before, after, slowdown

    def traffic(
        self, protocol: int, probes: bool, journeys: Sequence[Journey], refused: Mapping[str, int], version: int = 4
    ) -> Traffic:
        delays_ms: dict[tuple[End, ...], list[float]] = defaultdict(list)
        lost: Counter[tuple[tuple[End, ...], tuple[str, ...], tuple[str, ...]]] = Counter()
        own_queue = tuple(end.peer for end in self._plan.nodes[self._source].ends)
        lost.update({((), (why,), own_queue if why == "queue" else ()): count for why, count in refused.items()})
        used = {end for journey in journeys for end in journey.ends}
        for journey in journeys:
            if (delay_s := self.delay_s(journey)) is None:
                lost[journey.ends, *self._causes(journey, used)] += 1
            else:
                delays_ms[journey.ends].append(delay_s * 1000)
        delivered = sum(map(len, delays_ms.values()))
        followed = delivered + lost.total()
        paths = [
            Path(*self._describe_path(ends), len(delays), len(delays) / delivered, _delay_statistics(delays))
            for ends, delays in sorted(delays_ms.items(), key=lambda item: (-len(item[1]), item[0]))
        ]
        drops = [
            Drop(*self._describe_path(ends), count, count / followed, list(reasons), list(queues))
            for (ends, reasons, queues), count in lost.most_common()
        ]
        return Traffic(PROTOCOLS.get(protocol, str(protocol)), probes, followed, delivered, paths, drops, version)

    def delay_s(self, journey: Journey) -> float | None:
        """Return the packet's delay, or None if it did not arrive."""
        first, last = journey.sightings[0], journey.sightings[-1]
        seen_s = (last.time_ns - first.time_ns) / 1e9 / self._slowdown
        if journey.arrived:
            return seen_s
        # After an unlimited link, the last router merges TCP packets into one (GRO), in which not all of them can be
        # recognised. Such a packet counts as delivered if nothing could have dropped it.
        if last.hops and last.end and last.end.peer == self._target and PROTOCOL_CLASS[journey.protocol] == TCP:
            way = self._readings(last.end)[1]
            safe = (
                self._is_running(self._target) and not self._overloaded(self._target) and not self._may_lose(last.end)
            )
            if way.settings.rate_bps is None and safe:
                return seen_s + way.settings.delay_s
        return None

    def _describe_path(self, ends: Iterable[End]) -> tuple[list[str], list[int], bool]:
        nodes = [self._source, *(end.peer for end in ends)]
        return nodes, [end.link for end in ends], len(set(nodes)) < len(nodes)

    def _causes(self, journey: Journey, used: set[End]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Infer why a packet was lost, and return the possible reasons and the queues that overflowed.

        A tap sees a packet before the link can lose it, and does not see a packet that a full queue refuses.
        """
        last, kind = journey.sightings[-1], PROTOCOL_CLASS[journey.protocol]
        node = last.end.peer if last.end else self._source
        if last.end and all(way.state == "blackhole" for way in self._readings(last.end)):
            return ("link",), ()
        if node not in self._plan.routers:
            return ("link",), ()
        if not self._is_running(node):
            return ("stopped",), ()
        if last.end and node != self._target and last.ttl <= 1:
            return ("ttl",), ()
        egress = self._egress_of(journey)
        if node != egress and last.hops >= hop_limit(len(self._plan.routers)):
            return ("hop_limit",), ()
        old, new = self._before.routers[node], self._after.routers[node]
        route = new.routes.get(egress)
        hops = [*route.hops, *(route.tcp_hops or ()), *(route.direct_hops or ())] if route else []
        ports = self._plan.nodes[node].ports
        exits = {ports[hop.port] for hop in hops if hop.probability} | {end for end in used if end.node == node}
        exits |= {end for end in self._plan.nodes[node].hosts if end.peer == self._target}
        queues = sorted({end.peer for end in exits if self._overflowed(end, kind)})
        reasons = ["queue"] if queues else []
        if node != egress and new.counters.drops["no_route"][kind] > old.counters.drops["no_route"][kind]:
            reasons.append("no_route")
        if self._overloaded(node):
            reasons.append("overload")
        cut = any(way.state == "down" for end in exits for way in self._readings(end))
        if cut or (last.end and self._may_lose(last.end)):
            reasons.append("link")
        return tuple(reasons or ["unexplained"]), tuple(queues)

    def _egress_of(self, journey: Journey) -> str:
        target = self._plan.nodes[self._target]
        link = target.addresses[journey.key.version].index(ip_address(journey.key.target))
        return target.name if target.is_router else target.ends[link].peer

    def _is_running(self, router: str) -> bool:
        return router in self._before.routers and router in self._after.routers

    def _overloaded(self, router: str) -> bool:
        return self._after.routers[router].overload() > self._before.routers[router].overload()

    def _readings(self, end: End) -> tuple[LinkReading, LinkReading]:
        return self._before.links[2 * end.link + end.side], self._after.links[2 * end.link + end.side]

    def _may_lose(self, end: End) -> bool:
        old, new = self._readings(end)
        return new.wire_drops > old.wire_drops

    def _overflowed(self, end: End, kind: int) -> bool:
        old, new = self._readings(end)
        return bool(old.near and new.near and new.near.data.queue_drops[kind] > old.near.data.queue_drops[kind])


def _delay_statistics(values: list[float]) -> dict[str, float]:
    ordered = sorted(values)
    ranks = {f"p{percent}": ordered[math.ceil(percent * len(ordered) / 100) - 1] for percent in (50, 90, 99)}
    return {"mean": statistics.fmean(ordered), "min": ordered[0], **ranks}
