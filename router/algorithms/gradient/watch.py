"""Finds a link that has failed silently while it carries data.

The far end of a link in use sends a message in every interval, in the priority queue, which congestion does not
delay. When one is overdue, a few quick probes tell a lost message from a lost link.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Final

from router.algorithms.base import Context
from router.forwarding.table import Port
from router.wire import MAX_PAYLOAD

PROBES: Final = 8
"""With 20% loss each way, all fail once in 3,500 rounds."""


class Watch:
    def __init__(self, context: Context, port: Port, probe: Callable[[], None], on_silence: Callable[[], None]) -> None:
        self._context, self._port, self._probe, self._on_silence = context, port, probe, on_silence
        self._due_s = math.inf
        self._in_use = False
        self._interval_s = 0.0
        self._round = 0
        """A round of probes ends when this changes."""
        self._heard = self._probing = False

    @property
    def is_waiting(self) -> bool:
        return self._due_s < math.inf

    def on_interval(self, in_use: bool, interval_s: float) -> None:
        now_s, self._in_use, self._interval_s = self._context.now(), in_use, interval_s
        if in_use and not self.is_waiting:
            self._due_s = now_s + interval_s + self._round_trip_s()
        if now_s > self._due_s and not (self._heard or self._probing):
            self._probing = True
            self._continue(self._round, PROBES)
        self._heard = False

    def on_message(self, unanswered_s: float) -> bool:
        """Whether it shows the link to work. It does not if it ignores what was sent long ago."""
        now_s = self._context.now()
        if now_s - unanswered_s > self._interval_s + self._round_trip_s():
            return False
        self._due_s, self._heard = now_s if self._in_use else math.inf, True
        self.stop()
        return True

    def stop(self) -> None:
        self._round, self._probing = self._round + 1, False

    def _continue(self, started: int, left: int) -> None:
        """Probes are counted, not timed, so that a router that was itself held up blames no one."""
        if started != self._round:
            return
        if not left:
            self._on_silence()
            return
        self._probe()
        wait_s = self._interval_s / PROBES / 2 + (self._round_trip_s() if left == 1 else 0.0)
        self._context.call_later(wait_s, partial(self._continue, started, left - 1))

    def _round_trip_s(self) -> float:
        """A message may have to wait for the packet that is being sent."""
        link = self._context.links[self._port]
        return 2 * (link.delay_s + 8 * MAX_PAYLOAD / link.rate_bps)
