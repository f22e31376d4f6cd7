"""A one-command lab for antrouter: real packets through routers in network namespaces."""

from typing import TYPE_CHECKING

from emu.errors import InputError, LabError
from emu.topology import Topology, load_topology

if TYPE_CHECKING:
    from emu.experiment.api import run
    from emu.lab.api import Lab

__all__ = ["InputError", "Lab", "LabError", "Topology", "load_topology", "run"]


def __getattr__(name: str) -> object:
    """`Lab` needs Linux, and `run` takes a while to import."""
    if name == "Lab":
        from emu.lab.api import Lab

        return Lab
    if name == "run":
        from emu.experiment.api import run

        return run
    raise AttributeError(f"module 'emu' has no attribute {name!r}")
