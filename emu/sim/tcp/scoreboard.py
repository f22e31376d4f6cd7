"""Keeps a sender's record of which segments have arrived, and finds the lost ones by RACK (RFC 8985).

RACK takes a segment for lost if one that was sent later has arrived, and its own acknowledgement is overdue by more
than a reordering window. That window opens once the path has reordered packets, and grows whenever a retransmission
proves to have been needless.

A segment that changes its state stays in its old queue, and is skipped when it reaches the front. So each segment costs
a constant time, however large the window is.
"""

from collections import deque
from math import inf
from typing import Final

from .receiver import Ack

IN_FLIGHT: Final = 0
LOST: Final = 1
ARRIVED: Final = 2
REPLACED: Final = 3
"""The state of a transmission that a later one has repeated."""

DUPLICATE_THRESHOLD: Final = 3
MOST_WINDOW_STEPS: Final = 255
WINDOW_RECOVERIES: Final = 16
"""After this many recoveries that were needed, a reordering window that has grown returns to its first size."""


class Segment:
    """One transmission of a segment. A receiver reads only its `number`, and `sent_s` as its timestamp."""

    def __init__(self, number: int, sent_s: float, order: int, is_retransmission: bool) -> None:
        self.number = number
        self.sent_s = sent_s
        self.order = order
        """Its place among all of the connection's transmissions."""
        self.is_retransmission = is_retransmission
        self.state = IN_FLIGHT
        self.skip_to = number + 1
        """Once it has arrived, so have all from it up to this one."""


