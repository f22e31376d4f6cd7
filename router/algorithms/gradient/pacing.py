"""Decides when a router does its work, and limits how much it sends.

It takes regular steps while data flows or updates are pending, and reacts at once to a change in the topology.
Otherwise it sleeps, and runs no timer. Time is divided into intervals. An interval has one step, or several quick steps
while a queue is building.
"""

import math
from collections.abc import Callable, Collection
from typing import Final

from router.algorithms.base import Context
from router.algorithms.gradient.equations import clamped
from router.algorithms.gradient.messages import HEAD, LONG
from router.algorithms.gradient.urgency import EXPEDITED, ROUTINE, TOPOLOGY, TRIGGERED, Urgency
from router.forwarding.table import RouterId, Sampling, Traffic
from router.wire import MAX_PAYLOAD

QUICK_STEPS: Final = 4
"""The number of steps in an interval while one of the router's own links has a queue."""
MAX_QUICK_STEPS: Final = 60
"""The size of the budget of extra steps, which gains one in each interval. It runs out under a permanent queue, such as
TCP keeps, because that is no emergency."""
LATE_FRACTION: Final = 0.03
"""A step that is late by this fraction of an interval shows that the machine is busy. For the next LATE_INTERVALS the
router then takes no extra steps and sends few triggered updates."""
LATE_INTERVALS: Final = 10
IDLE_INTERVALS: Final = 3
"""The router goes to sleep after more than this many intervals with nothing to do."""

ROUTINE_REVIEW_INTERVALS: Final = 8
"""A destination's turn for a routine review comes once in this many intervals. With traffic, it has one every step."""
MIN_GAP_S: Final = 0.0005
REPAIR_GAP_S: Final = 0.002
"""The longest time for which the triggered review of a broken route is held back."""
QUIET_S: Final = 0.02

ROUTINE_INTERVALS: Final = 4
"""A routine update is sent once in this many intervals, and twice as often on a link in use."""
MAX_TRIGGERS: Final = 24.0
"""The size of the token bucket of triggered updates, which gains a token in every second interval. A busy machine
causes such updates, so without a limit it would make itself busier."""
LEAST_UPDATE_BYTES: Final = HEAD.size + LONG.size
"""The room that an update needs to carry a record of either kind."""


class StepTimer:
    """Runs the steps of the descent while the router has work, and stops when it is idle.

    `step` is given the time since the last step, and whether an interval ends with this one.
    """

    def __init__(
        self, context: Context, interval_s: float, on_wake: Callable[[], None], step: Callable[[float, bool], None]
    ) -> None:
        self._context, self.interval_s, self._on_wake, self._step = context, interval_s, on_wake, step
        self.has_queue = False
        """Whether one of the router's own links has a queue. Each step sets it."""
        self.is_late = False
        """Whether a recent step ran late."""
        self.intervals, self.last_interval_s = 0, 0.0
        """How many intervals have ended, and how long the last one really took."""
        self._awake = False
        self._idle_intervals, self._quick_left = 0, MAX_QUICK_STEPS
        self._stepped_s = self._began_s = self._due_s = self._late_s = -math.inf

    def sleep(self) -> None:
        """Stop taking steps.

        The first data packet that enters the network here wakes the router. Routers further along the path are woken by
        updates with the IN_USE flag.
        """
        self._awake = False
        self._context.sample(Sampling("ingress", 1))

    def wake(self) -> None:
        """Start taking steps, or put off going to sleep."""
        self._idle_intervals = 0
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
        self._idle_intervals, self._quick_left = self._idle_intervals + 1, min(MAX_QUICK_STEPS, self._quick_left + 1)
        self._run_step(ends_interval=True)

    def _run_step(self, ends_interval: bool = False) -> None:
        self._context.collect()
        now_s = self._context.now()
        if now_s - self._due_s > LATE_FRACTION * self.interval_s:
            self._late_s = now_s
        self.is_late = now_s - self._late_s < LATE_INTERVALS * self.interval_s
        if ends_interval:
            self.intervals += 1
            self.last_interval_s, self._began_s = max(now_s - self._began_s, 1e-6), now_s
        elapsed_s, self._stepped_s = max(now_s - self._stepped_s, 1e-6), now_s
        self._step(elapsed_s, ends_interval)
        self._plan_next_step(self._began_s + self.interval_s - now_s)

    def _plan_next_step(self, rest_of_interval_s: float) -> None:
        quick_s = self.interval_s / QUICK_STEPS
        if self._idle_intervals > IDLE_INTERVALS:
            self.sleep()
        elif self.has_queue and self._quick_left and not self.is_late and rest_of_interval_s > 1.5 * quick_s:
            self._quick_left -= 1
            self._call_later(quick_s, self._run_step)
        else:
            self._call_later(max(rest_of_interval_s, quick_s / 2), self._end_interval)


