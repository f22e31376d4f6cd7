"""The `emu` command. It is thin: parse, call, print. Commands import what they need when they run."""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from emu.cli import bench, deploying, experiments, files, inspecting, lifecycle, reproducing, running, serving, sweeping
from emu.errors import InputError, LabError

app = typer.Typer(
    help="A lab for routers that steer around congestion. Start with: sudo emu up kite",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (lifecycle, running, inspecting, serving, experiments, sweeping, reproducing, files, deploying, bench):
    app.add_typer(module.app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"antrouter {version('antrouter')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    if sys.platform == "linux":  # `ip` and `tc` are in sbin, which `su` and cron leave off the path
        os.environ["PATH"] = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    try:
        app(prog_name="emu")
    except (InputError, LabError, OSError) as error:
        print(f"emu: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
