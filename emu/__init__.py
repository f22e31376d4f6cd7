"""A one-command lab for antrouter: real packets through routers in network namespaces."""

from typing import TYPE_CHECKING

from emu.errors import InputError, LabError
from emu.topology import Topology, load_topology

if TYPE_CHECKING:
    from emu.lab.api import Lab

__all__ = ["InputError", "Lab", "LabError", "Topology", "load_topology"]


def __getattr__(name: str) -> object:
    """`Lab` needs Linux, and the rest of the package does not."""
    if name == "Lab":
        from emu.lab.api import Lab

        return Lab
    raise AttributeError(f"module 'emu' has no attribute {name!r}")
