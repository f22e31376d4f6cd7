"""The command that runs a paper's experiments."""

import typer

app = typer.Typer()
