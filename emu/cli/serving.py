"""Commands that serve a lab or a saved run over HTTP."""

import typer

app = typer.Typer()
