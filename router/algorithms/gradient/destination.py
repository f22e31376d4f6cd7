"""One router's way to one destination: its neighbours' offers, its height, and its shares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

from router.algorithms.gradient.equations import SILENT_PRICE_S, caution, is_downhill, kept_share
from router.algorithms.gradient.messages import MAX_HEIGHT, UNREACHABLE, cost_code
from router.algorithms.gradient.price import Price
from router.forwarding.table import Port

GROUND: Final = MAX_HEIGHT // 2
"""Where a destination starts. Any other router starts above its first next hop, by the latency in microseconds."""
WORTH_ASKING: Final = 0.97
"""While costs move, an uphill neighbour must be this much cheaper to be asked down."""
IDLE_BPS: Final = 1000.0


@dataclass(slots=True)
class Destination:
    is_own: bool
    costs_s: dict[Port, float] = field(default_factory=dict)
    """Of the neighbours that offer a route. One that sends through this router offers none."""
    heights: dict[Port, int] = field(default_factory=dict)
    height: int = MAX_HEIGHT
    ceiling: int = MAX_HEIGHT + 1
    """The lowest height that a neighbour has asked this router to get below."""
    asking: dict[Port, int] = field(default_factory=dict)
    """The ceilings that this router asks of its neighbours."""
    standby: tuple[Port, int] | None = None
    """The neighbour that was asked down to be ready for a failure, and the ceiling."""
    shares: dict[Port, float] = field(default_factory=dict)
    code: int = UNREACHABLE
    """Of the share-weighted cost."""
    is_steady: bool = True
    least_s: float = math.inf
    """The least cost since the topology changed, which stands for the empty network's latency."""
    forwarded_bytes: int = 0
    rate_bps: float = 0.0

    def measure(self, forwarded_bytes: int, elapsed_s: float) -> None:
        rate_bps, self.forwarded_bytes = 8 * (forwarded_bytes - self.forwarded_bytes) / elapsed_s, forwarded_bytes
        mean_bps = (self.rate_bps + rate_bps) / 2 if self.rate_bps else rate_bps
        self.rate_bps = mean_bps if rate_bps or mean_bps > IDLE_BPS else 0.0

    @property
    def is_in_repair(self) -> bool:
        """Whether a route that once existed waits for an offer, or for someone to come down."""
        return self.height < MAX_HEIGHT and (
            bool(self.asking) or self.ceiling <= self.height or not (self.is_own or self.shares.keys() & self.costs_s)
        )

    def forget(self, port: Port) -> None:
        self.costs_s.pop(port, None)
        self.heights.pop(port, None)

    def review(self, prices: Mapping[Port, Price], step: float, elapsed_s: float) -> None:
        """Bring the shares, the cost and the height up to date. With a `step` of 0, traffic moves only if it must."""
        if self.is_own:
            self.code, self.height = 0, max(1, min(GROUND, self.height, self.ceiling - 1))
            return
        usable: dict[Port, float] = {}
        uphill: dict[Port, float] = {}
        height, heights = self.height, self.heights
        for port, cost_s in self.costs_s.items():
            (usable if is_downhill(heights[port], height) else uphill)[port] = prices[port].total_s + cost_s
        if not usable:
            self.shares, self.asking, self.code = {}, dict.fromkeys(uphill, height), UNREACHABLE
            return
        best = min(usable, key=usable.__getitem__)
        cost_s = best_s = usable[best]
        if best_s < self.least_s:
            self.least_s = best_s
        if len(self.shares) != 1 or best not in self.shares:
            self.shares = self._shifted(usable, best, prices, step, elapsed_s)
            cost_s = sum([share * usable[port] for port, share in self.shares.items()])
        if height == MAX_HEIGHT:
            self.height = min(MAX_HEIGHT - 1, heights[best] + round(prices[best].latency_s * 1e6))
        code = cost_code(cost_s)
        self.code, self.is_steady = code, code == self.code
        self.asking = self._requests(uphill, best_s, len(usable)) if uphill else {}
        if not is_downhill(self.height, self.ceiling):
            self._sink()

    def _shifted(
        self, usable: dict[Port, float], best: Port, prices: Mapping[Port, Price], step: float, elapsed_s: float
    ) -> dict[Port, float]:
        old, best_s = self.shares, usable[best]
        if not self.rate_bps:
            return {next((port for port in old if usable.get(port) == best_s), best): 1.0}
        shares = {}
        for port, share in old.items():
            cost_s = usable.get(port, math.inf)
            if step and best_s < cost_s < math.inf:
                part = caution(cost_s - best_s, prices[port].surcharge_s, elapsed_s, self.least_s)
                share = kept_share(share, cost_s, best_s, step * part)
            if share and port != best and cost_s < best_s + SILENT_PRICE_S / 2:
                shares[port] = share
        shares[best] = max(0.0, 1 - sum(shares.values()))
        for port in (old | shares).keys() & prices.keys():
            prices[port].expect((shares.get(port, 0.0) - old.get(port, 0.0)) * self.rate_bps)
        return {port: share for port, share in shares.items() if share > 1e-9}

    def _requests(self, uphill: dict[Port, float], best_s: float, usable: int) -> dict[Port, int]:
        """Ask the best uphill neighbour down if it is the cheapest of all, or if traffic has no second way out.

        Two neighbours cannot both stand by for each other, so that is asked only once.
        """
        port = min(uphill, key=uphill.__getitem__)
        if uphill[port] < best_s * (1 if self.is_steady else WORTH_ASKING):
            return {port: self.height}
        if not self.rate_bps:
            self.standby = None
        elif self.standby is None and usable == 1:
            self.standby = (port, self.height)
        if self.standby and not is_downhill(self.heights.get(self.standby[0], 0), self.standby[1]):
            return dict([self.standby])
        return {}

    def _sink(self) -> None:
        """Get below the ceiling, once all next hops are lower still."""
        wanted = max(1, self.ceiling - 1)
        if in_the_way := [port for port in self.shares if not is_downhill(self.heights[port], wanted)]:
            self.asking |= dict.fromkeys(in_the_way, wanted)
        else:
            self.height = wanted
