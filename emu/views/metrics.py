"""Exports a snapshot of a lab as metrics in Prometheus's text format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emu.measure.snapshot import LinkReading, Snapshot
from router.control.state import RouterState
from router.errors import printable

CONTENT_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"

_LINK_METRICS: Final[dict[str, tuple[str, Callable[[LinkReading], float | None]]]] = {
    "up": ("1 if the link is up and its router hears the neighbour.", lambda link: link.condition == "up"),
    "capacity_bytes_per_second": (
        "The link's rate, if it has one.",
        lambda link: link.capacity_bps and link.capacity_bps / 8,
    ),
    "allowed_bytes_total": (
        "Bytes that the link's trace has allowed, if one gives its rate.",
        lambda link: link.trace.allowed_bits / 8 if link.trace and link.trace.allowed_bits is not None else None,
    ),
    "delay_seconds": ("Propagation delay.", lambda link: link.present.delay_s),
    "queue_packets": ("Packets in the data queue.", lambda link: link.queue.backlog_packets),
    "queue_bytes": ("Bytes in the data queue.", lambda link: link.queue.backlog_bytes),
    "queue_limit_packets": ("The size of the data queue.", lambda link: link.queue_limit),
    "sent_bytes_total": ("Bytes that left the queues, control included.", lambda link: link.queue.sent_bytes),
    "data_packets_total": (
        "Data packets that the queue took.",
        lambda link: sum(link.near.data.sent) if link.near else None,
    ),
    "control_bytes_total": (
        "Bytes of control messages and hellos.",
        lambda link: link.control_bytes - link.near.control.tentative_bytes if link.near else None,
    ),
    "control_messages_total": (
        "Control messages and hellos.",
        lambda link: link.near.control.sent - link.near.control.tentative if link.near else None,
    ),
    "queue_drops_total": ("Data packets that met a full queue.", lambda link: link.queue_drops),
    "wire_drops_total": (
        "Data packets that the wire lost.",
        lambda link: link.wire_drops if link.counts_wire_drops else None,
    ),
}
_ROUTER_METRICS: Final[dict[str, tuple[str, Callable[[RouterState], float]]]] = {
    "settled": ("1 if the algorithm has no news left to spread.", lambda state: state.settled),
    "originated_packets_total": ("Packets from its own applications.", lambda state: sum(state.counters.from_tun)),
    "delivered_packets_total": ("Packets that left the network here.", lambda state: sum(state.counters.delivered)),
    "overload_packets_total": ("Packets that the machine lost, and not the network.", RouterState.overload),
}


def _family(name: str, meaning: str, *labels: str) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"antrouter_{name}", meaning, labels=["lab", *labels])


@dataclass(eq=False)
class _SnapshotCollector(Collector):
    lab: str
    snapshot: Snapshot

    def collect(self) -> Iterator[Metric]:
        yield from self._routers()
        for name, (meaning, read) in _LINK_METRICS.items():
            family = _family(f"link_{name}", meaning, "link", "source", "target")
            for link in self.snapshot.links:
                # The queue's own count stands in for a silent router's. It is higher, so the series would fall later.
                is_stand_in = name == "queue_drops_total" and link.source in self.snapshot.stopped
                if (value := read(link)) is not None and not is_stand_in:
                    family.add_metric(self._labels(str(link.link), link.source, link.target), value)
            yield family

    def _routers(self) -> Iterator[Metric]:
        states = self.snapshot.routers
        up = _family("router_up", "1 if the daemon answers.", "router")
        for router in (*states, *self.snapshot.stopped):
            up.add_metric(self._labels(router), router in states)
        drops = _family("router_drops_total", "Data packets dropped.", "router", "reason")
        estimates = _family("router_drops_estimate", "Drops that are inferred, and can be revised.", "router", "reason")
        levels = _family("router_algorithm_level", "The algorithm's own figures that can fall.", "router", "counter")
        events = _family("router_algorithm_total", "The algorithm's own counters.", "router", "counter")
        for router, state in states.items():
            for reason, counts in state.counters.drops.items():
                family = estimates if reason in state.estimated_drops else drops
                family.add_metric(self._labels(router, reason), sum(counts))
            for counter, count in state.algorithm_counters.items():
                (levels if counter in state.gauges else events).add_metric(self._labels(router, counter), count)
        yield from (up, drops, estimates, events, levels)
        for name, (meaning, read) in _ROUTER_METRICS.items():
            family = _family(f"router_{name}", meaning, "router")
            for router, state in states.items():
                family.add_metric(self._labels(router), read(state))
            yield family

    def _labels(self, *values: str) -> list[str]:
        return [self.lab, *map(printable, values)]


def exposition(lab: str, snapshot: Snapshot) -> bytes:
    """Return all metrics of the snapshot, each labelled with the lab's name."""
    registry = CollectorRegistry()
    registry.register(_SnapshotCollector(lab, snapshot))
    return generate_latest(registry)
