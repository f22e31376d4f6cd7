"""Decides when the sending end of a connection may send, and how it recovers from losses.

A sender is in one of four states. It is OPEN while its window grows. A loss takes it into RECOVERY, where Proportional
Rate Reduction brings the window down over one round trip. A drop by its own node takes it into REDUCING, which does the
same with nothing to repair. A timeout takes it into TIMED_OUT, where it starts slowly from one segment. Each of the
three ends when all that had been sent before it is acknowledged. A reduction is undone if the segments were only late.
"""

from math import inf
from typing import Final

from .congestion import Reno
from .receiver import Ack
from .scoreboard import Scoreboard, Segment

OPEN: Final = 0
REDUCING: Final = 1
RECOVERY: Final = 2
TIMED_OUT: Final = 3

ENDLESS: Final = 2**62
"""The segments of a connection that always has data."""

LEAST_TIMEOUT_S: Final = 0.2
MOST_TIMEOUT_S: Final = 120.0
TIMER_SLACK_S: Final = 0.002
"""What Linux adds to the timers of RACK and of the tail loss probe."""


def reduction_quota(delivered: int, sent: int, threshold: int, earlier_window: int) -> int:
    """The segments that may be sent while more than the threshold are in flight (PRR, RFC 6937)."""
    return (delivered * threshold + earlier_window - 1) // earlier_window - sent


class RoundTrip:
    """Smooths the round trip and derives the timeout from it (RFC 6298).

    As in Linux, the least timeout is a margin above the round trip, a falling round trip adds little to the variation,
    and the margin shrinks only once in a round trip.
    """

    def __init__(self, first_s: float) -> None:
        self.smoothed_s = first_s
        self._variation_s = first_s / 2
        self._margin_s = self._round_margin_s = max(LEAST_TIMEOUT_S, 4 * self._variation_s)
        self._round_end = 0
        self.timeout_s = min(MOST_TIMEOUT_S, first_s + self._margin_s)

    def measure(self, rtt_s: float, acknowledged: int, next_number: int) -> None:
        error_s = rtt_s - self.smoothed_s
        self.smoothed_s += error_s / 8
        gain = 1.0 / 32 if -error_s > self._variation_s else 1.0 / 4
        self._variation_s += gain * (abs(error_s) - self._variation_s)
        self._round_margin_s = max(self._round_margin_s, 4 * self._variation_s)
        self._margin_s = max(self._margin_s, self._round_margin_s)
        if acknowledged > self._round_end:
            self._margin_s -= (self._margin_s - self._round_margin_s) / 4
            self._round_margin_s = LEAST_TIMEOUT_S
            self._round_end = next_number
        self.timeout_s = min(MOST_TIMEOUT_S, self.smoothed_s + self._margin_s)

    def back_off(self) -> None:
        self.timeout_s = min(MOST_TIMEOUT_S, 2 * self.timeout_s)


