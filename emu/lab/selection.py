"""Turns a user's choices into the specification of a lab, and finds the routing stack that runs an algorithm."""

from typing import Final

from emu.lab.bird.stack import Bird
from emu.lab.machine.sharing import MAX_NAME, NAME
from emu.lab.protocol import LabSpec
from emu.lab.routers.stack import Antrouter, RoutingStack
from emu.support.document import Value
from emu.topology.model import Topology
from emu.topology.plan import slug
from router.algorithms import registry
from router.errors import InputError, quote
from router.forwarding.selection import resolve

OTHER_STACKS: Final[dict[str, RoutingStack]] = {Bird.name: Bird()}
"""The routing software other than our own, by the name that users give as the algorithm."""


def stack_for(algorithm: str) -> RoutingStack:
    """The software that runs an algorithm, which may be written with its parameters."""
    return OTHER_STACKS.get(registry.split_name(algorithm)[0]) or Antrouter()


def forwarder_in_use(spec: LabSpec) -> str:
    return stack_for(spec.algorithm).forwarder or spec.forwarder


def lab_spec(topology: Topology, algorithm: str | None, name: str | None, seed: int, forwarder: str | None) -> LabSpec:
    """Check what the user gave, and fill in the rest from the topology."""
    spec = registry.parse(algorithm or topology.algorithm or registry.DEFAULT, plugins=bool(algorithm))
    stack = stack_for(spec.text)
    stack.require_lab(spec)
    stack.require_links(topology.links)
    if why := topology.why_ipv6():
        stack.require_ipv6(why)
    if why := topology.why_sim_only():
        raise InputError(f"{why}. Take it out to build a lab.")
    if name is None:
        name = topology.name if NAME.fullmatch(topology.name) else slug(topology.name, MAX_NAME) or "lab"
    elif not NAME.fullmatch(name):
        raise InputError(
            f"{quote(name)} cannot name a lab. Use up to {MAX_NAME} letters, digits, dots, dashes and underscores,"
            " starting with a letter or digit."
        )
    return LabSpec(name, topology, spec.text, Value(seed, "seed").seed(), forwarder=resolve(forwarder))
