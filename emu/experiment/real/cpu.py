"""How busy the cores that a run may use have been."""

import os
import time
from pathlib import Path
from typing import Final, NamedTuple

WINDOW_S: Final = 0.5
SATURATED: Final = 0.95


class CpuUse(NamedTuple):
    """Shares, from 0 to 1."""

    busy: float
    """Of the time that a hypervisor did not take."""
    stolen: float
    saturated: float
    """Of the windows of half a second."""


def _ticks() -> tuple[int, int, int]:
    """Busy, idle and stolen."""
    ours, busy, idle, stolen = {f"cpu{core}" for core in os.sched_getaffinity(0)}, 0, 0, 0
    for name, *fields in map(str.split, Path("/proc/stat").read_text().splitlines()):
        if name in ours:
            user, nice, system, asleep, waiting, irq, softirq, steal = map(int, fields[:8])
            busy, idle, stolen = busy + user + nice + system + irq + softirq, idle + asleep + waiting, stolen + steal
    return busy, idle, stolen


class CpuWatch:
    def __init__(self) -> None:
        self._first = self._last = _ticks()
        self._read_s = time.monotonic()
        self._windows = self._saturated = 0

    def poll(self) -> None:
        if time.monotonic() - self._read_s >= WINDOW_S:
            now = _ticks()
            busy, idle, _ = (new - old for new, old in zip(now, self._last, strict=True))
            self._windows += 1
            self._saturated += busy > SATURATED * (busy + idle)
            self._last, self._read_s = now, time.monotonic()

    def use(self) -> CpuUse:
        busy, idle, stolen = (new - old for new, old in zip(_ticks(), self._first, strict=True))
        return CpuUse(
            busy / max(1, busy + idle), stolen / max(1, busy + idle + stolen), self._saturated / max(1, self._windows)
        )
