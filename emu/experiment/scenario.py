"""The scenario file."""

import itertools
import os
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final, TypeAlias, get_args

from msgspec.structs import replace

from emu import shipped
from emu.document import Value
from emu.errors import InputError
from emu.experiment import flow_fields, patterns
from emu.experiment.workload import Event, Flow, RouterChange, Workload
from emu.topology import generators, load_topology, native, units
from emu.topology.changes import change_from
from emu.topology.model import RouterAction, Topology
from router import textfile

FORMAT: Final = 1
MAX_FLOWS: Final = 200_000
MAX_STEPS: Final = 10_000
_KEYS: Final = (
    *("format", "name", "description", "topology", "algorithm", "seed"),
    *("warmup", "duration", "interval", "flows", "patterns", "events"),
)

ScenarioSource: TypeAlias = "Mapping[str, Any] | str | os.PathLike[str]"


@dataclass(frozen=True)
class Scenario:
    """`document` stands alone: a topology that the file only names has been written into it."""

    document: dict[str, Any]
    origin: str
    name: str
    algorithm: str | None
    seed: int
    earlier_run: Mapping[str, Value]
    """The algorithm, engine, load, slowdown and forwarder, if this came from a result."""

    def realise(self, seed: int, load: float = 1.0) -> Workload:
        """Everything that is wrong with a scenario shows here, before anything starts."""
        top = Value(self.document, self.origin).fields(_KEYS)
        recipe = top["topology"]
        topology = generators.generate(recipe, seed) if generators.is_recipe(recipe) else native.read(recipe, self.name)
        duration_s = flow_fields.positive_time(top["duration"])
        flows = tuple(itertools.islice(_flows(top, topology, duration_s, seed, load), MAX_FLOWS + 1))
        if len(flows) > MAX_FLOWS:
            top.get("patterns", recipe).fail(f"the scenario has more than {MAX_FLOWS} flows")
        events = [_event(item, topology, duration_s) for item in (top["events"].items() if "events" in top else ())]
        return Workload(
            topology=topology,
            warmup_s=top["warmup"].parse(units.parse_time) if "warmup" in top else 0.0,
            duration_s=duration_s,
            interval_s=_interval_s(top, duration_s, len(topology.routers())),
            flows=flows,
            events=tuple(sorted(events, key=lambda event: event.at_s)),
            seed=seed,
        )


def is_scenario(document: object) -> bool:
    return isinstance(document, Mapping) and bool(document.keys() & {"topology", "duration", "scenario"})


def load_scenario(source: ScenarioSource) -> Scenario:
    """Read a path, the name of a shipped scenario, a dict in the file's format, or a result to repeat."""
    if isinstance(source, Mapping):
        value, folder, name = Value(source), Path(), "scenario"
    else:
        path = shipped.locate(source, shipped.SCENARIOS, "scenario")
        value, folder, name = Value(textfile.read_json(path), str(path)), path.parent, shipped.stem(path)
    earlier: dict[str, Value] = {}
    if isinstance(value.raw, Mapping) and {"summary", "scenario"} <= value.raw.keys():
        earlier = value.fields(
            ("scenario", "algorithm", "seed", "engine", "load", "slowdown", "forwarder"), ignored=set()
        )
        value = earlier["scenario"]
    if isinstance(value.raw, Mapping) and "links" in value.raw and not is_scenario(value.raw):
        value.fail('this is a topology. A scenario names one: {"topology": "...", "duration": "10s", "flows": [...]}')
    native.check_format(value.fields(["format"], ignored=set()), FORMAT)
    top = value.fields(_KEYS, ("topology", "duration"))
    name = top["name"].name() if "name" in top else name
    document = {key: member.raw for key, member in top.items()} | {"name": name}
    if isinstance(top["topology"].raw, str):
        try:
            found = shipped.locate(top["topology"].text(), shipped.TOPOLOGIES, "topology", folder)
        except InputError as error:
            top["topology"].fail(str(error))
        document["topology"] = native.write(load_topology(found))
    chosen = top | earlier
    algorithm = native.read_algorithm(top["algorithm"]) if "algorithm" in top else None
    return Scenario(document, value.origin, name, algorithm, chosen["seed"].seed() if "seed" in chosen else 1, earlier)


def _flows(top: Mapping[str, Value], topology: Topology, duration_s: float, seed: int, load: float) -> Iterator[Flow]:
    for item in top["flows"].items() if "flows" in top else ():
        fields = item.fields(("source", "target", *flow_fields.KEYS), ("source", "target"))
        source, target = patterns.ends(item, fields, topology)
        for template in patterns.rated_templates(item, fields, duration_s, load):
            yield replace(template, source=source, target=target)
    for index, item in enumerate(top["patterns"].items() if "patterns" in top else ()):
        yield from patterns.expand(item, topology, duration_s, load, random.Random(f"{seed}/pattern/{index}"))


def _event(value: Value, topology: Topology, duration_s: float) -> Event:
    if isinstance(value.raw, Mapping) and "node" in value.raw:
        fields = value.fields(("at", "node", "state"), ("at", "state"))
        name = fields["node"].name()
        router = fields["node"].parse(lambda _: topology.require_router(name))
        action: RouterAction = fields["state"].one_of("router state", get_args(RouterAction))
        return Event(flow_fields.time_within(fields["at"], duration_s), RouterChange(router, action))
    fields = value.fields(("at", "link", "node", "state", "one_way", "index", *native.SETTINGS), ("at", "link"))
    ends = [flow_fields.node(end, topology) for end in fields["link"].items()]
    if len(ends) != 2:
        fields["link"].fail('expected two nodes, as in ["a", "d"]')
    change = change_from(ends[0], ends[1], value, fields)
    fields["link"].parse(lambda _: topology.select(change))
    return Event(flow_fields.time_within(fields["at"], duration_s), change)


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
