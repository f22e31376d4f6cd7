"""Detects that a link which carries data has failed without losing its carrier, much as BFD does.

The far end of a link in use sends a keepalive in every interval. It goes in the priority queue, so congestion does not
delay it. When one is overdue, a few quick probes distinguish a lost message from a failed link.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Final

from router.algorithms.base import Context
from router.algorithms.gradient.messages import IN_USE, NEWS
from router.algorithms.gradient.pacing import ROUTINE_INTERVALS
from router.forwarding.table import Port
from router.wire import MAX_PAYLOAD

PROBES: Final = 8
"""The probes in one round. With 20% loss each way, a working link fails all of them once in 3,500 rounds."""
KEEPALIVE_INTERVALS: Final = ROUTINE_INTERVALS + 2
"""An update with the IN_USE flag asks for a keepalive in each of this many intervals."""


class LivenessMonitor:
    """Counts the keepalives that one neighbour is owed, and waits for those that it owes.

    `on_silence` is called with True when a round of probes has gone unanswered, and with False when the link is back.
    """

    def __init__(
        self, context: Context, port: Port, probe: Callable[[], None], on_silence: Callable[[bool], None]
    ) -> None:
        self._context, self._port, self._probe, self._on_silence = context, port, probe, on_silence
        self.is_silent = False
        self.keepalives_owed = 0
        """The number of further intervals in each of which the neighbour expects an update."""
        self.quiet_intervals = ROUTINE_INTERVALS
        """The number of intervals that have ended since the neighbour was last heard."""
        self._due_s = math.inf
        self._in_use = False
        self._interval_s = 0.0
        self._round = 0
        """The number of the current round of probes. Changing it cancels that round."""
        self._heard = self._probing = False

    @property
    def is_waiting(self) -> bool:
        """Whether a keepalive is expected from the neighbour."""
        return self._due_s < math.inf

    @property
    def is_neighbour_awake(self) -> bool:
        return self.quiet_intervals < ROUTINE_INTERVALS

    def count_keepalive(self) -> None:
        if self.keepalives_owed:
            self.keepalives_owed -= 1

    def on_interval(self, in_use: bool, interval_s: float) -> None:
        now_s, self._in_use, self._interval_s = self._context.now(), in_use, interval_s
        if in_use and not self.is_waiting:
            self._due_s = now_s + interval_s + self._round_trip_s()
        if now_s > self._due_s and not (self._heard or self._probing):
            self._probing = True
            self._probe_again(self._round, PROBES)
        self._heard = False

    def on_update(self, flags: int, unacknowledged_since_s: float) -> None:
        """Note the keepalives that an update asks for, and whether it shows that the link works in both directions.

        It does not if the neighbour has still not acknowledged something that was sent long ago.
        """
        self.quiet_intervals = 0
        if flags & IN_USE:
            self.keepalives_owed = KEEPALIVE_INTERVALS
        elif flags & NEWS and not self.keepalives_owed:
            self.keepalives_owed = 1  # it carries the acknowledgement
        now_s = self._context.now()
        waited_s = now_s - unacknowledged_since_s
        if waited_s > self._interval_s and waited_s > self._interval_s + self._round_trip_s():
            return
        self._due_s, self._heard = now_s if self._in_use else math.inf, True
        self.stop_probing()
        if self.is_silent:
            self.is_silent = False
            self._on_silence(False)

    def stop_probing(self) -> None:
        self._round, self._probing = self._round + 1, False

    def _probe_again(self, started: int, left: int) -> None:
        """Send the next probe of a round, or declare the link silent after the last.

        The round ends after a number of probes and not at a deadline, so that a router that was itself paused does not
        blame the link.
        """
        if started != self._round:
            return
        if not left:
            self.is_silent = True
            self._on_silence(True)
            return
        self._probe()
        wait_s = self._interval_s / PROBES / 2 + (self._round_trip_s() if left == 1 else 0.0)
        self._context.call_later(wait_s, partial(self._probe_again, started, left - 1))

    def _round_trip_s(self) -> float:
        """Estimate the round trip, allowing for a full packet that is being sent ahead of the message each way."""
        link = self._context.links[self._port]
        return 2 * (link.delay_s + 8 * MAX_PAYLOAD / link.rate_bps)
