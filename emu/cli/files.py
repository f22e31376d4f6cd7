"""Commands that need no lab, no root and no Linux."""

from pathlib import Path
from typing import Annotated

import typer

from emu import shipped
from emu.cli import output
from emu.cli.output import JsonOption
from emu.document import Value
from emu.topology import generators, load_topology, native
from router import textfile
from router.algorithms import registry

app = typer.Typer()


@app.command()
def check(
    file: Annotated[str, typer.Argument(help="A topology or scenario file, or a shipped one.")],
    as_json: JsonOption = False,
) -> None:
    """Check a topology or a scenario without starting it."""
    from emu.experiment.scenario import is_scenario, load_scenario
    from emu.views import documents

    path = shipped.locate(file, shipped.SCENARIOS, "topology or scenario", preferred=shipped.TOPOLOGIES)
    if is_scenario(textfile.read_json(path)):
        scenario = load_scenario(path)
        workload = scenario.realise(scenario.seed)
        name, topology, counts = (
            scenario.name,
            workload.topology,
            {"flows": len(workload.flows), "events": len(workload.events)},
        )
    else:
        topology = load_topology(path)
        name, counts = topology.name, {}
    found = documents.check(topology) | counts
    output.warn(topology.warnings)
    if as_json:
        output.emit(found)
    else:
        output.say(f"{name}: " + ", ".join(f"{key} {found[key]}" for key in ("nodes", "links", "components", *counts)))


@app.command()
def generate(
    kind: Annotated[str, typer.Argument(help=" | ".join(generators.KINDS))],
    nodes: Annotated[int | None, typer.Option(help="For waxman, barabasi-albert and ring.")] = None,
    m: Annotated[int | None, typer.Option("--m", "-m", help="Links that each new node makes.")] = None,
    alpha: Annotated[float | None, typer.Option(help="For waxman.")] = None,
    beta: Annotated[float | None, typer.Option(help="For waxman: larger gives longer links.")] = None,
    rows: Annotated[int | None, typer.Option(help="For grid.")] = None,
    columns: Annotated[int | None, typer.Option(help="For grid.")] = None,
    k: Annotated[int | None, typer.Option("--k", "-k", help="A fat tree's pods.")] = None,
    hosts: Annotated[int | None, typer.Option(help="On each edge router of a fat tree. The default is k/2.")] = None,
    bandwidth: Annotated[str | None, typer.Option(help="Of every link, as are the next three.")] = None,
    delay: str | None = None,
    queue: str | None = None,
    loss: str | None = None,
    seed: int = 1,
    out: Annotated[Path | None, typer.Option("--out", "--output", "-o", help="The default is stdout.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Make a topology from a seed."""
    from emu.experiment import store

    shape = {
        "nodes": nodes,
        "m": m,
        "alpha": alpha,
        "beta": beta,
        "rows": rows,
        "columns": columns,
        "k": k,
        "hosts": hosts,
    }
    links = {"bandwidth": bandwidth, "delay": delay, "queue": queue, "loss": loss}
    recipe = {key: value for key, value in (shape | links).items() if value is not None}
    document = native.write(generators.generate(Value(recipe | {"generate": kind, "seed": seed}), seed))
    if out is not None:
        store.claim(out.parent, [out.name], force)
        store.write(out, native.dumps(document).encode())
    if out is None or as_json:
        print(native.dumps(document), end="")


@app.command()
def algorithms(
    name: Annotated[str | None, typer.Argument(help="Show this one's parameters.")] = None, as_json: JsonOption = False
) -> None:
    """List the algorithms, with their parameters."""
    chosen = {key: registry.find(key, plugins=True) for key in (registry.available() if name is None else [name])}
    if as_json:
        described = [
            {"name": key, "summary": registry.summary(a), "parameters": list(registry.parameters(a).values())}
            for key, a in chosen.items()
        ]
        output.emit({"algorithms": described})
        return
    from emu.views import tables

    if name is None:
        output.show(tables.algorithms(chosen), "", "`emu algorithms NAME` explains the parameters.")
    else:
        output.show(*tables.parameters(name, chosen[name]))
