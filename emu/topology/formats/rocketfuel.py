"""Reads Rocketfuel's weights.intra and latencies.intra: a line for each direction, and one number."""

from emu.topology import limits
from emu.topology.formats import tables
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft
from emu.topology.reading.opening import open_source
from emu.topology.reading.source import Source

_FILES = {"weights": "cost", "latencies": "delay"}


def _lines(source: Source) -> list[tuple[int, list[str]]]:
    found = []
    for number, line in source.rows():
        if len(words := line.split()) != 3:
            source.at(number).fail("expected two routers and a number")
        found.append((number, words))
        limits.check("links", len(found), source.place)
    return found


def read(source: Source) -> Draft:
    if source.options.columns or source.options.read_as:
        return tables.read(source)
    assert source.path
    lines, name = _lines(source), source.path.name.lower()
    word = "weights" if "weight" in name else "latencies" if "latenc" in name else None
    if word is None:  # the two files look alike, but only weights have fractions
        word = "weights" if any(source.at(number, words[2]).number() % 1 for number, words in lines) else "latencies"
        source.guess(f"the numbers are read as Rocketfuel's {word}", "columns")
    other = next(other for other in _FILES if other != word)
    beside: dict[tuple[str, ...], dict[str, str]] = {}
    if word in name and (path := source.path.with_name(name.replace(word, other))).is_file():
        beside = {(a, b): {_FILES[other]: n} for _, (a, b, n) in _lines(open_source(path, source.options))}
        source.guess(f"the {other} are taken from {path.name} beside it", _FILES[other])
    draft, rows = Draft(source, directed=True), []
    for number, (a, b, value) in lines:
        ends = (draft.imply_node(source.at(number, end)) for end in (a, b))
        rows.append(Row(source.at(number), next(ends), next(ends), {_FILES[word]: value} | beside.get((a, b), {})))
    attributes.add_links(draft, rows, strict=True)
    return draft
