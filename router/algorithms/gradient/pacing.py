"""When a router works: in steps while data flows or messages are owed, at once on news, and otherwise never."""

import math
from collections.abc import Callable, Collection
from typing import Final

from router.algorithms.base import Context
from router.forwarding.table import RouterId, Sampling, Traffic

QUICK_STEPS: Final = 4
"""In an interval, while a queue stands on one of the router's own links."""
MOST_QUICK: Final = 60
"""Each interval earns one more, up to this many: a queue that stands for good, as under TCP, is no emergency."""
LATE: Final = 0.03
"""A step that comes this share of an interval late shows a busy machine. Little is then hurried for a while."""
LATE_INTERVALS: Final = 10
CALM_INTERVALS: Final = 3
LEAST_GAP_S: Final = 0.0005
QUIET_S: Final = 0.02


class Steps:
    """`step` gets the time since the last one and, if this one ends an interval, the interval's length."""

    def __init__(
        self, context: Context, interval_s: float, on_wake: Callable[[], None], step: Callable[[float, float], None]
    ) -> None:
        self._context, self.interval_s, self._on_wake, self._step = context, interval_s, on_wake, step
        self.quick = False
        self._awake = False
        self._calm, self._quick_left = 0, MOST_QUICK
        self._stepped_s = self._began_s = self._due_s = self._late_s = -math.inf
        self.is_behind = False

    def sleep(self) -> None:
        """The first data packet to enter wakes the router. Further on, the updates of links in use do."""
        self._awake = False
        self._context.sample(Sampling("ingress", 1))

    def wake(self) -> None:
        self._calm = 0
        if not self._awake:
            self._awake = True
            self._context.sample(Sampling("ingress", 1, Traffic(0)))
            self._on_wake()
            self._stepped_s = self._began_s = self._context.now()
            self._call_later(self.interval_s / QUICK_STEPS, self._end_interval)

    def _call_later(self, delay_s: float, callback: Callable[[], None]) -> None:
        self._due_s = self._context.now() + delay_s
        self._context.call_later(delay_s, callback)

    def _end_interval(self) -> None:
        self._calm, self._quick_left = self._calm + 1, min(MOST_QUICK, self._quick_left + 1)
        self._take(True)

    def _take(self, ends: bool = False) -> None:
        self._context.collect()
        now_s = self._context.now()
        if now_s - self._due_s > LATE * self.interval_s:
            self._late_s = now_s
        self.is_behind = now_s - self._late_s < LATE_INTERVALS * self.interval_s
        elapsed_s, interval_s = max(now_s - self._stepped_s, 1e-6), max(now_s - self._began_s, 1e-6) * ends
        self._stepped_s, self._began_s = now_s, now_s if ends else self._began_s
        self._step(elapsed_s, interval_s)
        left_s, quick_s = self._began_s + self.interval_s - now_s, self.interval_s / QUICK_STEPS
        if self._calm > CALM_INTERVALS:
            self.sleep()
        elif self.quick and self._quick_left and not self.is_behind and left_s > 1.5 * quick_s:
            self._quick_left -= 1
            self._call_later(quick_s, self._take)
        else:
            self._call_later(max(left_s, quick_s / 2), self._end_interval)


class Hurry:
    """Hands destinations on at once after a lull, and ever more slowly in a storm, so that news goes in bundles."""

    def __init__(self, context: Context, longest_s: float, review: Callable[[set[RouterId], int], None]) -> None:
        self._context, self._longest_s, self._review = context, longest_s, review
        self._due: set[RouterId] = set()
        self.news = 0
        """The NEWS flag, if it came with any of those that wait."""
        self._called_s, self._gap_s = -math.inf, 0.0

    def add(self, routers: Collection[RouterId], news: int) -> None:
        if routers and not self._due:
            since_s = self._context.now() - self._called_s
            self._gap_s = LEAST_GAP_S if since_s > 2 * self._gap_s + QUIET_S else min(self._longest_s, 2 * self._gap_s)
            self._context.call_later(max(0.0, self._gap_s - since_s), self._call)
        self._due.update(routers)
        self.news |= news if routers else 0

    def _call(self) -> None:
        due, news, self._due, self.news, self._called_s = self._due, self.news, set(), 0, self._context.now()
        self._review(due, news)
