"""The measures and curves that only the AntNet paper reads from a result."""

import itertools
from bisect import bisect_left
from statistics import fmean
from typing import Final

from emu.reproduce.measures import arriving_mbps, delay_during, utilizations
from emu.reproduce.model import Curve, Measure, Points
from emu.reproduce.papers.antnet.setups import HOT_FROM, HOT_UNTIL
from emu.results.model import Result


def _power(result: Result) -> float | None:
    p90_ms = result.summary.delay_ms.p90
    return 1000 * arriving_mbps(result) / p90_ms if p90_ms else None


def _offered_mbps(result: Result) -> float:
    return fmean(result.series.offered_mbps)


def _quantiles(result: Result) -> Points:
    counts = list(itertools.accumulate(count for _, count in result.delay_histogram))
    shares = [step / 50 for step in range(50)] if counts else []
    return [(result.delay_histogram[bisect_left(counts, share * counts[-1])][0], share) for share in shares]


P90: Final = Measure("90th percentile of delay, ms", lambda r: r.summary.delay_ms.p90)
IN_TRANSIENT: Final = delay_during("mean delay while the hot spots are on", HOT_FROM, HOT_UNTIL)
LATE_IN_TRANSIENT: Final = delay_during("mean delay in the second half of that time", 0.5, HOT_UNTIL)
SECOND_HALF: Final = delay_during("mean delay in the second half", 0.5, 1)
OFFERED: Final = Measure("traffic sent, Mbit/s", _offered_mbps)
CARRIED: Final = Measure("throughput, % of the traffic sent", lambda r: 100 * arriving_mbps(r) / _offered_mbps(r))
UTILISATION: Final = Measure("mean utilisation, %", lambda r: 100 * fmean(utilizations(r)))
OVERHEAD: Final = Measure("routing traffic, ‰ of capacity", lambda r: 10 * r.summary.control_percent)
POWER: Final = Measure("power, Mbit/s per s of delay", _power)
DISTRIBUTION: Final = Curve("share of packets", "delay, ms", _quantiles, "x")
