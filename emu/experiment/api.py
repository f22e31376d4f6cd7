"""`emu.run`: an experiment from Python."""

from typing import Any

import msgspec

from emu.experiment import runner
from emu.experiment.scenario import ScenarioSource, load_scenario


def run(
    scenario: ScenarioSource,
    algorithm: str | None = None,
    *,
    engine: str | None = None,
    seed: int | None = None,
    load: float | None = None,
    slowdown: float | None = None,
    forwarder: str | None = None,
) -> dict[str, Any]:
    """Run a scenario as `emu run` does, and give the document that `--json` prints."""
    loaded = load_scenario(scenario)
    (planned,) = runner.plan_runs(
        loaded, [algorithm], [loaded.seed if seed is None else seed], [load], engine, slowdown, forwarder
    )
    result, failure = runner.execute(planned)
    if failure:
        raise failure
    document: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(result))
    return document
