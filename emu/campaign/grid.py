"""Builds a sweep's grid: scenarios on topologies, and algorithms with every combination of their parameters."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from emu.errors import InputError
from emu.experiment.runner import require_count
from emu.results.reading import is_result, load_scenario_or_result
from emu.scenario import size_files
from emu.scenario.loader import Scenario, is_scenario
from emu.support import shipped
from emu.support.document import Value
from emu.topology.options import Options
from emu.topology.reading.opening import open_source
from emu.topology.reading.source import Source
from emu.topology.reading.traces import TraceFiles
from router.algorithms import registry
from router.errors import printable, quote, suggest


class Setup(NamedTuple):
    """One scenario on one topology. No two setups of a sweep have the same name and topology."""

    name: str
    topology: str | None
    """The value of --topology, or None if the scenario keeps its own topology."""
    scenario: Scenario


class Axis(NamedTuple):
    """One --param option: a parameter, and the values that the sweep gives it."""

    algorithm: str
    """The algorithm to vary. If it is empty, every algorithm that has the parameter is varied."""
    key: str
    values: list[str]


def setups(sources: Sequence[str], topologies: Sequence[str], chosen: Options, duration: str | None) -> list[Setup]:
    loaded = {
        (source, topology): load_scenario_or_result(
            source if topology is None else _with_topology(source, topology, chosen), chosen, duration
        )
        for source in dict.fromkeys(sources)
        for topology in dict.fromkeys(topologies) or [None]
    }
    uses = Counter({source: scenario.name for (source, _), scenario in loaded.items()}.values())
    ambiguous = max(uses.values()) > 1
    return [Setup(source if ambiguous else s.name, topology, s) for (source, topology), s in loaded.items()]


def _with_topology(source: str, topology: str, chosen: Options) -> Source:
    """The scenario with another topology. It gets no path, so the topology is looked for in the working folder."""
    file = open_source(path := shipped.locate(source, shipped.SCENARIOS, "scenario"), chosen)
    document = file.document.raw
    if not (isinstance(document, dict) and is_scenario(document)) or is_result(file.document):
        raise InputError(
            f"{printable(source)}: --topology needs a scenario file."
            " To run topologies with their own demands, name them all in its place."
        )
    document |= size_files.embed(file.document, path.parent, file.warnings)
    origin = f"{file.document.origin} on {printable(topology)}"
    replaced = TraceFiles.beside(file).inlined(Value(document | {"topology": topology}, origin))
    return Source(replaced, file.name, chosen, warnings=file.warnings)


def read_axis(text: str) -> Axis:
    """Parse the text of a --param option: [ALGORITHM:]KEY=VALUE,VALUE,..."""
    left, _, right = text.partition("=")
    algorithm, _, key = (part.strip() for part in left.rpartition(":"))
    values = [value.strip() for value in right.split(",")]
    if not key or not all(values) or "=" in right:
        raise InputError(
            f"--param: cannot read {quote(text)}. Give one parameter each time, like --param delta=0.1,0.2"
        )
    return Axis(algorithm, key, values)


def explicit_parameters(algorithm: str) -> dict[str, str]:
    """The parameters that a validated NAME:KEY=VALUE,... sets, by key."""
    settings = filter(None, registry.split_name(algorithm)[1].split(","))
    return {key: value for key, _, value in (setting.partition("=") for setting in settings)}


def variants(algorithms: Sequence[str], axes: Sequence[Axis], runs_each: int = 1) -> list[str]:
    """Each algorithm with every combination of the axes' values, as NAME:KEY=VALUE,...

    An algorithm is not varied in a parameter that it lacks, or that --algorithm has already set. The grid is
    refused before it is built if it would be too large, with `runs_each` runs of each variant.
    """
    found: dict[tuple[str, str], str] = {}
    known: dict[str, list[str]] = {}
    unused, varied = list(axes), {}
    for text in algorithms:
        name, _ = registry.split_name(text)
        known[name] = list(registry.parameters(registry.find(name, plugins=True)))
        fixed = {key.strip(): value for key, value in explicit_parameters(text).items()}
        mine = [a for a in axes if a.algorithm in ("", name) and a.key in known[name] and a.key not in fixed]
        unused = [axis for axis in unused if axis not in mine]
        varied[text] = mine
    for axis in unused:
        raise InputError(f"--param: {_why_unused(axis, known)}")
    require_count(runs_each * sum(math.prod(len(axis.values) for axis in mine) for mine in varied.values()))
    for text, mine in varied.items():
        name, _ = registry.split_name(text)
        for values in itertools.product(*(axis.values for axis in mine)):
            settings = [registry.split_name(text)[1], *(f"{a.key}={v}" for a, v in zip(mine, values, strict=True))]
            spec = registry.parse(f"{name}:{','.join(settings)}", plugins=True)
            found.setdefault((name, repr(spec.params)), spec.text)
    return list(found.values())


def _why_unused(axis: Axis, known: dict[str, list[str]]) -> str:
    if axis.algorithm and axis.algorithm not in known:
        return f"{quote(axis.algorithm)} is not among the algorithms. {suggest(axis.algorithm, known)}"
    keys = dict.fromkeys(key for name in known if axis.algorithm in ("", name) for key in known[name])
    if axis.key in keys:
        return f"--algorithm already sets {axis.key}. Give it in one place."
    return (
        f"no parameter {quote(axis.key)} in {printable(axis.algorithm or ', '.join(known))}. {suggest(axis.key, keys)}"
    )
