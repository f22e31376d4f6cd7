"""A user's file as text, however it was saved, with its syntax told from its content."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from emu import shipped
from emu.document import MAX_DEPTH, Value
from emu.topology.formats import decoding
from emu.topology.options import Options, flag
from router import textfile
from router.errors import printable

_HEAD_CHARS: Final = 65_536
_COMMENTS: Final = r"(?>(?:\s++|(?:#|//)[^\n]*+|/\*(?s:.*?)\*/)*)"
_SIGNS: Final = {
    syntax: re.compile(pattern, re.IGNORECASE | re.MULTILINE)
    for syntax, pattern in {
        "xml": r"\A\s*+<(?:[?!]|(?:\w+:)?(?:graphml|network|html|svg|gexf)\b)",
        "json": rf"\A{_COMMENTS}(?:\{{|\[{_COMMENTS}(?:[\[\]{{\"\d]|\Z))",
        "sndlib": r"\A\s*+\?SNDlib|^[ \t]*+NODES[ \t]*+\([ \t]*+$",
        "brite": r"^[ \t]*+(?:Topology|Nodes):[ \t]*+\([ \t]*+\d",
        "repetita": rf"\A{_COMMENTS}NODES[ \t]+\d+[ \t]*$",
        "repetita-demands": rf"\A{_COMMENTS}DEMANDS[ \t]+\d+[ \t]*$",
        "gml": rf'\A(?:{_COMMENTS}\w++[ \t]++(?:"[^"]*+"|[\d.]++)){{0,20}}{_COMMENTS}graph\s*+\[',
        "rocketfuel": r"\A(?=[^\n]*[,+])\s*+(?:[^\s\d]\S*\d [^\s\d]\S*\d [\d.]++[ \t]*+(?:\n\s*+|\Z)){2}",
    }.items()
}
_YAML_KEY: Final = re.compile(r"""["']?[\w$][\w$ .-]{0,60}["']?:(?:\s|$)""")
_FENCED: Final = re.compile(r"\s*+```\w*+(\n.*\n)```\s*+", re.DOTALL)


@dataclass
class Source:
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

    def guess(self, text: str, key: str, value: str = "") -> None:
        """Report a guess with the option that overrides it, unless that was given."""
        if not self.options.gives(key):
            self.warn(f"{text}. {f'{flag(key)} {value}'.strip()} overrides this.")


def open_source(path: Path, options: Options) -> Source:
    source = Source(Value(None, str(path)), shipped.stem(path), options, path=path)
    text, guessed = decoding.decode(textfile.read_bytes(path), options.encoding, source.place)
    if guessed:
        source.guess(guessed, "encoding")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    source.text = fenced[1] if (fenced := _FENCED.fullmatch(text)) else text  # as copied from a README
    if not source.text.strip():
        source.place.fail("the file is empty")
    source.syntax = _syntax(source.text[:_HEAD_CHARS], path.suffix.lower())
    if source.syntax == "json":
        source.document = Value(textfile.parse_json(source.text, printable(str(path))), str(path))
        _check_depth(source.document)
    elif source.syntax == "yaml":
        from emu.topology.formats.yaml_text import parse_yaml

        source.document = Value(parse_yaml(source), str(path))
        _check_depth(source.document)
    return source


def _syntax(head: str, suffix: str) -> str:
    syntax = next((syntax for syntax, sign in _SIGNS.items() if sign.search(head)), None)
    if suffix in (".yaml", ".yml") and syntax == "json" and not re.search(r'\A[^"]*\{\s*"', head):
        return "yaml"
    if syntax:
        return syntax
    lines = [line for line in head.split("\n")[:200] if line.strip() and not line.lstrip().startswith(("#", "%"))]
    margin = len(lines[0]) - len(lines[0].lstrip()) if lines else 0
    outer = [line[margin:] for line in lines if not line[margin:].startswith((" ", "\t", "-", "]", "}", "..."))]
    keys = [bool(_YAML_KEY.match(line)) for line in outer]
    if any(keys) and (all(keys) or suffix in (".yaml", ".yml")):
        return "yaml"
    if suffix == ".json" and (len(lines) < 2 or '":' in head):  # damaged JSON must not pass for an edge list
        return "json"
    return "rocketfuel" if suffix == ".intra" else "table"


def _check_depth(document: Value) -> None:
    level = [document.raw]
    for _ in range(MAX_DEPTH + 1):
        inner = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        if not (level := list(itertools.chain.from_iterable(inner))):
            return
    document.fail(textfile.TOO_DEEP)
