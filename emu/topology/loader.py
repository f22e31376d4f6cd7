"""From whatever names a topology to the topology."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

from emu import shipped
from emu.document import Value
from emu.topology import native
from emu.topology.model import Topology
from router import textfile

TopologySource: TypeAlias = "Topology | Mapping[str, Any] | str | os.PathLike[str]"


def load_topology(source: TopologySource) -> Topology:
    """Read a path, the name of a shipped topology, or a dict in the file's format. Raises `InputError`."""
    if isinstance(source, Topology):
        return source
    if isinstance(source, Mapping):
        return native.read(Value(source), "lab")
    path = shipped.locate(source, shipped.TOPOLOGIES, "topology")
    return native.read(Value(textfile.read_json(path), str(path)), shipped.stem(path))
