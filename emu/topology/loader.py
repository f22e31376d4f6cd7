"""Loads a topology from whatever names one: a path, a shipped name, a TopoHub name, a dict or Mininet's `Topo`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Unpack

from emu.errors import InputError
from emu.support import shipped
from emu.support.document import Value
from emu.topology import adjust, formats, options
from emu.topology.formats import hub
from emu.topology.model import Topology
from emu.topology.options import Options, TopologyOptions
from emu.topology.reading.opening import open_source
from emu.topology.reading.source import Source

if TYPE_CHECKING:
    from mininet.topo import Topo

TopologySource: TypeAlias = "Topology | Topo | Mapping[str, Any] | str | os.PathLike[str]"


class Opened(NamedTuple):
    """A topology as its file gives it, and the options that were written beside the file's name."""

    topology: Topology
    own: Options
    place: Value


def load_topology(source: TopologySource, **given: Unpack[TopologyOptions]) -> Topology:
    """Read a file of any known format, a shipped name, "topohub:GROUP/NAME", a dict or a `mininet.topo.Topo`.

    The keyword arguments are the options of `emu up`, such as `scale=0.001` and `largest_component=True`. Wrong input
    raises `InputError`.
    """
    return load(source, options.from_arguments(given))


def load(source: "TopologySource | Source", chosen: Options) -> Topology:
    if isinstance(source, Topology) and chosen == Options():
        return source
    topology, own, place = open_topology(Value(source), "lab", Path(), chosen)
    return adjust.finished(adjust.changed(adjust.changed(topology, own), chosen), place)


def find(name: "str | os.PathLike[str]", chosen: Options, folder: Path = Path()) -> Source:
    if hub.is_name(name):
        return hub.open_network(os.fspath(name), chosen)
    return open_source(shipped.locate(name, shipped.TOPOLOGIES, "topology", folder), chosen)


def open_topology(value: Value, name: str, folder: Path, chosen: Options) -> Opened:
    """`value` names a topology, or holds one, or is an object with its `file` and options."""
    own = Options()
    if value.has("file") and not value.has("links", "edges"):
        fields = value.fields(("file", *options.KEYS))
        value, own = fields["file"], options.from_fields(fields, folder)
    chosen = chosen.over(own)
    if isinstance(value.raw, Topology):
        return Opened(formats.with_demands(value.raw, chosen), own, Value(None))
    if not isinstance(value.raw, str | os.PathLike):
        source = value.raw if isinstance(value.raw, Source) else Source(value, name, chosen)
        return Opened(formats.read(source), own, source.place)
    try:
        source = find(value.raw, chosen, folder)
        return Opened(formats.read(source), own, source.place)
    except InputError as error:
        value.fail(str(error))
