cimport cython

from .receiver cimport Ack

cdef double inf
cdef int IN_FLIGHT, LOST, ARRIVED, REPLACED, DUPLICATE_THRESHOLD, MOST_WINDOW_STEPS, WINDOW_RECOVERIES


@cython.final
cdef class Segment:
    cdef long long number, order, skip_to
    cdef double sent_s
    cdef bint is_retransmission
    cdef int state


@cython.final
cdef class Scoreboard:
    cdef long long acknowledged, next_number, in_flight, lost, sacked, retransmissions_in_flight, newly_arrived
    cdef double least_rtt_s, overdue_s, longest_rtt_s, shortest_rtt_s, _rack_rtt_s
    cdef bint has_lost_retransmission
    cdef dict _segments
    cdef object _flight, _to_repeat
    cdef long long _transmissions, _highest_arrived, _newest_arrived, _reordering, _window_grown_at
    cdef int _window_steps, _window_recoveries

    cdef Segment first(self)
    @cython.locals(segment=Segment)
    cdef Segment next_segment(self, double now_s)
    @cython.locals(earlier=Segment)
    cdef mark_sent(self, Segment segment)
    @cython.locals(segment=Segment, index=Py_ssize_t, number=cython.longlong, end=cython.longlong)
    cdef on_ack(self, Ack ack, double now_s)
    cdef note_reordering(self, long long number)
    cdef bint is_reordering_deep(self) noexcept
    cdef note_needed_recovery(self)
    cdef double reordering_window_s(self, double smoothed_rtt_s, bint is_recovering) except? -1
    @cython.locals(segment=Segment, count=cython.longlong)
    cdef Py_ssize_t detect_losses(self, double window_s, double now_s) except -1
    @cython.locals(segment=Segment, number=cython.longlong)
    cdef on_timeout(self, double now_s)
    @cython.locals(segment=Segment)
    cdef repeat_last(self)
    @cython.locals(segment=Segment)
    cdef forget_losses(self)
    cdef _mark_lost(self, Segment segment)
    cdef _mark_arrived(self, Segment segment, long long highest_before, double now_s)
    cdef _on_duplicate(self, long long number)
