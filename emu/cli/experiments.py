"""Commands that run experiments and report on them."""

import itertools
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emu import signals
from emu.cli import output
from emu.cli.output import ForwarderOption, JsonOption
from emu.cli.topology_options import complete_algorithm, complete_scenario, takes_topology
from emu.errors import InputError, Interrupted
from emu.topology import adjust
from emu.topology.options import Options
from emu.topology.plan import slug
from router.algorithms import registry
from router.errors import quote

if TYPE_CHECKING:
    from emu.experiment.result import Result
    from emu.experiment.workload import Workload

app = typer.Typer()

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        help="A scenario file, a shipped one such as kite, a result.json, or a topology with demands.",
        autocompletion=complete_scenario,
    ),
]
DurationOption = Annotated[str | None, typer.Option(metavar="TIME", help="In place of the scenario's.")]
EngineOption = Annotated[str | None, typer.Option(metavar="real|sim", help="The default is real, which needs root.")]
SlowdownOption = Annotated[float | None, typer.Option(metavar="K", help="Run the real engine K times slower.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier files in the folder.")]


@app.command()
@takes_topology
def run(
    scenario: ScenarioArgument,
    chosen: Options,
    algorithm: Annotated[
        str | None, typer.Option(metavar="NAME[:KEY=VALUE,...]", autocompletion=complete_algorithm)
    ] = None,
    engine: EngineOption = None,
    seed: Annotated[int | None, typer.Option(help="The default is the scenario's, or 1.")] = None,
    load: Annotated[float | None, typer.Option(help="Multiplies the UDP traffic.")] = None,
    duration: DurationOption = None,
    slowdown: SlowdownOption = None,
    forwarder: ForwarderOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep result.json and CSV files here.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run one experiment."""
    from emu.experiment import runner, store
    from emu.experiment.scenario import load_scenario
    from emu.views import results

    loaded = load_scenario(scenario, chosen, duration)
    (planned,) = runner.plan_runs(
        loaded, [algorithm], [loaded.seed if seed is None else seed], [load], engine, slowdown, forwarder
    )
    _warn(planned.workload, chosen)
    if out:
        store.claim(out, store.RUN_FILES, force)
    with signals.noted() as cancelled:
        with output.progress() as progress:
            result, failure = runner.execute(planned, progress, cancelled)
        try:
            if out:
                store.save(result, out)
        finally:  # a full disk must not cost the result, nor a closed terminal the files
            if as_json:
                output.emit(result)
            else:
                output.show(*results.run_summary(result))
    output.warn(filter(None, [*result.fidelity.reasons, result.fidelity.advice, *([] if failure else result.notes)]))
    if result.partial:
        raise failure or Interrupted(f"interrupted after {result.duration_s:.3g} s. The result is marked as partial.")


@app.command()
@takes_topology
def compare(
    scenario: ScenarioArgument,
    chosen: Options,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A",
            help="Once for each. The default is shortest, ecmp and trailblazer.",
            autocompletion=complete_algorithm,
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="Runs of each algorithm.")] = 3,
    seed: Annotated[int | None, typer.Option(help="The first seed.")] = None,
    load: Annotated[
        list[str] | None, typer.Option(metavar="X,Y,...", help="Sweep these multiples of the UDP traffic.")
    ] = None,
    duration: DurationOption = None,
    engine: EngineOption = None,
    slowdown: SlowdownOption = None,
    forwarder: ForwarderOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The default is a new folder under results/.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run several algorithms on the same packets, and write a report."""
    from emu.experiment import batch, runner, store
    from emu.experiment.scenario import load_scenario

    loaded = load_scenario(scenario, chosen, duration)
    names = list(
        dict.fromkeys(
            registry.parse(text, plugins=True).text for text in algorithm or ["shortest", "ecmp", "trailblazer"]
        )
    )
    first = loaded.seed if seed is None else seed
    runs = runner.plan_runs(
        loaded, [*names], list(range(first, first + seeds)), _loads(load), engine, slowdown, forwarder
    )
    _warn(runs[0].workload, chosen)
    folder = out or _new_folder(loaded.name)
    store.claim(folder, ("runs", *store.REPORT_FILES), force)
    if runs[0].engine == "real":
        seconds = sum((r.workload.warmup_s + r.workload.duration_s) * r.slowdown + 3 for r in runs)
        output.say(f"{len(runs)} real runs, one at a time: about {seconds / 60:.1f} minutes.", True)

    finished: dict[int, Result] = {}
    with signals.noted() as cancelled, output.progress() as progress:
        for index, (result, failure) in batch.run_all(runs, progress, cancelled):
            if not finished:
                store.remove_runs(folder / "runs")
            name = f"{names.index(result.algorithm) + 1:02}-{slug(result.algorithm, 60)}"
            store.save(result, folder / "runs" / f"{name}_load-{result.load:g}_seed-{result.seed}")
            finished[index] = result
            if failure:
                raise failure
    if finished:
        _report([finished[index] for index in sorted(finished)], folder, as_json)
    if cancelled():
        raise Interrupted(f"interrupted, with {len(finished)} of {len(runs)} runs kept")


@app.command()
def report(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="A folder with results, at any depth.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The default is beside the results.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Print the table, and write the HTML report and the figures."""
    from emu.experiment import store

    found = store.load_all(results)
    folder = out or (results if results.is_dir() else results.parent)
    store.claim(folder, (), force=True)
    if earlier := [name for name in store.REPORT_FILES if (folder / name).exists()]:
        output.warn([f"replacing {', '.join(earlier)} in {folder}"])
    _report(found, folder, as_json)


def _warn(workload: "Workload", chosen: Options) -> None:
    output.warn(workload.topology.warnings)
    if sum(flow.rate_bps for flow in workload.flows) > adjust.FILLABLE_BPS:
        output.warn(adjust.speed_advice(workload.topology, chosen))


def _report(found: list["Result"], folder: Path, as_json: bool) -> None:
    from emu.experiment.comparison import Comparison
    from emu.views import results
    from emu.views.report.page import write_report

    comparison = Comparison(found)
    if not as_json:
        output.show(*results.comparison_tables(comparison, output.width()))
    output.warn(comparison.warnings)
    with output.interruptible(), output.progress() as progress:
        page = write_report(comparison, folder, progress)
    output.say(f"Report: {page}", as_json)
    if as_json:
        output.emit(comparison.document() | {"report": str(page)})


def _loads(options: list[str] | None) -> list[float | None]:
    loads: list[float | None] = []
    for word in (word for option in options or () for word in option.split(",")):
        try:
            loads.append(float(word))
        except ValueError:
            raise InputError(f"--load: {quote(word)} is not a number. Write it like --load 0.5,1,1.5") from None
    return list(dict.fromkeys(loads)) or [None]


def _new_folder(name: str) -> Path:
    stem = f"{slug(name, 40) or 'scenario'}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path("results", stem + f"-{count}" * (count > 1)) for count in itertools.count(1))
    return next(path for path in candidates if not path.exists())