class ReviewQueue:
    """Holds the destinations that wait for a review, by urgency.

    The steps take those that are routine or expedited. The more urgent ones are passed to `review` without a step.
    """

    def __init__(self, context: Context, interval_s: float, review: Callable[[set[RouterId], Urgency], None]) -> None:
        self._routine: set[RouterId] = set()
        self._expedited: set[RouterId] = set()
        self._triggered = _Throttle(context, interval_s, review)
        self._repairs = _Throttle(context, REPAIR_GAP_S, review)

    @property
    def has_routine(self) -> bool:
        return bool(self._routine)

    @property
    def has_topology_change(self) -> bool:
        return TOPOLOGY in (self._triggered.urgency, self._repairs.urgency)

    def add(self, router: RouterId, urgency: Urgency, is_repair: bool = False) -> None:
        if urgency is ROUTINE:
            self._routine.add(router)
        elif urgency is EXPEDITED:
            self._expedited.add(router)
        else:
            (self._repairs if is_repair else self._triggered).add((router,), urgency)

    def add_all(self, routers: Collection[RouterId], urgency: Urgency) -> None:
        if urgency >= TRIGGERED:
            self._triggered.add(routers, urgency)
        else:
            (self._routine if urgency is ROUTINE else self._expedited).update(routers)

    def take_due(self, interval: int | None) -> set[RouterId]:
        """Return the expedited destinations, and at the end of the numbered interval also those whose turn it is."""
        due = set[RouterId]()
        if interval is not None:
            due = {router for router in self._routine if (router + interval) % ROUTINE_REVIEW_INTERVALS == 0}
        due, self._expedited = due | self._expedited, set()
        return due

    def mark_reviewed(self, router: RouterId) -> None:
        self._routine.discard(router)


class _Throttle:
    """Batches triggered reviews with an exponential back-off, like the SPF throttle of a link-state router.

    After a quiet time a review runs almost at once. In a burst of changes the gap doubles, up to `longest_s`, so that
    many changes share one update.
    """

    def __init__(self, context: Context, longest_s: float, review: Callable[[set[RouterId], Urgency], None]) -> None:
        self._context, self._longest_s, self._review = context, longest_s, review
        self._due: set[RouterId] = set()
        self.urgency = TRIGGERED
        """That of the most urgent review in the batch."""
        self._called_s, self._gap_s = -math.inf, 0.0

    def add(self, routers: Collection[RouterId], urgency: Urgency) -> None:
        if not self._due:
            since_s = self._context.now() - self._called_s
            self._gap_s = MIN_GAP_S if since_s > 2 * self._gap_s + QUIET_S else min(self._longest_s, 2 * self._gap_s)
            self._context.call_later(max(0.0, self._gap_s - since_s), self._call)
        self._due.update(routers)
        if urgency > self.urgency:
            self.urgency = urgency

    def _call(self) -> None:
        due, urgency = self._due, self.urgency
        self._due, self.urgency, self._called_s = set(), TRIGGERED, self._context.now()
        self._review(due, urgency)


class RateLimit:
    """Two token buckets for the updates on one link: one of bytes, and one of triggered updates."""

    def __init__(self, control_share: float) -> None:
        self._control_share, self._triggers = control_share, MAX_TRIGGERS
        self.credit_bytes = 0.0

    @property
    def allows_record(self) -> bool:
        return self.credit_bytes >= LEAST_UPDATE_BYTES

    @property
    def allows_trigger(self) -> bool:
        return self._triggers >= 1

    def take_trigger(self) -> bool:
        """Spend a token on a triggered update, and return whether there was one."""
        if is_allowed := self.allows_trigger:
            self._triggers -= 1
        return is_allowed

    def refill(self, rate_bps: float, interval_s: float) -> None:
        if self._triggers < MAX_TRIGGERS:
            self._triggers += 0.5
        earned_bytes = self._control_share * rate_bps / 8 * interval_s
        most_bytes = clamped(ROUTINE_INTERVALS * earned_bytes, 2 * LEAST_UPDATE_BYTES, MAX_PAYLOAD)
        self.credit_bytes = clamped(self.credit_bytes + earned_bytes, earned_bytes, most_bytes)
