"""The per-packet decision, shared by the real forwarder and the virtual-time engine."""

import random
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from typing import Final, NamedTuple

from router.forwarding.table import Port, Route, RouterId, Sample, Sampling, Split, Traffic

FLOWLET_SLOTS: Final = 4096
_MASK: Final = (1 << 64) - 1


class _Choice(NamedTuple):
    ports: tuple[Port, ...]
    bounds: tuple[float, ...]  # cumulative shares, without the final 1
    split: Split
    flowlet_gap_s: float


def flow_fraction(flow: int, salt: int) -> float:
    """Place a flow in [0, 1). Each router has its own salt, or all would split the same flows alike."""
    x = (flow + salt) * 0x9E3779B97F4A7C15 & _MASK
    x = (x ^ x >> 32) * 0xD6E8FEB86659FD93 & _MASK
    return ((x ^ x >> 32) >> 11) / (1 << 53)


class Decider:
    """Picks each data packet's port from the installed routes, and takes the samples that were asked for."""

    def __init__(self, rng: random.Random, on_sample: Callable[[Sample], None]) -> None:
        self._salt = rng.getrandbits(64)
        self._random = rng.random
        self._on_sample = on_sample
        self._choices: tuple[dict[RouterId, _Choice], ...] = ({}, {})  # indexed by "is it TCP?"
        self._flowlets: dict[int, tuple[Port, float]] = {}
        self._sampling = Sampling("ingress", 1)
        self._sampled = (False, False)
        self._seen: dict[tuple[RouterId, RouterId], int] = {}
        self.samples_at: str | None = None
        """Where the forwarder must call `count`: "ingress", "egress", or nowhere."""

    def install(self, destination: RouterId, route: Route | None, traffic: Traffic) -> None:
        choice = None
        if route is not None:
            ports = tuple(sorted(route.shares))
            bounds = tuple(accumulate(route.shares[port] for port in ports[:-1]))
            choice = _Choice(ports, bounds, route.split, route.flowlet_gap_s)
        for choices, member in zip(self._choices, (Traffic.OTHER, Traffic.TCP), strict=True):
            if member not in traffic:
                continue
            if choice is None:
                choices.pop(destination, None)
            else:
                choices[destination] = choice

    def sample(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self._sampled = (Traffic.OTHER in sampling.traffic, Traffic.TCP in sampling.traffic)
        self.samples_at = sampling.at

    def choose(self, destination: RouterId, tcp: bool, flow: int, now_s: float) -> Port | None:
        """The port for one packet, or None when there is no route."""
        choice = self._choices[tcp].get(destination)
        if choice is None:
            return None
        ports, bounds, split, gap_s = choice
        if split == "flowlet":
            slot = flow % FLOWLET_SLOTS
            port, last_s = self._flowlets.get(slot, (-1, 0.0))
            if port not in ports or now_s - last_s > gap_s:
                port = ports[bisect_right(bounds, self._random())]
            self._flowlets[slot] = (port, now_s)
            return port
        if not bounds:
            return ports[0]
        point = self._random() if split == "packet" else flow_fraction(flow, self._salt)
        return ports[bisect_right(bounds, point)]

    def count(self, source: RouterId, destination: RouterId, tcp: bool, size_bytes: int) -> None:
        """Note a packet at the sampling point, and hand every Nth to the control plane."""
        if not self._sampled[tcp]:
            return
        pair = (source, destination)
        seen = self._seen[pair] = (self._seen.get(pair, 0) + 1) % self._sampling.every
        if not seen:
            self._on_sample(Sample(source, destination, size_bytes))
