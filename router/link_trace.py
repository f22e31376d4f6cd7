"""Holds a link's trace: a series of steps, each with a rate, a delay and a loss rate, which repeats without end.

Within a step the link sends evenly. So a packet has been sent when the steps since its start have added up to its
size, and a step without a rate, which is an outage, holds it up. Both engines time their packets by `Steps.finish_s`.
"""

import functools
import math
import operator
import zlib
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Final

import msgspec

COLUMNS: Final = ("rate_bps", "delay_s", "loss")
MAX_STEPS: Final = 2_000_000
MIN_STEP_S: Final = 1e-7
ROUNDING_BITS: Final = 2.0
"""A packet that just fits a step must not be left waiting for the next one by a rounding error."""


def pack(values: Iterable[float]) -> bytes:
    return zlib.compress(array("d", values).tobytes(), 4)


def _unpack(packed: bytes) -> "array[float]":
    try:
        values = array("d", zlib.decompressobj().decompress(packed, 8 * MAX_STEPS))
    except (zlib.error, ValueError):
        values = array("d")
    if not (values and min(values) >= 0 and math.isfinite(sum(values))):
        raise ValueError("the trace is damaged")
    return values


class Trace(msgspec.Struct, frozen=True):
    """A trace in the compact form in which it is stored and sent. A column that the trace does not have is empty."""

    name: str
    durations_s: bytes
    rate_bps: bytes = b""
    delay_s: bytes = b""
    loss: bytes = b""

    @property
    def steps(self) -> "Steps":
        """Raises `ValueError` if the trace is damaged."""
        return _unpacked(self)


class Steps:
    """The steps of a trace, ready for lookups. Times count from the trace's start, and may lie in any repetition."""

    def __init__(self, trace: Trace) -> None:
        durations_s = _unpack(trace.durations_s)
        self.columns = {name: _unpack(getattr(trace, name)) for name in COLUMNS if getattr(trace, name)}
        if min(durations_s) < MIN_STEP_S or {len(column) for column in self.columns.values()} != {len(durations_s)}:
            raise ValueError("the trace is damaged")
        self.starts_s = array("d", accumulate(durations_s, initial=0.0))
        """The start of each step, and then the end of the last."""
        self.period_s = self.starts_s[-1]
        self.totals = {
            name: array("d", accumulate(map(operator.mul, durations_s, column), initial=0.0))
            for name, column in self.columns.items()
        }
        """Each column's integral up to each of `starts_s`. That of the rate is in bits."""
        self.has_rate = "rate_bps" in self.columns
        if self.has_rate and self.totals["rate_bps"][-1] < 8:
            raise ValueError("the trace never delivers a byte")
        self.least = {name: min(column) for name, column in self.columns.items()}
        self.most = {name: max(column) for name, column in self.columns.items()}

    def _locate(self, time_s: float) -> tuple[float, int, float]:
        """The repetition, the step, and the time since that step's start."""
        repetition = math.floor(time_s / self.period_s)
        rest_s = time_s - repetition * self.period_s
        step = bisect_right(self.starts_s, rest_s, 1, len(self.starts_s) - 1) - 1
        return repetition, step, rest_s - self.starts_s[step]

    def at(self, name: str, time_s: float, default: float) -> float:
        """A column's value at a time, or the default if the trace does not have that column."""
        return self.columns[name][self._locate(time_s)[1]] if name in self.columns else default

    def total(self, name: str, time_s: float) -> float:
        repetition, step, into_s = self._locate(time_s)
        return repetition * self.totals[name][-1] + self.totals[name][step] + into_s * self.columns[name][step]

    def mean(self, name: str, start_s: float, end_s: float) -> float:
        mean = (self.total(name, end_s) - self.total(name, start_s)) / (end_s - start_s)
        return min(max(mean, self.least[name]), self.most[name])  # rounding must not take it out of range

    def finish_s(self, start_s: float, size_bytes: int) -> float:
        """When a transmission that starts at this time ends."""
        totals, bits = self.totals["rate_bps"], self.total("rate_bps", start_s) + 8 * size_bytes
        repetition = math.ceil((bits - ROUNDING_BITS) / totals[-1]) - 1
        bits -= repetition * totals[-1]
        step = bisect_left(totals, bits - ROUNDING_BITS, 1, len(totals) - 1) - 1
        rate_bps, end_s = self.columns["rate_bps"][step], self.starts_s[step + 1]
        if rate_bps:
            end_s = min(end_s, self.starts_s[step] + (bits - totals[step]) / rate_bps)
        return max(start_s, repetition * self.period_s + end_s)

    def changes_s(self, start_s: float, end_s: float) -> Iterator[float]:
        """The times between these two at which a step ends."""
        repetition, step, _ = self._locate(start_s)
        while (change_s := repetition * self.period_s + self.starts_s[step + 1]) < end_s:
            yield change_s
            repetition, step = (repetition + 1, 0) if step + 2 == len(self.starts_s) else (repetition, step + 1)


_unpacked: Final = functools.lru_cache(maxsize=256)(Steps)


@functools.lru_cache(maxsize=256)
def scaled(trace: Trace, rates: float, times: float = 1.0) -> Trace:
    """The trace with its rates multiplied by one factor, and its durations and delays by another."""
    factors = {"rate_bps": rates, "durations_s": times, "delay_s": times}
    columns = {
        name: pack(factor * value for value in _unpack(getattr(trace, name)))
        for name, factor in factors.items()
        if factor != 1 and getattr(trace, name)
    }
    return msgspec.structs.replace(trace, **columns)
