"""Works out the rate and the queue size that make tc follow a trace. `emu.lab.network.pacer` applies them.

tc cannot follow a trace to the millisecond, and need not. The delay line at the far end gives each packet its exact
time, so tc only has to hand packets over a little early, and to keep the rest in the queue. At each tick, the bytes
that have left the queue tell when the delay line will run out of packets, and tc gets the lowest rate that prevents it.
An error in one tick is thus put right in the next.

The packets that are handed over early are still in the link's queue by rights. So tc's queue is shortened by as many,
and the lab adds them to its readings.
"""

import math
from typing import Final

from router.link_trace import Steps
from router.queues import QueueStats
from router.wire import MAX_PAYLOAD

TICK_S: Final = 0.003
LEAD_S: Final = TICK_S
"""How far tc is kept ahead of the trace, to cover the lateness of timers."""


class Follower:
    """Mirrors the delay line of one link direction, from readings of its queue. Times count from the trace's start."""

    def __init__(self, steps: Steps, now_s: float, queue: QueueStats) -> None:
        self._steps, self._queue = steps, queue
        self._first_s = self._now_s = self._free_s = now_s
        self._missed_bits, self._packet_bits = 0.0, 8.0 * MAX_PAYLOAD

    def update(self, now_s: float, queue: QueueStats) -> None:
        if (new_bytes := queue.sent_bytes - self._queue.sent_bytes) > 0:
            self._free_s = self._steps.finish_s(self._free_s, new_bytes)
        if self._free_s < now_s and queue.backlog_packets and self._queue.backlog_packets:
            self._missed_bits += self._bits(self._free_s, now_s)
        if queue.backlog_packets:
            self._packet_bits = 8 * max(1.0, queue.backlog_bytes / queue.backlog_packets)
        self._now_s, self._free_s, self._queue = now_s, max(self._free_s, now_s), queue

    def rate_bps(self) -> float:
        """The lowest rate that keeps the delay line busy.

        After each packet, HTB waits for that packet's time at the rate that was set when it left, and no later change
        shortens the wait. So the rate must do for the coming tick, and also for a whole packet, however far off.
        """
        steps, free_s, due_by_s = self._steps, self._free_s, self._now_s + TICK_S + LEAD_S
        until_s = max(due_by_s, steps.finish_s(free_s, MAX_PAYLOAD))
        times_s = (*steps.changes_s(free_s, until_s), until_s)
        return max(self._bits(free_s, time_s) / max(TICK_S, time_s - due_by_s) for time_s in times_s)

    def early(self) -> QueueStats:
        """The packets that wait in the delay line, behind the one that is being sent."""
        packets = max(0, math.ceil(self._bits(self._now_s, self._free_s) / self._packet_bits - 0.01) - 1)
        return QueueStats(packets, round(packets * self._packet_bits / 8))

    def limit(self, queue_packets: int, rate_bps: float) -> int:
        """What is left for tc of the link's queue, once this rate has held for a tick."""
        gain_bits = max(0.0, rate_bps * TICK_S - self._bits(self._now_s, self._now_s + TICK_S))
        gain = min(self._queue.backlog_packets, round(gain_bits / self._packet_bits))
        return max(1, queue_packets - self.early().backlog_packets - gain)

    def missed_share(self) -> float:
        """The share of what the trace has allowed that went unused while packets were waiting."""
        return self._missed_bits / max(1.0, self._bits(self._first_s, self._now_s))

    def _bits(self, start_s: float, end_s: float) -> float:
        return self._steps.total("rate_bps", end_s) - self._steps.total("rate_bps", start_s)
