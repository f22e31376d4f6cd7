"""What the control plane hands to a forwarder, and the samples that it gets back. All plain data."""

import enum
from typing import Literal, NamedTuple, TypeAlias

from router import wire

RouterId: TypeAlias = int
Port: TypeAlias = int
Split: TypeAlias = Literal["packet", "flow", "flowlet"]


class Traffic(enum.Flag):
    """The classes of data packet that can be routed apart."""

    OTHER = 1
    TCP = 2
    ALL = 3


class Route(NamedTuple):
    """The next hops towards one router. The shares are positive and sum to 1."""

    shares: dict[Port, float]
    split: Split
    flowlet_gap_s: float


class Sampling(NamedTuple):
    """Asks for every Nth data packet between each pair of routers, where it enters or leaves the network."""

    at: Literal["ingress", "egress"]
    every: int
    traffic: Traffic = Traffic.ALL


class Sample(NamedTuple):
    """One data packet, by the routers where it enters and leaves the network."""

    source: RouterId
    destination: RouterId
    size_bytes: int


def hop_limit(routers: int) -> int:
    """Trail Blazer's 32, or the number of routers where that is more: no loop-free path is ever too long."""
    return min(wire.MAX_HOPS, max(32, routers))
