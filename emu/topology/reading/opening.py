"""Opens a user's file: decodes it however it was saved, tells its syntax from its content, and parses JSON or YAML."""

import itertools
import re
from pathlib import Path
from typing import Final

from emu.support import shipped
from emu.support.document import MAX_DEPTH, Value
from emu.topology.options import Options
from emu.topology.reading import compression, decoding, unsupported
from emu.topology.reading.source import Source
from router import textfile
from router.errors import printable

_HEAD_CHARS: Final = 65_536
_COMMENTS: Final = r"(?>(?:\s++|(?:#|//)[^\n]*+|/\*(?s:.*?)\*/)*)"
_SIGNS: Final = {
    syntax: re.compile(pattern, re.IGNORECASE | re.MULTILINE)
    for syntax, pattern in {
        "xml": r"\A\s*+<(?:[?!]|(?:\w+:)?(?:graphml|network|html|svg|gexf|scenario)\b)",
        "json": rf"\A{_COMMENTS}(?:\{{|\[{_COMMENTS}(?:[\[\]{{\"\d]|\Z))",
        "dot": rf'\A{_COMMENTS}(?:strict\s++)?(?:di)?graph\b{_COMMENTS}(?:"(?:[^"\\]|\\.)*+"|[\w.-]++)?{_COMMENTS}\{{',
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


def open_source(path: Path, options: Options) -> Source:
    inner = compression.inner_path(path)
    source = Source(Value(None, str(path)), shipped.stem(inner), options, path=path)
    text, guessed = decoding.decode(textfile.read_bytes(path), options.encoding, source.place)
    if guessed:
        source.guess(guessed, "encoding")
    source.text = fenced[1] if (fenced := _FENCED.fullmatch(text)) else text  # as copied from a README
    if not source.text.strip():
        source.place.fail("the file is empty")
    source.syntax = _syntax(source.text[:_HEAD_CHARS], inner.suffix.lower())
    if source.syntax == "json":
        source.document = Value(textfile.parse_json(source.text, printable(str(path))), str(path))
        _check_depth(source.document)
    elif source.syntax == "yaml":
        from emu.topology.reading.yaml_text import parse_yaml  # PyYAML is slow to load

        source.document = Value(parse_yaml(source), str(path))
        _check_depth(source.document)
    elif source.syntax not in ("xml", "gml", "dot") and not options.read_as:  # these are known by their first words
        unsupported.refuse_text(source.text[:_HEAD_CHARS], source.place)
    unsupported.refuse_document(source.document)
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
