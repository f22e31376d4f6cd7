"""A change to a link, from the words that a user gives."""

from collections.abc import Mapping, Sequence
from typing import get_args

from emu.document import Value
from emu.errors import InputError
from emu.topology import native
from emu.topology.model import LinkChange, LinkState
from router.errors import quote


def read_change(
    source: str, target: str, state: str | None, settings: Mapping[str, object], one_way: bool, index: int | None
) -> LinkChange:
    if state is None and not settings:
        raise InputError(f"nothing to set. Give any of {', '.join(native.SETTINGS)}, as in bandwidth=1Mbit.")
    if one_way and state is not None:
        raise InputError("only settings can be one-way. To lose all packets in one direction, set loss=100.")
    new_state = None if state is None else Value(state).one_of("link state", get_args(LinkState))
    values = native.read_settings(Value(settings).fields(native.SETTINGS))
    return LinkChange(source, target, new_state, values, one_way, index)


def parse_settings(words: Sequence[str]) -> dict[str, str]:
    """Settings written as KEY=VALUE, --KEY=VALUE, --KEY VALUE or KEY VALUE."""
    settings: dict[str, str] = {}
    remaining = iter(words)
    for word in remaining:
        key, equals, value = word.removeprefix("--").partition("=")
        if key in settings:
            raise InputError(f"{quote(key)} is given twice")
        settings[key] = value if equals else next(remaining, "")
    return settings
