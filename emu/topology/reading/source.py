"""A user's file as text, however it was saved, with its syntax told from its content."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from emu.support.document import Value
from emu.topology.options import Options, flag
from router.errors import quote

UNKNOWN: Final = "this is no format that is known here (see docs/formats.md)"
_MOST_TITLES: Final = 5


@dataclass
class Source:
    """A file that is being read, with the user's options and the warnings that reading it has given."""

    document: Value
    """What JSON or YAML holds. In any other syntax, None."""
    name: str
    options: Options
    syntax: str = "json"
    text: str = ""
    path: Path | None = None
    warnings: list[str] = field(default_factory=list)
    consulted: set[str] = field(default_factory=set)

    @property
    def place(self) -> Value:
        return Value(None, self.document.origin, self.document.path)

    def at(self, line: int, raw: object = None) -> Value:
        return Value(raw, self.document.origin, f"line {line}")

    def rows(self) -> Iterator[tuple[int, str]]:
        """Numbered lines, without blank ones and those that start with #."""
        for number, match in enumerate(re.finditer(r"[^\n]*\n?", self.text), 1):
            if (line := match[0].strip(" \t\n\0\x1a\xa0")) and not line.startswith("#"):
                yield number, line

    def option(self, key: str) -> str | None:
        self.consulted.add(key)
        value: str | None = getattr(self.options, key)
        return value

    def warn(self, text: str) -> None:
        if (warning := self.place.locate(text)) not in self.warnings:
            self.warnings.append(warning)

    def leave_out(self, unused: Sequence[tuple[int, str]], used: int, certain: bool = False) -> None:
        """Report the numbered lines that a reader has no use for, such as titles and totals.

        If they outnumber the `used` ones, the file is refused, unless its format is `certain`.
        """
        shown = ", ".join(f"{quote(text[:40])} (line {line})" for line, text in unused[:3])
        if len(unused) > max(used, _MOST_TITLES) and not certain:
            self.place.fail(f"{UNKNOWN}: most of its lines are no part of a network, such as {shown}")
        if unused:
            self.warn(
                f"rows that are not used are left out: {shown}" + f" and {len(unused) - 3} more" * (len(unused) > 3)
            )

    def guess(self, text: str, key: str, value: str = "") -> None:
        """Report a guess with the option that overrides it, unless that was given."""
        if not self.options.gives(key):
            self.warn(f"{text}. {f'{flag(key)} {value}'.strip()} overrides this.")
