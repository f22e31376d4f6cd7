"""Commands that take a topology out of the lab."""

import typer

app = typer.Typer()
