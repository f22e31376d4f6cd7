cimport cython

from .congestion cimport Reno
from .receiver cimport Ack
from .scoreboard cimport Scoreboard, Segment

cdef double inf, LEAST_TIMEOUT_S, TIMER_SLACK_S
cdef int OPEN, REDUCING, RECOVERY, TIMED_OUT


@cython.final
cdef class RoundTrip:
    cdef double smoothed_s, timeout_s, _variation_s, _margin_s, _round_margin_s
    cdef long long _round_end

    cdef measure(self, double rtt_s, long long acknowledged, long long next_number)
    cdef back_off(self)


@cython.final
cdef class TcpSender:
    cdef Reno control
    cdef Scoreboard board
    cdef RoundTrip round_trip
    cdef int state
    cdef double deadline_s, _newest_ack_s, _timeout_at_s, _probe_at_s, _first_retransmission_s
    cdef bint _is_probe_due, _has_timed_out, _was_window_full
    cdef long long _receive_window, _segments, _probe_end, _recovery_end, _earlier_window, _earlier_threshold
    cdef long long _delivered_since, _sent_since, _undo_from, _unproven, _most_outstanding, _usage_end

    cdef bint may_send(self) except -1
    cdef Segment next_segment(self, double now_s)
    cdef on_sent(self, Segment segment)
    cdef on_refused(self, double now_s)
    @cython.locals(outstanding=cython.longlong)
    cdef end_burst(self)
    @cython.locals(first_missing=cython.longlong, delivered=cython.longlong, newly_lost=cython.longlong)
    cdef on_ack(self, Ack ack, double now_s)
    cdef on_timer(self, double now_s)
    cdef _measure(self, Ack ack, bint has_advanced, double now_s)
    cdef bint _is_window_used(self) except -1
    cdef _restart_timers(self, double now_s)
    cdef _schedule_probe(self, double now_s)
    cdef Py_ssize_t _detect_losses(self, double now_s) except -1
    cdef _time_out(self, double now_s)
    cdef _begin_reduction(self)
    cdef _reduce(self, long long delivered, bint is_safe)
    cdef _allow_undo(self)
    cdef _review_reduction(self, double echo_s, long long first_missing)
    cdef _undo(self, bint was_late)
