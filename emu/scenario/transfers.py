"""Draws the flows of the `transfers` pattern, and works out how many of them make a load."""

import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Final

from msgspec.structs import replace

from emu.scenario import flow_fields, sizes
from emu.scenario.flow import Flow
from emu.scenario.sizes import Distribution
from emu.support.document import Value
from emu.topology.model import Topology

MAX_LOAD_NODES: Final = 450
"""A load is found from the demands of all pairs of nodes, whose number grows with the square."""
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

    if len(nodes) > MAX_LOAD_NODES:
        place.fail(f'a load can be worked out for {MAX_LOAD_NODES} nodes, and there are {len(nodes)}. Give a "rate".')
    demands = [optimum.Demand(source, target, 1e6, 1) for source, target in itertools.permutations(nodes, 2)]
    arcs = optimum.arcs_of(topology.links)
    if optimum.count_variables(arcs, demands) > most_variables:
        return 0.0
    if not (peak := optimum.least_peak_utilization(arcs, demands)):
        place.fail('these transfers cross no link with a limited rate, so they have no load. Give a "rate".')
    return float(f"{1e6 * len(demands) / peak:.6g}")  # the solver's last digits must not change the arrivals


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
