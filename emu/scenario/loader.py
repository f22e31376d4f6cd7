"""Reads a scenario file, and turns it into a workload for a given seed."""

import itertools
import math
import os
import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final, TypeAlias, get_args

from msgspec.structs import replace

from emu.scenario import embedding, flow_fields, limits, patterns, programs, size_files
from emu.scenario.flow import KEYS as FLOW_KEYS
from emu.scenario.flow import Flow
from emu.scenario.workload import Event, RouterChange, Workload
from emu.support import shipped
from emu.support.document import Value
from emu.topology import TopologySource, adjust, formats, generators, native, units
from emu.topology.changes import change_from
from emu.topology.formats import hub, mininet, nodelink
from emu.topology.link_settings import SETTINGS
from emu.topology.model import RouterAction, Topology
from emu.topology.options import Options
from emu.topology.reading.opening import open_source
from emu.topology.reading.source import Source
from emu.topology.reading.traces import TraceFiles
from router.link_trace import Trace

FORMAT: Final = 1
MAX_STEPS: Final = 10_000
QUICK_VARIABLES: Final = 10_000
"""A linear program with at most this many variables is solved in about a second."""
TOPOLOGY_ALONE: Final = {"warmup": "2s", "duration": "10s"}
"""The scenario that a topology with demands stands for."""
KEYS: Final = (
    *("$schema", "format", "name", "description", "topology", "algorithm", "seed"),
    *("warmup", "duration", "interval", "rate_scale", "flows", "patterns", "events", "programs"),
)

ScenarioSource: TypeAlias = TopologySource


@dataclass(frozen=True)
class Scenario:
    """A scenario as it was read. `document` stands alone: a topology that the file only names is written into it."""

    document: dict[str, Any]
    origin: str
    name: str
    algorithm: str | None
    seed: int
    earlier_run: Mapping[str, Value]
    """The algorithm, engine, load, slowdown and forwarder, if this came from a result."""
    warnings: tuple[str, ...] = ()
    """What was guessed in reading it."""
    most_variables: float = math.inf
    """No larger linear program is solved to find the flows' rates. With a limit, it can be checked but not run."""

    def realise(self, seed: int, load: float = 1.0) -> Workload:
        """Make the workload for a seed. Everything that is wrong with a scenario shows here, before anything starts."""
        top = Value(self.document, self.origin, "scenario" if self.earlier_run else "").fields(KEYS)
        recipe = top["topology"]
        topology = generators.generate(recipe, seed) if generators.is_recipe(recipe) else native.read(recipe, self.name)
        duration_s = flow_fields.positive_time(top["duration"])
        warmup_s = top["warmup"].parse(units.parse_time) if "warmup" in top else 0.0
        interval_s = _interval_s(top, duration_s, len(topology.routers()))
        warnings = list(self.warnings)
        events = [
            _event(item, topology, duration_s, _rate_scale(top), warnings)
            for item in (top["events"].items() if "events" in top else ())
        ]
        own_programs = programs.read(top["programs"], topology, duration_s) if "programs" in top else ()
        if events:
            _check_links(topology, zip(events, top["events"].items(), strict=True))
        flows = tuple(_flows(top, topology, duration_s, seed, load, self.most_variables))  # last, as it can be slow
        return Workload(
            topology=replace(topology, warnings=tuple(warnings)),
            warmup_s=warmup_s,
            duration_s=duration_s,
            interval_s=interval_s,
            flows=flows,
            events=tuple(sorted(events, key=lambda event: event.at_s)),
            seed=seed,
            programs=own_programs,
        )


def is_scenario(document: object) -> bool:
    return formats.is_scenario(Value(document))


def load_scenario(
    source: "ScenarioSource | Source",
    chosen: Options | None = None,
    duration: object = None,
    most_variables: float = math.inf,
) -> Scenario:
    """Read a path, a shipped name, a dict in the file's format, a result to repeat, or a topology with demands."""
    chosen = chosen or Options()
    file = open_scenario(source, chosen)
    value, alone = file.document, formats.is_topology(file)
    earlier: dict[str, Value] = {}
    if alone:
        value = Value({"topology": file, **TOPOLOGY_ALONE}, value.origin)
    elif value.has("summary") and value.has("scenario"):
        earlier = value.fields(
            ("scenario", "algorithm", "seed", "engine", "load", "slowdown", "forwarder"), ignored=set()
        )
        value = earlier["scenario"]
    else:
        value = TraceFiles.beside(file).inlined(value)
    native.check_format(value.fields(["format"], ignored=set()), FORMAT)
    given = {} if duration is None else {"duration": Value(duration, "duration")}
    top = value.fields(KEYS, ["topology"] if given else ["topology", "duration"]) | given
    flow_fields.positive_time(top["duration"])
    name = top["name"].name() if "name" in top else file.name
    if earlier and nodelink.recognises(top["topology"]):
        top["topology"] = nodelink.only_our_keys(top["topology"])
    folder, has_traffic = file.path.parent if file.path else Path(), "flows" in top or "patterns" in top
    members, scale, warnings = embedding.embed(top["topology"], name, folder, chosen, has_traffic, most_variables)
    if alone and "patterns" not in members:
        value.fail(
            "this is a topology without demands. Give --demands, or name it in a scenario:"
            ' {"topology": "...", "duration": "10s", "flows": [...]}'
        )
    document = {key: member.raw for key, member in top.items() if key != "$schema"} | {"name": name} | members
    document |= size_files.embed(value, folder, file.warnings)
    if scale != 1 and (has_traffic or "events" in top):
        document["rate_scale"] = units.tidy(scale * _rate_scale(top))
    algorithm = native.read_algorithm(top["algorithm"]) if "algorithm" in top else None
    seed = (top | earlier).get("seed", Value(1)).seed()
    warnings = tuple(dict.fromkeys((*file.warnings, *warnings)))
    return Scenario(document, value.origin, name, algorithm, seed, earlier, warnings, most_variables)


