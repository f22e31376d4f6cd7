"""The command that runs a grid of experiments."""

from typing import Annotated

import typer

app = typer.Typer()

SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this dask.distributed scheduler.")
]
JobsOption = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Local simulations at once. The default is one a core.")
]
