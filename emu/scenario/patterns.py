"""Generates traffic from a scenario's patterns. Each pattern turns into ordinary flows."""

import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from msgspec.structs import replace

from emu.scenario import flow_fields, transfers
from emu.scenario.flow import KEYS as FLOW_KEYS
from emu.scenario.flow import Flow
from emu.support.document import Value
from emu.topology import units
from emu.topology.keys import Key, by_name
from emu.topology.model import Topology
from emu.topology.value_types import Choice, Time
from emu.topology.value_types.measures import Number

KEYS: Final = by_name(
    Key("phase", Time(above_zero=True), "How long the same pairs send.", default=15.0),
    Key("arrivals", Choice("arrivals", ("poisson", "fixed", "temporary")), "When sessions open.", default="poisson"),
    Key("placement", Choice("placement", ("uniform", "random", "hot-spot")), "Which nodes open sessions."),
    Key("session_gap", Time(above_zero=True), "The mean time between one node's sessions."),
    Key("packet_gap", Time(above_zero=True), "The mean time between a session's packets."),
    Key("session_packets", Number(1), "A session's mean length.", default=500),
    Key("begin", Choice("begin", ("empty", "steady")), "Whether sessions are already open at first.", default="empty"),
    Key("hot_spots", Number(1, whole=True), "The number of nodes that send.", default=4),
    Key("count", Number(1, 1000, whole=True), "The number of sessions for each pair.", default=1),
    Key("share", Number(0.0001, 100), "The rate, as a share of the narrowest link on the path.", default=0.2),
    Key("load", Number(0.0001, 100), "The traffic, as a share of the most that the best routing could carry."),
)
"""The patterns' own keys, apart from `nodes`, `demands` and `sizes`. `KINDS` says which pattern takes which."""


@dataclass
class Pattern:
    """One entry of a scenario's `patterns`, with all that is needed to turn it into flows."""

    value: Value
    fields: Mapping[str, Value]
    topology: Topology
    duration_s: float
    load: float
    """Multiplies the UDP traffic, and the arrivals of transfers."""
    rng: random.Random
    most_variables: float = math.inf
    """If a `load` needs a larger linear program than this, the flows get no rates. That is enough for a check."""
    rate_scale: float = 1.0
    """Multiplies a stated rate that does not become the rate of a flow."""

    def read(self, key: str) -> Any:
        return KEYS[key].read(self.fields)

    def nodes(self) -> list[str]:
        """Those listed; or else the hosts, if there are two; or else the routers."""
        if "nodes" in self.fields:
            names = list(dict.fromkeys(flow_fields.node(item, self.topology) for item in self.fields["nodes"].items()))
        else:
            hosts = [node.id for node in self.topology.nodes if node.role == "host"]
            names = hosts if len(hosts) > 1 else self.topology.routers()
        return names if len(names) > 1 else self.value.fail("a pattern needs at least two nodes")

    def only_one_of(self, *keys: str) -> None:
        if len(given := [key for key in keys if key in self.fields]) > 1:
            self.fields[given[1]].fail(f"give {given[0]} or {given[1]}, not both")

    def udp_template(self, **defaults: object) -> Flow:
        template, *others = flow_fields.templates(self.fields, self.duration_s, **defaults)
        if others or template.protocol != "udp":
            self.fields["protocol"].fail("this pattern is for UDP only")
        return template


class Expansion(NamedTuple):
    """A pattern's flows, with their number. Nothing costly is done before `flows` is read."""

    number: float
    flows: Iterator[Flow]
    is_mean: bool = False
    """Whether the number is random, and `number` is its mean."""


def rated_templates(value: Value, fields: Mapping[str, Value], duration_s: float, load: float) -> list[Flow]:
    """The templates of a flow or pattern that must give its UDP rate."""
    found = flow_fields.templates(fields, duration_s)
    if any(flow.protocol == "udp" and not flow.rate_bps for flow in found):
        value.fail('the key "rate" is missing, which UDP needs')
    return [replace(flow, rate_bps=flow.rate_bps * load) for flow in found]


