"""Turns a network as its file gives it into one that a lab can run: trimmed, scaled and within range."""

import math
from collections.abc import Callable, Iterator
from typing import Final

from msgspec.structs import replace

from emu.errors import InputError
from emu.support.document import Value
from emu.topology import units
from emu.topology.link_settings import MAX_DELAY_S, Direction, TraceText
from emu.topology.model import Topology
from emu.topology.options import Options
from router import link_trace
from router.errors import quote
from router.link_trace import Trace

COMFORTABLE_BPS: Final = 10e6
"""What `auto` brings the fastest link down to."""
FILLABLE_BPS: Final = 500e6
"""The fastest link whose shaping has been measured."""

_APART: Final = "parts that cannot reach each other. --largest-component keeps only the largest."
_NOT_FORWARDED: Final = "parts. Hosts do not forward, so one part cannot reach another."


def _directions(topology: Topology) -> Iterator[Direction]:
    return (way for link in topology.links for way in (link.forward, link.reverse))


def _with_directions(topology: Topology, change: Callable[[Direction], Direction]) -> Topology:
    new = {way: change(way) for way in set(_directions(topology))}
    links = tuple(replace(link, forward=new[link.forward], reverse=new[link.reverse]) for link in topology.links)
    return replace(topology, links=links)


def _fastest_bps(topology: Topology) -> float:
    return max((way.rate_bps or 0 for way in _directions(topology)), default=0)


def factor(topology: Topology, options: Options) -> float:
    """The scale as a number. `auto` is a power of ten, so that the file's figures can still be recognised."""
    if options.scale != "auto":
        return options.scale or 1.0
    return 10.0 ** -math.ceil(math.log10(max(1, _fastest_bps(topology) / COMFORTABLE_BPS)))


def changed(topology: Topology, options: Options) -> Topology:
    """The topology with the options applied: first trimmed, then scaled, then with its settings overridden."""
    scale = factor(topology, options)
    if options.largest_component:
        kept = max(topology.components(), key=len)
        topology = replace(
            topology,
            nodes=tuple(node for node in topology.nodes if node.id in kept),
            links=tuple(link for link in topology.links if link.source in kept),
            demands=tuple(demand for demand in topology.demands if {demand.source, demand.target} <= kept),
        )
    if scale != 1:
        topology = _with_directions(topology, lambda way: _scaled(way, scale))
        demands = tuple(replace(demand, rate_bps=units.tidy(demand.rate_bps * scale)) for demand in topology.demands)
        topology = replace(topology, demands=demands)
    return _with_directions(topology, lambda way: way.changed(options.settings)) if options.settings else topology


def _scaled(way: Direction, scale: float) -> Direction:
    trace = {"trace": scaled_trace(way.trace, scale)} if way.trace else {}
    return way.changed({"rate_bps": way.rate_bps and units.tidy(way.rate_bps * scale), **trace})


def scaled_trace(trace: Trace, scale: float) -> Trace:
    try:
        return TraceText.check(link_trace.scaled(trace, scale))
    except ValueError as error:
        raise InputError(f"{quote(trace.name)} cannot be scaled by {scale:g}: {error}") from None


def within_range(rate_bps: float | None) -> float | None:
    return None if rate_bps is None else min(max(rate_bps, units.MIN_RATE_BPS), units.MAX_RATE_BPS)


def finished(topology: Topology, place: Value) -> Topology:
    """The topology with all rates within range, and with warnings of what that changed and of cut-off parts."""
    if (longest_s := max((way.delay_s for way in _directions(topology)), default=0)) > MAX_DELAY_S:
        place.fail(f"a link's delay is {longest_s:g}s, and the most is 10s. Give --delay-unit or --delay.")
    if any(demand.rate_bps > units.MAX_ANY_RATE_BPS for demand in topology.demands):
        place.fail("a demand is out of range for a rate. Give a smaller --scale.")
    notes = []
    rates = [{link.forward.rate_bps, link.reverse.rate_bps} for link in topology.links]
    if slow := sum(any(bps is not None and bps < units.MIN_RATE_BPS for bps in both) for both in rates):
        notes.append(f"links slower than 1kbit are raised to that: {slow}. A larger --scale keeps their proportions.")
    if fast := sum(any(bps is not None and bps > units.MAX_RATE_BPS for bps in both) for both in rates):
        notes.append(f"links faster than 400Gbit are cut to that: {fast}. A smaller --scale keeps their proportions.")
    if slow or fast:
        topology = _with_directions(topology, lambda way: replace(way, rate_bps=within_range(way.rate_bps)))
    if jittery := sum(any(w.jitter_s > w.delay_s for w in (link.forward, link.reverse)) for link in topology.links):
        notes.append(f"links whose jitter is more than their delay get that much jitter: {jittery}")
        topology = _with_directions(topology, lambda way: replace(way, jitter_s=min(way.jitter_s, way.delay_s)))
    for link in topology.links:
        link.check(place)
    if (count := len(topology.components())) > 1:
        notes.append(f"the network is in {count} {_APART}")
    elif topology.further_links() and (count := len(topology.components(topology.links_for_flows()))) > 1:
        notes.append(f"only hosts join the routers' {count} {_NOT_FORWARDED}")
    earlier = (warning for warning in topology.warnings if not warning.endswith((_APART, _NOT_FORWARDED)))
    return replace(topology, warnings=(*earlier, *map(place.locate, notes)))


def speed_advice(topology: Topology, options: Options) -> list[str]:
    """A warning, if the links are too fast for a lab to congest."""
    if (fastest_bps := _fastest_bps(topology)) <= FILLABLE_BPS:
        return []
    scale = factor(topology, Options("auto")) * (options.scale if isinstance(options.scale, float) else 1)
    fastest, suggested = units.format_rate(fastest_bps), units.exact(units.tidy(scale), 0)
    return [
        f"links of {fastest} are more than a lab can fill. --scale {suggested} brings rates and demands down together,"
        " and --bandwidth sets every link."
    ]