class Scoreboard:
    """The segments that have been sent and are not yet acknowledged in order."""

    def __init__(self) -> None:
        self.acknowledged = 0
        """The first segment that is missing: SND.UNA."""
        self.next_number = 0
        self.in_flight = self.lost = self.sacked = 0
        """The counts of segments by their state. One that is sent again changes from lost to in flight."""
        self.retransmissions_in_flight = 0
        self.least_rtt_s = inf
        self.overdue_s = inf
        """When `detect_losses` will find the next loss, unless more acknowledgements come."""
        self.has_lost_retransmission = False
        """Whether the last call of `detect_losses` found one."""

        # What the last acknowledgement showed. The round trips are negative if it measured none.
        self.newly_arrived = 0
        self.longest_rtt_s = self.shortest_rtt_s = -1.0

        self._segments: dict[int, Segment] = {}
        self._flight: deque[Segment] = deque()  # in the order of sending
        self._to_repeat: deque[Segment] = deque()
        self._transmissions = 0
        self._highest_arrived = -1
        self._newest_arrived = -1  # the order of the last transmission that is known to have arrived
        self._rack_rtt_s = 0.0
        self._reordering = 0  # by how many segments one has been overtaken at most
        self._window_steps = 1
        self._window_recoveries = 0
        self._window_grown_at = 0  # the order of the first transmission after the window last grew

    def first(self) -> Segment:
        return self._segments[self.acknowledged]

    def next_segment(self, now_s: float) -> Segment:
        """The segment to send next: one that was lost, or else a new one. Only `mark_sent` changes the record."""
        while self._to_repeat:
            segment = self._to_repeat[0]
            if segment.state == LOST:
                return Segment(segment.number, now_s, self._transmissions, True)
            self._to_repeat.popleft()
        return Segment(self.next_number, now_s, self._transmissions, False)

    def mark_sent(self, segment: Segment) -> None:
        if segment.is_retransmission:
            earlier = self._segments[segment.number]
            earlier.state = REPLACED
            self.lost -= 1
            self.retransmissions_in_flight += 1
        else:
            self.next_number += 1
        self._segments[segment.number] = segment
        self._flight.append(segment)
        self.in_flight += 1
        self._transmissions += 1

    def on_ack(self, ack: Ack, now_s: float) -> None:
        self.newly_arrived = 0
        self.longest_rtt_s = self.shortest_rtt_s = -1.0
        highest = self._highest_arrived
        for index in range(len(ack.blocks) - 2, -1, -2):
            number, end = max(self.acknowledged, ack.blocks[index]), ack.blocks[index + 1]
            while number < end:
                segment = self._segments[number]
                if segment.state != ARRIVED:
                    self._mark_arrived(segment, highest, now_s)
                number = segment.skip_to
                segment.skip_to = max(number, end)
        # These come last, as in Linux, so that RACK keeps the round trip of a segment that has filled a gap.
        while self.acknowledged < ack.expected:
            segment = self._segments.pop(self.acknowledged)
            if segment.state != ARRIVED:
                self._mark_arrived(segment, highest, now_s)
            self.sacked -= 1
            self.acknowledged += 1
        if ack.duplicate >= 0:
            self._on_duplicate(ack.duplicate)

    def note_reordering(self, number: int) -> None:
        """Learn that this segment's first transmission arrived, but after later ones."""
        self._reordering = max(self._reordering, self._highest_arrived - number)

    def is_reordering_deep(self) -> bool:
        """Whether gaps are so common that Linux lets the window grow for the segments beyond one."""
        return self._reordering >= DUPLICATE_THRESHOLD

    def note_needed_recovery(self) -> None:
        self._window_recoveries = max(0, self._window_recoveries - 1)
        if not self._window_recoveries:
            self._window_steps = 1

    def reordering_window_s(self, smoothed_rtt_s: float, is_recovering: bool) -> float:
        """RFC 8985, 6.2, step 4."""
        if not self._reordering and (is_recovering or self.sacked >= DUPLICATE_THRESHOLD):
            return 0.0
        return min(self._window_steps * self.least_rtt_s / 4, smoothed_rtt_s)

    def detect_losses(self, window_s: float, now_s: float) -> int:
        """Mark the overtaken segments that are overdue as lost, and return their number (RFC 8985, 6.2, step 5)."""
        count = 0
        self.overdue_s = inf
        self.has_lost_retransmission = False
        while self._flight:
            segment = self._flight[0]
            if segment.state == IN_FLIGHT:
                if segment.order > self._newest_arrived:
                    break
                due_s = segment.sent_s + self._rack_rtt_s + window_s
                if due_s > now_s:
                    self.overdue_s = due_s
                    break
                self._mark_lost(segment)
                count += 1
            self._flight.popleft()
        return count

    def on_timeout(self, now_s: float) -> None:
        """Mark the first segment as lost, and all that are overdue. They are then repeated in order (RFC 8985, 6.3)."""
        lost: deque[Segment] = deque()
        for number in range(self.acknowledged, self.next_number):
            segment = self._segments[number]
            is_overdue = number == self.acknowledged or segment.sent_s + self._rack_rtt_s <= now_s
            if segment.state == IN_FLIGHT and is_overdue:
                self._mark_lost(segment)
            if segment.state == LOST:
                lost.append(segment)
        self._to_repeat = lost
        self.overdue_s = inf

    def repeat_last(self) -> None:
        """Have the newest segment sent again, as a tail loss probe."""
        segment = self._segments.get(self.next_number - 1)
        if segment is not None and segment.state == IN_FLIGHT:
            self._mark_lost(segment)

    def forget_losses(self) -> None:
        """Count the segments that wait to be repeated as in flight again, since they are probably only late."""
        while self._to_repeat:
            segment = self._to_repeat.pop()
            if segment.state == LOST:
                segment.state = IN_FLIGHT
                self.lost -= 1
                self.in_flight += 1
                self.retransmissions_in_flight += segment.is_retransmission
                self._flight.appendleft(segment)

    def _mark_lost(self, segment: Segment) -> None:
        segment.state = LOST
        self.in_flight -= 1
        self.lost += 1
        if segment.is_retransmission:
            self.retransmissions_in_flight -= 1
            self.has_lost_retransmission = True
            self._to_repeat.appendleft(segment)  # it is older than those that have yet to be repeated
        else:
            self._to_repeat.append(segment)

    def _mark_arrived(self, segment: Segment, highest_before: int, now_s: float) -> None:
        if segment.state == LOST:
            self.lost -= 1
        else:
            self.in_flight -= 1
            self.retransmissions_in_flight -= segment.is_retransmission
        segment.state = ARRIVED
        self.sacked += 1
        self.newly_arrived += 1
        self._highest_arrived = max(self._highest_arrived, segment.number)
        rtt_s = now_s - segment.sent_s
        if not segment.is_retransmission:  # Karn's rule
            self.longest_rtt_s = max(self.longest_rtt_s, rtt_s)
            self.shortest_rtt_s = rtt_s if self.shortest_rtt_s < 0 else min(self.shortest_rtt_s, rtt_s)
            self.least_rtt_s = min(self.least_rtt_s, rtt_s)
            if segment.number < highest_before:
                self.note_reordering(segment.number)
        if rtt_s >= self.least_rtt_s:  # or else it is an earlier transmission that has arrived
            self._rack_rtt_s = rtt_s
            self._newest_arrived = max(self._newest_arrived, segment.order)

    def _on_duplicate(self, number: int) -> None:
        """A retransmission was needless, so widen the reordering window, at most once in a round trip."""
        if number >= self.acknowledged:
            self.note_reordering(number)
        if self._reordering and self._newest_arrived >= self._window_grown_at:
            self._window_steps = min(MOST_WINDOW_STEPS, self._window_steps + 1)
            self._window_recoveries = WINDOW_RECOVERIES
            self._window_grown_at = self._transmissions