class TcpSender:
    """The sending end of an open connection, which has all of its `segments` ready from the start.

    After each event its owner sends for as long as `may_send` allows: it takes `next_segment`, and reports `on_sent` or
    `on_refused`. It then calls `end_burst`, and `on_timer` when the time reaches `deadline_s`.
    """

    def __init__(self, control: Reno, rtt_s: float, receive_window: int, segments: int = ENDLESS) -> None:
        self.control = control
        self.board = Scoreboard()
        self.board.least_rtt_s = rtt_s
        self.round_trip = RoundTrip(rtt_s)
        self.state = OPEN
        self.deadline_s = inf
        self._receive_window, self._segments = receive_window, segments
        self._newest_ack_s = 0.0  # the highest timestamp among the acknowledgements
        self._timeout_at_s = self._probe_at_s = inf
        self._is_probe_due = False
        self._probe_end = 0  # there is no second probe until this is acknowledged
        self._has_timed_out = False  # since the last progress

        # The current reduction, which ends when `_recovery_end` is acknowledged.
        self._recovery_end = 0
        self._earlier_window = self._earlier_threshold = 0
        self._delivered_since = self._sent_since = 0

        # What could show that it was needless.
        self._undo_from = -1  # the first segment of the recovery, or -1 if there is nothing to undo
        self._unproven = -1  # its retransmissions that no DSACK has reported, or -1 before the first
        self._first_retransmission_s = inf

        # How much of the window the last round trip used (RFC 2861).
        self._was_window_full = False
        self._most_outstanding = self._usage_end = 0

    def may_send(self) -> bool:
        board = self.board
        if not board.lost and board.next_number >= min(self._segments, board.acknowledged + self._receive_window):
            return False
        return board.in_flight < self.control.window or self._is_probe_due

    def next_segment(self, now_s: float) -> Segment:
        return self.board.next_segment(now_s)

    def on_sent(self, segment: Segment) -> None:
        board, now_s = self.board, segment.sent_s
        board.mark_sent(segment)
        self._sent_since += 1
        if segment.number == board.acknowledged:
            self._timeout_at_s = now_s + self.round_trip.timeout_s
        if segment.is_retransmission:
            self._unproven = max(0, self._unproven) + 1
            self._first_retransmission_s = min(self._first_retransmission_s, now_s)
        if self._is_probe_due:
            self._is_probe_due = False
            self._probe_end = board.next_number
        else:
            self._schedule_probe(now_s)

    def on_refused(self, now_s: float) -> None:
        """The node's own queue was full. Linux knows that at once, so it slows down and keeps the segment for later."""
        if self.state == OPEN:
            self._undo_from = -1
            self._begin_reduction()
            self.state = REDUCING
        if not self.board.in_flight:  # no acknowledgement will come to make it try again
            self._probe_at_s = now_s + self.round_trip.timeout_s

    def end_burst(self) -> None:
        board = self.board
        self._is_probe_due = False
        is_full, outstanding = board.in_flight >= self.control.window, board.next_number - board.acknowledged
        if (
            is_full
            or board.acknowledged >= self._usage_end
            or (not self._was_window_full and outstanding > self._most_outstanding)
        ):
            self._was_window_full, self._most_outstanding, self._usage_end = is_full, outstanding, board.next_number
        self.deadline_s = min(self._timeout_at_s, self._probe_at_s, board.overdue_s + TIMER_SLACK_S)

    def on_ack(self, ack: Ack, now_s: float) -> None:
        board = self.board
        if ack.is_overtaken(self._newest_ack_s):
            return
        self._newest_ack_s = max(self._newest_ack_s, ack.sent_s)
        first_missing = board.acknowledged
        board.on_ack(ack, now_s)
        has_advanced = board.acknowledged > first_missing
        self._measure(ack, has_advanced, now_s)
        delivered = board.newly_arrived
        if ack.duplicate >= 0:
            delivered += 1
            if self._unproven > 0 and ack.duplicate >= self._undo_from:
                self._unproven -= 1
        if self.state != OPEN or self._unproven == 0:
            self._review_reduction(ack.echo_s, first_missing)
        newly_lost = self._detect_losses(now_s)
        if self.state == RECOVERY or self.state == REDUCING:
            self._reduce(delivered, has_advanced and not newly_lost)
        elif (has_advanced or (delivered > 0 and board.is_reordering_deep())) and self._is_window_used():
            self.control.grow(delivered, now_s)
        if has_advanced:
            self._has_timed_out = False
            self._restart_timers(now_s)
        elif board.sacked:
            self._probe_at_s = inf

    def on_timer(self, now_s: float) -> None:
        if now_s >= self.board.overdue_s:
            was_recovering = self.state == RECOVERY
            self._detect_losses(now_s)
            if self.state == RECOVERY and not was_recovering:
                self._reduce(1, False)
        elif now_s >= self._probe_at_s:
            # The tail loss probe (RFC 8985, section 7): one more segment, whose acknowledgement lets RACK see a loss.
            self._probe_at_s = inf
            self._is_probe_due = self.board.acknowledged >= self._probe_end
            if self._is_probe_due and self.board.next_number == self._segments:
                self.board.repeat_last()
            if self._timeout_at_s < inf:
                self._timeout_at_s = now_s + self.round_trip.timeout_s
        elif now_s >= self._timeout_at_s:
            self._time_out(now_s)

    def _measure(self, ack: Ack, has_advanced: bool, now_s: float) -> None:
        board = self.board
        rtt_s, shortest_s = board.longest_rtt_s, board.shortest_rtt_s
        if rtt_s < 0:
            if not has_advanced:
                return
            rtt_s = shortest_s = now_s - ack.echo_s  # a timestamp tells which transmission has arrived
        self.round_trip.measure(rtt_s, board.acknowledged, board.next_number)
        self.control.on_round_trip(shortest_s, board.acknowledged, board.next_number, now_s)

    def _is_window_used(self) -> bool:
        """Whether the window may grow. It does not while the node's own queue is what holds the sender back."""
        control = self.control
        return self._was_window_full or control.window < min(control.threshold, 2 * self._most_outstanding)

    def _restart_timers(self, now_s: float) -> None:
        if self.board.acknowledged == self.board.next_number:
            self._timeout_at_s = self._probe_at_s = inf
        else:
            self._timeout_at_s = now_s + self.round_trip.timeout_s
            self._schedule_probe(now_s)

    def _schedule_probe(self, now_s: float) -> None:
        board = self.board
        self._probe_at_s = inf
        if self.state <= REDUCING and not board.sacked and board.acknowledged >= self._probe_end:
            slack_s = LEAST_TIMEOUT_S if board.in_flight == 1 else TIMER_SLACK_S  # a lone segment's ack may be delayed
            self._probe_at_s = min(self._timeout_at_s, now_s + 2 * self.round_trip.smoothed_s + slack_s)

    def _detect_losses(self, now_s: float) -> int:
        board = self.board
        window_s = board.reordering_window_s(self.round_trip.smoothed_s, self.state >= RECOVERY)
        count = board.detect_losses(window_s, now_s)
        if board.lost and (self.state <= REDUCING or (self.state == TIMED_OUT and board.has_lost_retransmission)):
            if self.state != REDUCING:
                self._allow_undo()
                self._begin_reduction()
            self.state = RECOVERY
            self._probe_at_s = inf
        return count

    def _time_out(self, now_s: float) -> None:
        board = self.board
        is_first = self.state == OPEN or (self.state == TIMED_OUT and not self._has_timed_out)
        board.on_timeout(now_s)
        if is_first:
            self._allow_undo()
            self._begin_reduction()
        self.control.window = board.in_flight + 1
        self.control.on_timeout()
        self.state, self._has_timed_out = TIMED_OUT, True
        self._recovery_end = board.next_number
        self.round_trip.back_off()
        self._timeout_at_s = now_s + self.round_trip.timeout_s

    def _begin_reduction(self) -> None:
        control = self.control
        self._recovery_end = self.board.next_number
        self._earlier_window = control.window
        self._earlier_threshold = max(control.threshold, 3 * control.window // 4)
        self._delivered_since = self._sent_since = self._probe_end = 0
        control.on_congestion()

    def _reduce(self, delivered: int, is_safe: bool) -> None:
        """Set the window by Proportional Rate Reduction. It is safe to speed up if a repair brought no new loss."""
        if not delivered:
            return
        in_flight, threshold = self.board.in_flight, self.control.threshold
        self._delivered_since += delivered
        if in_flight > threshold:
            quota = reduction_quota(self._delivered_since, self._sent_since, threshold, self._earlier_window)
        else:
            quota = min(threshold - in_flight, max(self._delivered_since - self._sent_since, delivered) + is_safe)
        self.control.window = in_flight + max(quota, 0 if self._sent_since else 1)

    def _allow_undo(self) -> None:
        board = self.board
        self._undo_from = board.acknowledged
        self._unproven = board.retransmissions_in_flight or -1
        if not board.retransmissions_in_flight and not board.first().is_retransmission:
            self._first_retransmission_s = inf

    def _review_reduction(self, echo_s: float, first_missing: int) -> None:
        """End a reduction whose data is all acknowledged, and undo one that was needless.

        It was needless if a gap was filled by a segment from before the first retransmission (Eifel, RFC 3522), or if
        every retransmission has been reported as a duplicate (RFC 3708).
        """
        board = self.board
        is_over = board.acknowledged >= self._recovery_end
        may_undo = self._undo_from >= 0
        was_late = may_undo and board.acknowledged > first_missing and echo_s < self._first_retransmission_s
        if was_late and self.state == RECOVERY and not is_over:
            board.note_reordering(first_missing)
            was_late = not board.retransmissions_in_flight  # their fate is still open
        if was_late or (may_undo and self._unproven == 0):
            self._undo(was_late)
        elif is_over and self.state != OPEN:
            if self.state != TIMED_OUT:
                self.control.window = self.control.threshold
            if self.state != REDUCING:
                board.note_needed_recovery()
            self.state = OPEN

    def _undo(self, was_late: bool) -> None:
        control = self.control
        control.window = max(control.window, self._earlier_window)
        control.threshold = max(control.threshold, self._earlier_threshold)
        if was_late:
            self.board.forget_losses()
        self._undo_from = self._unproven = -1
        self.state = OPEN
