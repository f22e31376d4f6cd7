"""Keeps the routes to one destination free of loops.

Each router has a height, and sends only to neighbours that are lower. To use a neighbour that is not, it requests that
neighbour to get below a ceiling. The neighbour does so once its own next hops are lower still, and asks them in turn.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final

from router.algorithms.gradient.messages import MAX_HEIGHT, NO_CEILING
from router.forwarding.table import Port

DESTINATION_HEIGHT: Final = MAX_HEIGHT // 2
"""The first height of the destination itself."""
MAX_LOWERING: Final = 1 << 32
"""The most that one request lowers a height. True heights differ by far less, as this is over an hour of latency."""


def is_downhill(neighbours_height: int, own_height: int) -> bool:
    """Return whether a neighbour is lower than this router, which it must be to serve as a next hop.

    Heights never rise, so a neighbour is at most as high as it last advertised. Every hop then leads strictly down, and
    no path can return to where it was, whichever messages are lost or late.
    """
    return neighbours_height < own_height


def lowest_ceiling(height: int) -> int:
    """Return the lowest ceiling that a router of this height accepts.

    Heights never rise, so without a limit one false ceiling could use up all the room below them.
    """
    return min(height, DESTINATION_HEIGHT) - MAX_LOWERING


def first_height(next_hops_height: int, latency_s: float) -> int:
    """Start above the first next hop, by the link's latency in microseconds, so that quicker paths are downhill."""
    return min(MAX_HEIGHT - 1, max(next_hops_height, lowest_ceiling(MAX_HEIGHT)) + round(latency_s * 1e6))


@dataclass(slots=True)
class Heights:
    """The heights of this router and its neighbours for one destination, and their requests to each other."""

    own: int = MAX_HEIGHT
    neighbours: dict[Port, int] = field(default_factory=dict)
    ceiling: int = MAX_HEIGHT + 1
    """The lowest height that a neighbour has asked this router to get below."""
    requests: dict[Port, int] = field(default_factory=dict)
    """The ceilings that this router asks of its neighbours."""

    @property
    def is_set(self) -> bool:
        """Whether this router has a height. It takes one with its first route."""
        return self.own < MAX_HEIGHT

    @property
    def must_lower(self) -> bool:
        return not is_downhill(self.own, self.ceiling)

    def allows(self, port: Port) -> bool:
        return is_downhill(self.neighbours[port], self.own)

    def learn(self, port: Port, height: int, ceiling: int) -> None:
        self.neighbours[port] = height
        if NO_CEILING < ceiling < self.ceiling and ceiling >= lowest_ceiling(self.own):
            self.ceiling = ceiling

    def request(self, port: Port, ceiling: int) -> None:
        """Ask a neighbour to get below a ceiling, unless it is there already. A long way takes several requests."""
        if not is_downhill(height := self.neighbours.get(port, 0), ceiling):
            self.requests[port] = max(ceiling, lowest_ceiling(height))

    def lower(self, next_hops: Iterable[Port]) -> None:
        """Get below the ceiling if all next hops are lower still. Otherwise pass the request on to them."""
        wanted = max(1, self.ceiling - 1)
        in_the_way = [port for port in next_hops if not is_downhill(self.neighbours[port], wanted)]
        for port in in_the_way:
            self.request(port, wanted)
        if not in_the_way:
            self.own = wanted