def open_scenario(source: "ScenarioSource | Source", chosen: Options) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, Topology):
        return Source(Value(native.write(source)), source.name, chosen)
    if isinstance(source, Mapping) or mininet.recognises(Value(source)):
        return Source(Value(source), "scenario", chosen)
    if hub.is_name(source):
        return hub.open_network(os.fspath(source), chosen)
    return open_source(shipped.locate(source, shipped.SCENARIOS, "scenario"), chosen)


def _rate_scale(top: Mapping[str, Value]) -> float:
    return top["rate_scale"].number(1e-12, 1e12) if "rate_scale" in top else 1.0


def _flows(
    top: Mapping[str, Value], topology: Topology, duration_s: float, seed: int, load: float, most_variables: float
) -> Iterator[Flow]:
    scale, count, is_mean = _rate_scale(top), 0.0, False
    listed = list(top["flows"].items()) if "flows" in top else []
    if listed:
        limits.check_flows(len(listed), top["flows"])
    for item in listed:
        fields = item.fields(("source", "target", *FLOW_KEYS), ("source", "target"))
        source, target = patterns.ends(item, fields, topology)
        for template in patterns.rated_templates(item, fields, duration_s, load * scale):
            limits.check_flows(count := count + 1, item)
            limits.check_rate(flow := replace(template, source=source, target=target), item)
            yield flow

    made, expansions = count, []
    for index, item in enumerate(top["patterns"].items() if "patterns" in top else ()):
        rng = random.Random(f"{seed}/pattern/{index}")
        expansion = patterns.expand(item, topology, duration_s, load, rng, most_variables, scale)
        count, is_mean = count + expansion.number, is_mean or expansion.is_mean
        limits.check_flows(count, item, is_mean)
        expansions.append((item, expansion))
    for item, expansion in expansions:
        factor = scale if patterns.states_rates(item) else 1
        for unscaled in expansion.flows:
            limits.check_flows(made := made + 1, item)
            limits.check_rate(flow := replace(unscaled, rate_bps=unscaled.rate_bps * factor), item)
            yield flow


def _event(value: Value, topology: Topology, duration_s: float, scale: float, warnings: list[str]) -> Event:
    if value.has("node"):
        fields = value.fields(("at", "node", "state"), ("at", "state"))
        name = fields["node"].name()
        router = fields["node"].parse(lambda _: topology.require_router(name))
        action: RouterAction = fields["state"].one_of("router state", get_args(RouterAction))
        return Event(flow_fields.time_within(fields["at"], duration_s), RouterChange(router, action))
    fields = value.fields(("at", "link", "node", "state", "one_way", "index", *SETTINGS), ("at", "link"))
    ends = [flow_fields.node(end, topology) for end in fields["link"].items()]
    if len(ends) != 2:
        fields["link"].fail('expected two nodes, as in ["a", "d"]')
    change = change_from(ends[0], ends[1], value, fields)
    if isinstance(rate_bps := dict(change.settings).get("rate_bps"), float):
        allowed_bps = adjust.within_range(rate_bps * scale)
        if allowed_bps and not math.isclose(allowed_bps, rate_bps * scale):
            cause = f"after scaling, its rate is out of a link's range, and becomes {units.format_rate(allowed_bps)}"
            warnings.append(value.locate(cause))
        settings = dict(change.settings) | {"rate_bps": allowed_bps}
        change = replace(change, settings=tuple(settings.items()))
    if isinstance(trace := dict(change.settings).get("trace"), Trace):
        settings = dict(change.settings) | {"trace": value.parse(lambda _: adjust.scaled_trace(trace, scale))}
        change = replace(change, settings=tuple(settings.items()))
    fields["link"].parse(lambda _: topology.select(change))
    return Event(flow_fields.time_within(fields["at"], duration_s), change)


def _check_links(topology: Topology, events: Iterable[tuple[Event, Value]]) -> None:
    """Refuse an event that leaves a link with settings that are impossible together."""
    links = list(topology.links)
    for event, place in sorted(events, key=lambda pair: pair[0].at_s):
        if isinstance(event.change, RouterChange) or not event.change.settings:
            continue
        for index in topology.select(event.change):
            links[index] = event.change.applied_to(links[index])
            links[index].check(place)


def _interval_s(top: Mapping[str, Value], duration_s: float, routers: int) -> float:
    """About a hundred steps, and fewer in a large network, where each reading costs the real engine more."""
    if "interval" in top:
        interval_s = flow_fields.positive_time(top["interval"])
        if duration_s / interval_s > MAX_STEPS:
            top["interval"].fail(f"this makes more than {MAX_STEPS} steps")
        return interval_s
    least_s = max(duration_s / 120, routers / 50)
    return next(
        step * 10.0**power for power in itertools.count(-1) for step in (1, 2, 5) if step * 10.0**power >= least_s
    )
