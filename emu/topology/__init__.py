"""Networks as plain data, apart from the engines that realise them."""

from emu.topology.loader import TopologySource, load_topology
from emu.topology.model import Direction, Link, Node, Topology

__all__ = ["Direction", "Link", "Node", "Topology", "TopologySource", "load_topology"]
