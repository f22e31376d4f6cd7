"""Reads GML. NetworkX's reader refuses the Topology Zoo's repeated labels and undeclared parallel links."""

import html
import re
from collections import Counter
from typing import Any, Final

from emu.support.document import MAX_DEPTH, Value, fold
from emu.topology import limits
from emu.topology.formats import shadow, zoo
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft
from emu.topology.reading.source import Source
from router import textfile

_TOKEN: Final = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_ENTITY: Final = re.compile(r"&(?:#\d{1,7}|#[xX][\da-fA-F]{1,6}|\w{1,32});")
_COUNTED: Final = {"node": "nodes", "edge": "links"}

Entries = list[tuple[str, Any, int]]
"""Keys, values and their lines. A value is text, or entries."""


def read(source: Source) -> Draft:
    graphs = [value for key, value, _ in _parse(source) if fold(key) == "graph" and isinstance(value, list)]
    graph, *others = graphs or source.place.fail("the file has no graph")
    if others:
        source.warn("only the first graph is read")
    about = {fold(key): value for key, value, _ in graph if isinstance(value, str)}
    directed = about["directed"] == "1" if "directed" in about else False if about.get("multigraph") == "1" else None
    draft, nodes, rows = Draft(source, directed=directed), {}, []
    for key, entries, line in graph:
        if fold(key) in _COUNTED and isinstance(entries, list):
            found = source.at(line, _attributes(entries))
            if fold(key) == "node":
                drawn = {axis: found.get("graphics").get(axis).raw for axis in "xy"}
                nodes[_required(found, "id").name()] = own = _attributes(entries)
                attributes.add_node(draft, found.get("id"), drawn | own)
            else:
                ends = _required(found, "source").name(), _required(found, "target").name()
                rows.append(Row(found, *ends, _attributes(entries)))
    draft.ignore(f"graph {key}" for key in about if attributes.concerns_links(key))
    zoo.add_links(draft, shadow.translate(draft, nodes, rows))
    return draft


def _required(block: Value, key: str) -> Value:
    return block.get(key) if block.has(key) else block.fail(f"this block has no {key}")


def _attributes(entries: Entries) -> dict[str, Any]:
    """A repeated key is a list, which is how NetworkX writes a position."""
    found: dict[str, list[Any]] = {}
    for key, value, _ in entries:
        found.setdefault(key, []).append(_attributes(value) if isinstance(value, list) else value)
    return {key: values[0] if len(values) == 1 else values for key, values in found.items()}


def _parse(source: Source) -> Entries:
    stack: list[Entries] = [[]]
    key, line, counted_to, counts = None, 1, 0, Counter[str]()
    for match in _TOKEN.finditer(source.text):
        if (token := match[0]).startswith("#"):
            continue
        line, counted_to = line + source.text.count("\n", counted_to, match.start()), match.start()
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None:
            key = (
                token
                if token[0].isalpha() or token[0] == "_"
                else source.at(line).fail("not valid GML: expected a key")
            )
        elif token in ("]", '"'):
            source.at(line).fail("not valid GML: a key has no value, or a quote is not closed")
        elif token == "[":
            if len(stack) > MAX_DEPTH:
                source.at(line).fail(textfile.TOO_DEEP)
            if noun := _COUNTED.get(fold(key)):
                counts[noun] += 1
                limits.check(noun, counts[noun], source.place)
            stack.append([])
            stack[-2].append((key, stack[-1], line))
            key = None
        else:
            stack[-1].append((key, _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"')), line))
            key = None
    if len(stack) > 1 or key:
        source.at(line).fail("not valid GML: the file ends before its brackets are closed")
    return stack[0]
