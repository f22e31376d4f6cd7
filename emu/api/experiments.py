"""`emu.run`: an experiment from Python."""

from typing import Any, Unpack

import msgspec

from emu.experiment import machine_lock, runner
from emu.results.reading import load_scenario_or_result
from emu.scenario.loader import ScenarioSource
from emu.support.progress import silent
from emu.topology.options import TopologyOptions, from_arguments


def run(
    scenario: ScenarioSource,
    algorithm: str | None = None,
    *,
    engine: str | None = None,
    seed: int | None = None,
    load: float | None = None,
    slowdown: float | str | None = None,
    forwarder: str | None = None,
    duration: float | str | None = None,
    allow_programs: bool = False,
    **options: Unpack[TopologyOptions],
) -> dict[str, Any]:
    """Run a scenario as `emu run` does, and give the document that `--json` prints. `load_topology`'s options work."""
    loaded = load_scenario_or_result(scenario, from_arguments(options), duration)
    seeds = [loaded.seed if seed is None else seed]
    (planned,) = runner.plan_runs(
        loaded, [algorithm], seeds, [load], engine, slowdown, forwarder, allow_programs=allow_programs is True
    )
    result, failure = machine_lock.execute(planned, silent, lambda: False)
    if failure:
        raise failure
    document: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(result))
    return document