def pairs(pattern: Pattern) -> Expansion:
    """Trail Blazer, section 6: in each phase, half of the nodes each send to one of the others."""
    templates, nodes = rated_templates(pattern.value, pattern.fields, pattern.duration_s, pattern.load), pattern.nodes()
    phase_s = pattern.read("phase")
    first_s, last_s = templates[0].start_s, templates[0].stop_s
    phases = math.ceil((last_s - first_s) / phase_s - 1e-9)

    def flows() -> Iterator[Flow]:
        for phase in range(phases):
            start_s, stop_s = first_s + phase * phase_s, min(last_s, first_s + (phase + 1) * phase_s)
            shuffled, half = pattern.rng.sample(nodes, len(nodes)), len(nodes) // 2
            for client, server in zip(shuffled[:half], shuffled[half:], strict=False):
                yield from (replace(t, source=client, target=server, start_s=start_s, stop_s=stop_s) for t in templates)

    return Expansion(phases * (len(nodes) // 2) * len(templates), flows())


def sessions(pattern: Pattern) -> Expansion:
    """AntNet, section 6.2. The load multiplies the arrivals of Poisson sessions, and the rate of the others."""
    fields, rng, nodes = pattern.fields, pattern.rng, pattern.nodes()
    timing = pattern.read("arrivals")
    placement = "hot-spot" if timing == "temporary" else "uniform"
    if "placement" in fields:
        placement = pattern.read("placement")
    _check_session_keys(pattern, timing, placement)

    template = pattern.udp_template(shape="exponential", size_bytes=512)
    if "packet_gap" in fields:
        template = replace(template, rate_bps=8 * template.size_bytes / pattern.read("packet_gap"))
    weights = dict.fromkeys(nodes, 1.0)
    if placement == "random":
        drawn = [rng.uniform(0.5, 1.5) for _ in nodes]
        total = sum(drawn)
        weights = {node: weight * len(nodes) / total for node, weight in zip(nodes, drawn, strict=True)}
    elif placement == "hot-spot":
        count = (
            fields["hot_spots"].whole(1, len(nodes))
            if "hot_spots" in fields
            else min(pattern.read("hot_spots"), len(nodes))
        )
        weights = dict.fromkeys(rng.sample(nodes, count), 1.0)

    def flows() -> Iterator[Flow]:
        for source, weight in weights.items():
            others = [node for node in nodes if node != source]
            if timing == "poisson":
                yield from _poisson_sessions(pattern, replace(template, source=source), others, weight)
            else:
                rate_bps = template.rate_bps * weight * pattern.load
                for target in others * pattern.read("count"):
                    yield replace(template, source=source, target=target, rate_bps=rate_bps)

    if timing == "poisson":
        per_s = sum(weights.values()) * pattern.load / pattern.read("session_gap")
        return Expansion(per_s * (template.stop_s - _first_arrival_s(pattern, template)), flows(), is_mean=True)
    return Expansion(len(weights) * (len(nodes) - 1) * pattern.read("count"), flows())


def _check_session_keys(pattern: Pattern, timing: str, placement: str) -> None:
    fields = pattern.fields
    pattern.only_one_of("rate", "packet_gap")
    if not fields.keys() & {"rate", "packet_gap"}:
        pattern.value.fail('sessions need a "packet_gap" or a "rate"')
    for key in {"poisson": ["session_gap"], "temporary": ["start", "stop"]}.get(timing, ()):
        if key not in fields:
            pattern.value.fail(f'{timing} sessions need the key "{key}"')
    for key in ("count",) if timing == "poisson" else ("session_gap", "session_packets", "begin"):
        if key in fields:
            fields[key].fail(f"this has no meaning for {timing} sessions")
    if "hot_spots" in fields and placement != "hot-spot":
        fields["hot_spots"].fail('this needs "placement": "hot-spot"')


def _mean_session_s(pattern: Pattern, template: Flow) -> float:
    mean_packets: float = pattern.read("session_packets")
    return mean_packets * 8 * template.size_bytes / template.mean_rate_bps


def _first_arrival_s(pattern: Pattern, template: Flow) -> float:
    """The time from which Poisson sessions arrive. Those that arrive before the pattern's start open at its start.

    In the steady state, as many are open as arrive in one mean length, and what is left of each is a whole length.
    """
    return template.start_s - (_mean_session_s(pattern, template) if pattern.read("begin") == "steady" else 0.0)


def _poisson_sessions(pattern: Pattern, template: Flow, targets: list[str], weight: float) -> Iterator[Flow]:
    rng = random.Random(pattern.rng.random())  # so that more load only adds sessions
    if template.production_window:  # a session has a number of packets to send, however long they take
        template = replace(template, makes_up_until_s=template.stop_s)
    per_s = weight * pattern.load / pattern.read("session_gap")
    mean_s, arrival_s = _mean_session_s(pattern, template), _first_arrival_s(pattern, template)
    while (arrival_s := arrival_s + rng.expovariate(per_s)) < template.stop_s:
        start_s = max(arrival_s, template.start_s)
        stop_s = min(template.stop_s, start_s + rng.expovariate(1 / mean_s))
        yield replace(template, target=rng.choice(targets), start_s=start_s, stop_s=stop_s)


def random_targets(pattern: Pattern) -> Expansion:
    """Each node sends to one other."""
    nodes = pattern.nodes()
    drawn = ((source, pattern.rng.choice([node for node in nodes if node != source])) for source in nodes)
    return Expansion(len(nodes), _at_path_shares(pattern, drawn))


def random_pairs(pattern: Pattern) -> Expansion:
    """Self-adaptive routing, section 4: pairs are drawn until every node sends. A pair can be drawn more than once."""
    nodes = pattern.nodes()

    def drawn() -> Iterator[tuple[str, str]]:
        silent = set(nodes)
        while silent:
            source, target = pattern.rng.sample(nodes, 2)
            silent.discard(source)
            yield source, target

    mean_draws = sum(len(nodes) / silent for silent in range(1, len(nodes) + 1))  # the coupon collector's problem
    return Expansion(mean_draws, _at_path_shares(pattern, drawn()), is_mean=True)


def _at_path_shares(pattern: Pattern, drawn: Iterable[tuple[str, str]]) -> Iterator[Flow]:
    """Give each pair a flow at the pattern's rate, or else at a share of the narrowest link on its path."""
    import networkx

    pattern.only_one_of("rate", "share")
    template, share = pattern.udp_template(), pattern.read("share")
    graph = networkx.DiGraph()
    graph.add_nodes_from(pattern.nodes())
    for link in pattern.topology.links_for_flows():
        for end in (link.source, link.target):
            graph.add_edge(end, link.other(end), rate_bps=link.leaving(end).rate_bps or math.inf)

    def flows() -> Iterator[Flow]:
        for source, target in drawn:
            rate_bps = template.rate_bps
            if not rate_bps:
                path = networkx.single_source_shortest_path(graph, source).get(target, ())
                rate_bps = share * min(
                    (graph.edges[hop]["rate_bps"] for hop in itertools.pairwise(path)), default=math.inf
                )
            if rate_bps == math.inf:
                pattern.value.fail('some paths are unlimited or missing, so they have no share. Give a "rate".')
            yield replace(template, source=source, target=target, rate_bps=rate_bps * pattern.load)

    return flows()


def matrix(pattern: Pattern) -> Expansion:
    """The demands that it lists, or else the topology's."""
    if "demands" not in pattern.fields:
        if not pattern.topology.demands:
            pattern.value.fail('the key "demands" is missing, and the topology has none')
        own = [(d.source, d.target, d.rate_bps) for d in pattern.topology.demands if d.rate_bps]
        return Expansion(len(own), _scaled(pattern, own))
    demands = []
    for item in pattern.fields["demands"].items():
        fields = item.fields(("source", "target", "rate"), ("source", "target", "rate"))
        demands.append((*ends(item, fields, pattern.topology), fields["rate"].parse(units.parse_rate)))
    return Expansion(len(demands), _scaled(pattern, demands))


def gravity(pattern: Pattern) -> Expansion:
    """Each pair's demand is the product of two masses, drawn from an exponential (Roughan, 2005)."""
    if not pattern.fields.keys() & {"load", "rate"}:
        pattern.value.fail('the gravity model needs a "load" or a total "rate"')
    nodes = pattern.nodes()
    sends, receives = ({node: pattern.rng.expovariate(1) for node in nodes} for _ in range(2))
    demands = ((a, b, 1e6 * sends[a] * receives[b]) for a, b in itertools.permutations(nodes, 2))
    return Expansion(len(nodes) * (len(nodes) - 1), _scaled(pattern, demands))


def _scaled(pattern: Pattern, unscaled: Iterable[tuple[str, str, float]]) -> Iterator[Flow]:
    """To a total rate, or to a load: the share of the most that the best routing could carry without loss."""
    pattern.only_one_of("load", "rate")
    template, scale, demands = pattern.udp_template(), pattern.load, list(unscaled)
    if "load" in pattern.fields:
        from emu.topology import optimum

        load = pattern.read("load")
        mean = replace(template, rate_bps=1.0).mean_rate_bps
        fluid = [optimum.Demand(a, b, rate_bps * mean, template.size_bytes) for a, b, rate_bps in demands]
        arcs = optimum.arcs_of(pattern.topology.links_for_flows())
        too_large = optimum.count_variables(arcs, fluid) > pattern.most_variables
        peak = math.inf if too_large else optimum.least_peak_utilization(arcs, fluid)
        scale *= load / peak if peak else pattern.fields["load"].fail("these demands cross no link with a limited rate")
    elif template.rate_bps and demands:
        scale *= template.rate_bps / sum(rate_bps for _, _, rate_bps in demands)
    yield from (replace(template, source=a, target=b, rate_bps=rate_bps * scale) for a, b, rate_bps in demands)


def poisson_transfers(pattern: Pattern) -> Expansion:
    """pFabric, section 5.1: TCP transfers between random pairs, at a load or a total rate."""
    pattern.only_one_of("load", "rate")
    template, sizes = transfers.read(pattern.value, pattern.fields, pattern.duration_s)
    nodes = pattern.nodes()
    if "load" in pattern.fields:
        place = pattern.fields["load"]
        rate_bps = pattern.read("load") * transfers.capacity_bps(pattern.topology, nodes, pattern.most_variables, place)
    else:
        rate_bps = pattern.rate_scale * FLOW_KEYS["rate"].read(pattern.fields)
    per_s = pattern.load * rate_bps / 8 / transfers.mean_ip_bytes(template, sizes)
    flows = transfers.arrivals(template, nodes, sizes, per_s, pattern.duration_s, pattern.rng)
    return Expansion(per_s * (template.stop_s - template.start_s), flows, is_mean=True)


def ends(value: Value, fields: Mapping[str, Value], topology: Topology) -> tuple[str, str]:
    source, target = (flow_fields.node(fields[key], topology) for key in ("source", "target"))
    return (source, target) if source != target else value.fail("the source and the target are the same node")


_SESSION_KEYS: Final = (
    "arrivals",
    "placement",
    "session_gap",
    "packet_gap",
    "session_packets",
    "begin",
    "hot_spots",
    "count",
)
KINDS: Final[dict[str, tuple[Callable[[Pattern], Expansion], tuple[str, ...]]]] = {
    "pairs": (pairs, ("nodes", "phase")),
    "sessions": (sessions, ("nodes", *_SESSION_KEYS)),
    "random-targets": (random_targets, ("nodes", "share")),
    "random-pairs": (random_pairs, ("nodes", "share")),
    "matrix": (matrix, ("demands", "load")),
    "gravity": (gravity, ("nodes", "load")),
    "transfers": (poisson_transfers, ("nodes", "sizes", "load")),
}


def states_rates(value: Value) -> bool:
    """Whether a pattern gives rates itself. Otherwise they come from the topology, and are scaled with it."""
    return value.has("rate", "packet_gap", "demands") and not value.has("load")


def expand(
    value: Value,
    topology: Topology,
    duration_s: float,
    load: float,
    rng: random.Random,
    most_variables: float,
    rate_scale: float,
) -> Expansion:
    build, keys = KINDS[value.fields(["kind"], ["kind"], set())["kind"].one_of("pattern", KINDS)]
    fields = value.fields(("kind", *keys, *FLOW_KEYS))
    return build(Pattern(value, fields, topology, duration_s, load, rng, most_variables, rate_scale))
