"""The command that runs a grid of experiments."""

import typer

app = typer.Typer()
