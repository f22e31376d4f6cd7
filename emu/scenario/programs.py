"""Reads a scenario's `programs`, and refuses to run them without the user's permission."""

import shlex
from collections.abc import Sequence
from typing import Final

import msgspec

from emu.errors import InputError
from emu.scenario import flow_fields
from emu.support.document import Value
from emu.topology.model import Topology
from router.errors import printable, quote

MAX_PROGRAMS: Final = 200


class Program(msgspec.Struct, frozen=True):
    """A program that a run starts in a node. `run` has its name and its arguments."""

    node: str
    run: tuple[str, ...]
    start_s: float = 0.0
    root: bool = False

    def describe(self) -> str:
        """One line, with nothing left out: the user decides by it whether to allow the program."""
        return printable(f"at {self.start_s:g} s in {quote(self.node)}{' as root' * self.root}: {shlex.join(self.run)}")


def read(value: Value, topology: Topology, duration_s: float) -> tuple[Program, ...]:
    items = list(value.items())
    if len(items) > MAX_PROGRAMS:
        value.fail(f"there are {len(items):,} programs, and the most in a scenario is {MAX_PROGRAMS}")
    return tuple(_program(item, topology, duration_s) for item in items)


def _program(item: Value, topology: Topology, duration_s: float) -> Program:
    fields = item.fields(("node", "run", "start", "root"), ("node", "run"))
    if isinstance(fields["run"].raw, str):
        fields["run"].fail('no shell reads this, so write a list of arguments, such as ["ping", "-c", "3", "d"]')
    run = tuple(map(_argument, fields["run"].items()))
    if not (run and run[0]):
        fields["run"].fail("the list must start with the name of a program")
    start_s = flow_fields.time_within(fields["start"], duration_s) if "start" in fields else 0.0
    return Program(flow_fields.node(fields["node"], topology), run, start_s, "root" in fields and fields["root"].flag())


def _argument(value: Value) -> str:
    """A number stands for its digits, as in YAML's [sleep, 5]."""
    text = value.text() if isinstance(value.raw, str) else value.name()
    return value.fail("an argument cannot hold the character NUL") if "\0" in text else text


def require_runnable(programs: Sequence[Program], origin: str, engine: str, is_allowed: bool) -> None:
    """`is_allowed` must come from the command line or the API call, and never from a file."""
    place = Value(None, origin)
    if programs and engine == "sim":
        place.fail('the sim engine cannot run "programs". Use --engine real, or take them out.')
    if programs and not is_allowed:
        cause = "its programs run only with --allow-programs, or allow_programs=True. They are:"
        raise InputError("\n  ".join([place.locate(cause), *(program.describe() for program in programs)]))
