"""Reads other people's topology files, recognised by their content. docs/formats.md says what is taken from each.

`reading.opening` decodes a file and tells its syntax. One small module for each format fills a `Draft` with what the
file says, and `reading.build` makes that a topology, with a warning for each guess.
"""

import pkgutil
from collections.abc import Callable
from typing import Final

from msgspec.structs import replace

from emu.support.document import Value
from emu.topology import native
from emu.topology.formats import containerlab, miniedit, mininet, nodelink, p4, tables
from emu.topology.formats.tables import adjacency
from emu.topology.model import Demand, Topology
from emu.topology.options import FOR_READERS, Options, flag
from emu.topology.reading import unsupported
from emu.topology.reading.build import build
from emu.topology.reading.draft import Draft
from emu.topology.reading.opening import open_source
from emu.topology.reading.source import Source
from emu.topology.reading.traces import TraceFiles
from router.errors import quote, suggest

_DOCUMENTS: Final[tuple[tuple[Callable[[Value], bool], Callable[[Source], Draft]], ...]] = (
    (mininet.recognises, mininet.read),
    (nodelink.recognises, nodelink.read),
    (miniedit.recognises, miniedit.read),
    (p4.recognises, p4.read),
    (containerlab.recognises, containerlab.read),
    (adjacency.recognises, adjacency.read_document),
)


_TEXTS: Final = {
    "dot": "dot:read",
    "gml": "gml:read",
    "sndlib": "sndlib:read_native",
    "brite": "brite:read",
    "repetita": "repetita:read",
    "repetita-demands": "repetita:read_with_graph",
    "rocketfuel": "rocketfuel:read",
    "table": "tables:read",
}
"""The module and the function that read each syntax. A module is imported only when a file needs it."""


def _read_text(source: Source) -> Draft:
    reader: Callable[[Source], Draft] = pkgutil.resolve_name(f"{__name__}.{_TEXTS[source.syntax]}")
    return reader(source)


def _read_xml(source: Source) -> Draft:
    from emu.topology.formats import graphml, sndlib
    from emu.topology.reading.markup import parse_xml

    root = parse_xml(source)
    unsupported.refuse_xml(root.tag, source.place)
    if root.tag not in ("graphml", "network"):
        source.place.fail(f"this XML is {quote(root.tag)}, and neither GraphML nor an SNDlib network")
    return (graphml.read if root.tag == "graphml" else sndlib.read_xml)(source, root)


def _dump_graphml(topology: Topology) -> str:
    from emu.topology.formats import graphml

    return graphml.dumps(topology)


def _dump_yaml(topology: Topology) -> str:
    from emu.topology.reading.yaml_text import dumps

    return dumps(native.write(topology))


WRITERS: Final[dict[str, Callable[[Topology], str]]] = {
    "json": lambda topology: native.dumps(native.write(topology)),
    "yaml": _dump_yaml,
    "graphml": _dump_graphml,
}


def _reader(source: Source) -> Callable[[Source], Draft] | None:
    """The reader for a file's format, or None for our own."""
    if source.syntax == "xml":
        return _read_xml
    if source.syntax in _TEXTS:
        return _read_text
    return next((reader for recognises, reader in _DOCUMENTS if recognises(source.document)), None)


def is_foreign(document: Value) -> bool:
    return any(recognises(document) for recognises, _ in _DOCUMENTS)


def is_scenario(document: Value) -> bool:
    """Whether a document is a scenario. p4-utils and containerlab have a "topology" too, and a result has "links"."""
    if document.has("links", "edges"):
        return document.has("scenario") and document.has("summary")
    return document.has("duration", "scenario") or (document.has("topology") and not is_foreign(document))


def is_topology(source: Source) -> bool:
    named = source.document.has("links", "edges") or _reader(source) is not None
    return named and not is_scenario(source.document)


def read(source: Source) -> Topology:
    if is_scenario(source.document):
        source.place.fail("this is a scenario, not a topology. `emu run` runs it.")
    reader = _reader(source)
    if reader:
        topology = build(reader(source))
    else:
        topology = native.read(TraceFiles.beside(source).inlined(source.document), source.name)
    topology = with_demands(topology, source.options, source)
    for key in FOR_READERS:
        if source.options.gives(key) and key not in source.consulted:
            source.warn(f"{flag(key)} has no meaning for this file")
    return replace(topology, warnings=(*source.warnings, *topology.warnings))


def with_demands(topology: Topology, options: Options, network: Source | None = None) -> Topology:
    """The topology with the demands of the file that the options name, in place of its own."""
    if options.demands is None:
        return topology
    from emu.topology.formats import repetita

    source = open_source(options.demands, Options(rate_unit=options.rate_unit, encoding=options.encoding))
    names = [node.id for node in topology.nodes]
    known = {name: name for name in names}
    if source.syntax == "repetita-demands":
        found = repetita.demands(source)
        known = {str(index): name for index, name in enumerate(names)}
    elif source.syntax == "table":
        found = tables.demands(source, topology.nodes)
    else:
        found = list(read(source).demands)
    if not found:
        source.place.fail("the file has no demands")
    for name in (end for demand in found for end in (demand.source, demand.target) if end not in known):
        source.place.fail(f"the topology has no node {quote(name)}. {suggest(name, known)}")
    if network:
        network.consulted |= source.consulted & {"rate_unit"}
    demands = tuple(Demand(known[d.source], known[d.target], d.rate_bps) for d in found if d.source != d.target)
    if len(demands) < len(found):
        source.warn(f"demands from a node to itself are left out: {len(found) - len(demands)}")
    only_demands = source.syntax in ("table", "repetita-demands")
    warnings = [text for text in source.warnings if only_demands or "demands" in text.removeprefix(str(source.path))]
    return replace(topology, demands=demands, warnings=(*topology.warnings, *warnings))
