"""Virtual time. Events at the same instant run in the order that they were made, so a run repeats exactly."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any


class Clock:
    __slots__ = ("events", "now_s", "order")

    def __init__(self) -> None:
        self.now_s = 0.0
        self.events: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self.order = itertools.count()
        """A link pushes onto `events` by itself, as `at` does, to save a call for each packet."""

    def at(self, time_s: float, callback: Callable[[Any], None], argument: Any = None) -> None:
        heapq.heappush(self.events, (time_s, next(self.order), callback, argument))

    def run_until(self, end_s: float) -> None:
        events, pop = self.events, heapq.heappop
        while events and events[0][0] <= end_s:
            self.now_s, _, callback, argument = pop(events)
            callback(argument)
        self.now_s = max(self.now_s, end_s)
