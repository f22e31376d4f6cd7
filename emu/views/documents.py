"""The JSON documents that commands print. Programs are written against these keys."""

from collections.abc import Iterable, Mapping
from typing import Any

from emu.lab.protocol import LabInfo
from emu.lab.selection import forwarder_in_use
from emu.measure.snapshot import ManualChange, Snapshot
from emu.topology.link_settings import SETTINGS
from emu.topology.model import Topology
from router.algorithms.base import Measurement
from router.control.state import NextHop, RouterState


def _hops(hops: Iterable[NextHop]) -> list[dict[str, Any]]:
    """Parallel links to one neighbour are apart, told by their ports."""
    return [{"via": hop.via, "probability": hop.probability, "port": hop.port} for hop in hops if hop.probability]


def next_hops(routers: Mapping[str, RouterState]) -> dict[str, dict[str, list[dict[str, Any]]]]:
    return {name: {to: _hops(route.hops) for to, route in state.routes.items()} for name, state in routers.items()}


def routes(routers: Mapping[str, RouterState], stopped: Mapping[str, str]) -> dict[str, Any]:
    tcp = {
        name: {to: _hops(route.tcp_hops) for to, route in state.routes.items() if route.tcp_hops is not None}
        for name, state in routers.items()
    }
    details = {
        name: {
            to: route.facts | {"hops": [{"via": h.via, "port": h.port, **h.facts} for h in route.hops if h.facts]}
            for to, route in state.routes.items()
        }
        for name, state in routers.items()
    }
    return {
        "routers": next_hops(routers),
        "tcp": {name: table for name, table in tcp.items() if table},
        "state": details,
        "counters": {name: state.algorithm_counters for name, state in routers.items()},
        "drops": {name: drops(state) for name, state in routers.items()},
        "stopped": {name: why.partition(": ")[0] for name, why in stopped.items()},
        "causes": {name: cause for name, why in stopped.items() if (cause := why.partition(": ")[2])},
    }


def drops(state: RouterState) -> dict[str, int]:
    """A router's dropped packets by reason."""
    return {reason: sum(counts) for reason, counts in state.counters.drops.items()} | {"overload": state.overload()}


def manual_changes(changes: Iterable[ManualChange]) -> list[dict[str, Any]]:
    return [{"node": c.node, "interface": c.interface, "change": c.description, "advice": c.advice} for c in changes]


def links(before: Snapshot, after: Snapshot) -> list[dict[str, Any]]:
    found = []
    for old, new in zip(before.links, after.links, strict=True):
        settings, rate_bps, capacity_bps = new.present, new.rate_since(old), new.capacity_since(old)
        found.append(
            {
                "link": new.link,
                "source": new.source,
                "target": new.target,
                "interface": new.interface,
                "state": new.condition,
                **{each.reported_as or each.column: each.type.bare(each.of(settings)) for each in SETTINGS.values()},
                **({} if new.rate_holds else {"bandwidth_mbps": None}),
                "trace": new.trace and new.trace.name,
                "queue_limit": new.queue_limit,
                "rate_mbps": rate_bps / 1e6 if new.is_counted else None,
                "utilization": capacity_bps and rate_bps / capacity_bps,
                "queue_packets": new.queue.backlog_packets,
                "queue_bytes": new.queue.backlog_bytes,
                "sent_bytes": new.queue.sent_bytes,
                "control_bytes": new.control_bytes,
                "queue_drops": new.queue_drops,
                "wire_drops": new.wire_drops,
                "measured": new.measured and _measured(new.measured),
                "manual_changes": manual_changes(after.changes_at(new)),
            }
        )
    return found


def _measured(found: Measurement) -> dict[str, Any]:
    return {
        "loss_percent": found.loss and 100 * found.loss,
        "queueing_ms": 1000 * found.queue_s,
        "usable_mbps": found.rate_bps and found.rate_bps / 1e6,
        "limit_mbps": found.limit_bps and found.limit_bps / 1e6,
        "age_s": found.age_s,
    }


def lab(info: LabInfo) -> dict[str, Any]:
    nodes = {
        name: {
            "address": node.address,
            "address6": node.address6,
            "addresses": node.addresses,
            "hostname": node.hostname,
            "pid": node.pid,
            "role": node.role,
            "trouble": node.trouble,
        }
        for name, node in info.nodes.items()
    }
    spec = info.spec
    return {
        "name": spec.name,
        "pid": info.pid,
        "algorithm": spec.algorithm,
        "seed": spec.seed,
        "forwarder": forwarder_in_use(spec),
        "nodes": nodes,
        "manual_changes": manual_changes(info.manual_changes),
    }


def check(topology: Topology) -> dict[str, Any]:
    return {
        "nodes": len(topology.nodes),
        "links": len(topology.links),
        "components": len(topology.components()),
        "demands": len(topology.demands),
        "warnings": list(topology.warnings),
    }
