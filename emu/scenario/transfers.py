"""Draws the flows of the `transfers` pattern, and works out how many of them make a load."""

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Final

from msgspec.structs import replace

from emu.scenario import flow_fields, sizes
from emu.scenario.flow import Flow
from emu.scenario.sizes import Distribution
from emu.support.document import Value
from emu.topology.model import Topology

MAX_LOAD_ROUTERS: Final = 450
"""A load is found from the demands of all pairs of routers, whose number grows with the square."""
PAIR_BPS: Final = 1e6
"""The demand of one pair of nodes in that calculation. Any rate gives the same answer."""
_QUANTILES: Final = 1000


def read(value: Value, fields: Mapping[str, Value], duration_s: float) -> tuple[Flow, Distribution]:
    """Read what a pattern's transfers have in common, and their sizes. The `stop` is that of their arrivals."""
    if "bytes" in fields:
        fields["bytes"].fail('this pattern takes "sizes" in its place')
    if "sizes" not in fields or not fields.keys() & {"load", "rate"}:
        value.fail('transfers need "sizes", and a "load" or a total "rate"')
    if "protocol" in fields and fields["protocol"].text().strip().lower() != "tcp":
        fields["protocol"].fail("this pattern is for TCP only")
    shared = {key: member for key, member in fields.items() if key != "rate"}
    (template,) = flow_fields.templates(shared | {"protocol": Value("tcp"), "bytes": Value(1)}, duration_s)
    return template, sizes.read(fields["sizes"])


def capacity_bps(topology: Topology, nodes: Sequence[str], most_variables: float, place: Value) -> float:
    """The most that the best routing could carry, if it is spread evenly over all pairs. This is a load of 1.

    Where only the hosts' own links limit it, as in a fat tree, it is the sum of their rates. It is 0 if finding it
    would take more than `most_variables`.
    """
    from emu.topology import optimum

    # A host has no choice of path, so its link is judged apart, and its demands are added to its router's.
    hosts = {node.id for node in topology.nodes if node.role == "host"}
    every_arc, chosen = optimum.arcs_of(topology.links_for_flows()), set(nodes)
    arcs = [arc for arc in every_arc if hosts.isdisjoint(arc[:2])]
    router_of = {arc.source: arc.target for arc in every_arc if arc.source in hosts}
    access_bps = min((a.rate_bps for a in every_arc if chosen & (hosts & {a.source, a.target})), default=math.inf)
    ends = Counter(router_of.get(name, name) for name in nodes)
    if len(ends) > MAX_LOAD_ROUTERS:
        place.fail(f'a load can be worked out for nodes at {MAX_LOAD_ROUTERS} routers, not {len(ends)}. Give a "rate".')
    demands = [optimum.Demand(a, b, PAIR_BPS * ends[a] * ends[b], 1) for a, b in itertools.permutations(ends, 2)]
    peak = PAIR_BPS * (len(nodes) - 1) / access_bps
    if optimum.even_split_utilization(arcs, demands) > peak:  # or else the slow search for the best routing is needless
        if optimum.count_variables(arcs, demands) > most_variables:
            return 0.0
        peak = max(peak, optimum.least_peak_utilization(arcs, demands))
    if not peak:
        place.fail('these transfers cross no link with a limited rate, so they have no load. Give a "rate".')
    return float(f"{PAIR_BPS * len(nodes) * (len(nodes) - 1) / peak:.6g}")  # without the solver's noise


def mean_ip_bytes(template: Flow, found: Distribution) -> float:
    """The mean size of a transfer with its headers. A last segment has a whole header, however little it carries."""
    share = template.size_bytes / template.segment_bytes
    drawn = (found.quantile_bytes((step + 0.5) / _QUANTILES) for step in range(_QUANTILES))
    return share * found.mean_bytes() + fmean(template.ip_bytes(size) - share * size for size in drawn)


def arrivals(
    template: Flow, nodes: Sequence[str], found: Distribution, per_s: float, duration_s: float, rng: random.Random
) -> Iterator[Flow]:
    """A Poisson process. At another load, a seed gives the same transfers in the same order, at another pace."""
    start_s = template.start_s
    while (start_s := start_s + (rng.expovariate(per_s) if per_s else math.inf)) < template.stop_s:
        source, target = rng.sample(nodes, 2)
        size = found.quantile_bytes(rng.random())
        yield replace(template, source=source, target=target, start_s=start_s, stop_s=duration_s, transfer_bytes=size)
