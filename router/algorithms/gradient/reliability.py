"""Numbers and acknowledges the updates on one link, and finds those that were lost.

A lost record is not retransmitted as it was. Its destination is reviewed again, and the current values are sent.

The numbers also expose a false update, because it takes a number that the neighbour has not used. When the neighbour
sees that number acknowledged, it resynchronises: it goes on from there, and advertises everything again.
"""

import math
from collections.abc import Callable
from typing import Final, NamedTuple

from router.algorithms.gradient import messages
from router.algorithms.gradient.messages import NEWS, NUMBERS, LongRecord, ShortRecord, Update
from router.forwarding.table import RouterId

ACK_BITMAP_BITS: Final = 8
"""An update acknowledges the last message received, and this many before it with one bit each."""
MAX_IN_FLIGHT: Final = 256
MAX_BACK_OFF: Final = 16
SKIPPED_NUMBERS: Final = 64
"""After two different updates with one number, the receiver skips this many, so that the sender resynchronises."""


def is_after(number: int, other: int) -> bool:
    """Compare two sequence numbers, which wrap around."""
    return 0 < (number - other) % NUMBERS < NUMBERS // 2


class Sent(NamedTuple):
    """An update with records that has been sent and is not yet acknowledged."""

    at_s: float
    """The time at which the link will have finished sending it."""
    is_topology_change: bool
    destinations: list[RouterId]


class Channel:
    """The sequence numbers and acknowledgements of both directions of a link."""

    def __init__(self, on_loss: Callable[[Sent], None], resynchronise: Callable[[], None]) -> None:
        self._on_loss, self._resynchronise = on_loss, resynchronise
        self._last_accepted: Update | None = None
        self.in_flight: dict[int, Sent] = {}
        self.is_ack_due = False
        self.unacknowledged_since_s = math.inf
        """The time of the first message that was sent since the last new acknowledgement."""
        self._number = self._seen = self._seen_bitmap = self._acknowledged = 0
        self._link_free_s, self._back_off = 0.0, 1

    @property
    def is_window_full(self) -> bool:
        return len(self.in_flight) >= MAX_IN_FLIGHT

    def encode(
        self, flags: int, longs: list[LongRecord], shorts: list[ShortRecord], now_s: float, rate_bps: float
    ) -> bytes:
        """Return the next update, which the caller must send now on a link of this rate."""
        self._number = (self._number + 1) % NUMBERS
        message = messages.encode(flags, self._number, self._seen, self._seen_bitmap, longs, shorts)
        self._link_free_s = max(now_s, self._link_free_s) + len(message) * (8 / rate_bps)
        if longs or shorts:
            destinations = [record[0] for record in longs + shorts]
            self.in_flight[self._number] = Sent(self._link_free_s, bool(flags & NEWS), destinations)
        self.is_ack_due, self.unacknowledged_since_s = False, min(now_s, self.unacknowledged_since_s)
        return message

    def accept(self, update: Update) -> bool:
        """Take in an update's number and acknowledgements, and return whether its records should be used.

        A message that a later one has overtaken is refused, because its sender counts it as lost.
        """
        if is_after(update.seen, self._number):
            self._number = update.seen
            self.in_flight.clear()
            self._resynchronise()
        if not is_after(update.number, self._seen):
            if update.number == self._seen and update != self._last_accepted:
                self._seen, self._seen_bitmap = (self._seen + SKIPPED_NUMBERS) % NUMBERS, 0
            self.is_ack_due = True
            return False
        ahead, self._seen, self._last_accepted = (update.number - self._seen) % NUMBERS, update.number, update
        self._seen_bitmap = (self._seen_bitmap << 1 | 1) << ahead - 1 & (1 << ACK_BITMAP_BITS) - 1
        if update.longs or update.shorts:
            self.is_ack_due = True
        self._on_acknowledgement(update.seen, update.before)
        return True

    def _on_acknowledgement(self, seen: int, bitmap: int) -> None:
        if seen != self._acknowledged:
            self._acknowledged, self.unacknowledged_since_s = seen, math.inf
        for number in list(self.in_flight):
            behind = (seen - number) % NUMBERS
            if behind >= NUMBERS // 2:
                break
            sent = self.in_flight.pop(number)
            if not behind or bitmap >> behind - 1 & 1:
                self._back_off = 1
            else:
                self._on_loss(sent)

    def expire(self, now_s: float, topology_timeout_s: float, other_timeout_s: float) -> None:
        """Count as lost the updates whose acknowledgement is overdue.

        The neighbour's intervals may be far longer than ours, so the timeouts double until something is acknowledged.
        """
        back_off = self._back_off
        for number, sent in list(self.in_flight.items()):
            if now_s - sent.at_s > back_off * (topology_timeout_s if sent.is_topology_change else other_timeout_s):
                self._back_off = min(MAX_BACK_OFF, 2 * back_off)
                self._on_loss(self.in_flight.pop(number))
