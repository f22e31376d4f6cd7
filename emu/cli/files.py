"""Commands that need no lab, no root and no Linux."""

from typing import Annotated

import typer

from emu.cli import output
from emu.cli.output import JsonOption
from emu.topology import load_topology
from router.algorithms import registry

app = typer.Typer()


@app.command()
def check(
    file: Annotated[str, typer.Argument(help="A topology file, or a shipped one.")], as_json: JsonOption = False
) -> None:
    """Check a topology without starting it."""
    from emu.views import documents

    topology = load_topology(file)
    found = documents.check(topology)
    output.warn(topology.warnings)
    if as_json:
        output.emit(found)
    else:
        output.say(f"{topology.name}: " + ", ".join(f"{key} {found[key]}" for key in ("nodes", "links", "components")))


@app.command()
def algorithms(
    name: Annotated[str | None, typer.Argument(help="Show this one's parameters.")] = None, as_json: JsonOption = False
) -> None:
    """List the algorithms, with their parameters."""
    chosen = registry.ALGORITHMS if name is None else {name: registry.find(name)}
    if as_json:
        described = [
            {"name": key, "summary": registry.summary(a), "parameters": list(registry.parameters(a).values())}
            for key, a in chosen.items()
        ]
        output.emit({"algorithms": described})
        return
    from emu.views import tables

    if name is None:
        output.show(tables.algorithms(), "", "`emu algorithms NAME` explains the parameters.")
    else:
        output.show(*tables.parameters(name))
