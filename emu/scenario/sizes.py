"""The sizes of transfers: a cumulative distribution, the two published ones, and the forms of a pattern's `sizes`."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

from emu.scenario.flow import KEYS, MAX_TRANSFER_BYTES
from emu.support.document import Value

MAX_POINTS: Final = 100_000
PACKET_BYTES: Final = 1460
"""The payload of a packet, in the tables that count packets."""


class Distribution(NamedTuple):
    """A cumulative distribution: `shares[i]` of the transfers have at most `sizes_bytes[i]`.

    Between two points, sizes are spread evenly. The first point's share all has that point's size.
    """

    sizes_bytes: Sequence[float]
    shares: Sequence[float]

    def quantile_bytes(self, share: float) -> int:
        """The size that this share of the transfers stays below, for a share from 0 up to but not including 1."""
        above = bisect.bisect_right(self.shares, share)
        size = self.sizes_bytes[above]
        if above:
            slope = (size - self.sizes_bytes[above - 1]) / (self.shares[above] - self.shares[above - 1])
            size -= slope * (self.shares[above] - share)
        return max(1, round(size))

    def mean_bytes(self) -> float:
        points = [(self.sizes_bytes[0], 0.0), *zip(self.sizes_bytes, self.shares, strict=True)]
        return sum(max(1, (a + b) / 2) * (high - low) for (a, low), (b, high) in itertools.pairwise(points))


def _in_packets(packets: Sequence[int], shares: Sequence[float]) -> Distribution:
    return Distribution([count * PACKET_BYTES for count in packets], shares)


BUILT_IN: Final = {
    # Alizadeh et al., "Data Center TCP (DCTCP)", SIGCOMM 2010.
    "web-search": _in_packets(
        (6, 13, 19, 33, 53, 133, 667, 1333, 3333, 6667, 20_000),
        (0.15, 0.2, 0.3, 0.4, 0.53, 0.6, 0.7, 0.8, 0.9, 0.97, 1),
    ),
    # Greenberg et al., "VL2: A Scalable and Flexible Data Center Network", SIGCOMM 2009.
    "data-mining": _in_packets((1, 2, 3, 7, 267, 2107, 66_667, 666_667), (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1)),
}
"""Both are as tabulated for the simulations of Alizadeh et al., "pFabric", SIGCOMM 2013."""


class Point(NamedTuple):
    """A point of a distribution, and the place in a file that gives it."""

    size_bytes: float
    share: float
    place: Value


def checked(points: Iterable[Point], place: Value) -> Distribution:
    """Make a distribution of points whose shares end at 1 or at 100, give or take the rounding of a table."""
    found: list[Point] = []
    for point in points:
        if len(found) == MAX_POINTS:
            place.fail(f"the distribution has more than {MAX_POINTS:,} points")
        if point.size_bytes > MAX_TRANSFER_BYTES:
            point.place.fail(f"this size is {point.size_bytes:g} bytes, and the most is {MAX_TRANSFER_BYTES:g}")
        if found and point.size_bytes < found[-1].size_bytes:
            point.place.fail("this size is less than the one before it. Sort the rows by rising size.")
        if found and point.share < found[-1].share:
            point.place.fail("this share is less than the one before it, so the distribution is not cumulative")
        found.append(point)
    if not found or found[-1].size_bytes < 1:
        place.fail("the distribution has no size of a byte or more")
    last = found[-1].share
    if not any(abs(last / whole - 1) < 0.0011 for whole in (1, 100)):
        found[-1].place.fail(f"the last share is {last:g}, and a cumulative distribution ends at 1 or at 100%")
    return Distribution([point.size_bytes for point in found], [point.share / last for point in found])


def read(value: Value) -> Distribution:
    """Read a number of bytes, the name of a built-in distribution, or a list of points."""
    if isinstance(value.raw, list | tuple):
        return checked(map(_point, value.items()), value)
    return BUILT_IN.get(str(value.raw).strip().lower()) or Distribution([KEYS["bytes"].type.read(value)], [1])


def _point(value: Value) -> Point:
    numbers = [item.number(0) for item in value.items()]
    if len(numbers) != 2:
        value.fail("expected a size in bytes and a cumulative share, as in [10000, 0.15]")
    return Point(numbers[0], numbers[1], value)
