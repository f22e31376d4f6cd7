"""Commands that look at a running lab's packets."""

import typer

app = typer.Typer()
