cimport cython

from .clock cimport Clock, Event
from .packet cimport Frame, Receiver


@cython.final
cdef class NodeBuffer:
    cdef long long free_bytes


@cython.final
cdef class SimWire:
    cdef Clock _clock
    cdef Receiver _receiver
    cdef object _random, _steps
    cdef int _port
    cdef double _delay_s, _jitter_s, _loss, _loss_burst, _trace_start_s, _last_due_s, _last_priority_due_s
    cdef bint _varies, _is_blackhole, _after_loss

    cdef inline int carry(self, Frame frame, double sent_s) except -1
    cdef int _carry_varying(self, Frame frame, double sent_s) except -1


cdef class SimLink(Event):
    cdef readonly object settings
    cdef readonly bint carrier
    cdef readonly long long backlog_packets, backlog_bytes, sent_bytes
    cdef Clock _clock
    cdef SimWire _wire
    cdef SimLink _modem
    cdef NodeBuffer _buffer
    cdef object _rates, _priority, _data, _enqueue, _dequeue, _own_limit
    cdef long long _priority_packets, _limit, _drops, _bytes_to_modem
    cdef double _byte_s, _free_s, _trace_start_s
    cdef bint _is_draining, _is_opaque

    cdef str send(self, Frame frame, bint priority)
    cdef int fire(self) except -1
    @cython.final
    @cython.locals(frame=Frame)
    cdef inline Frame _take_next(self)
    @cython.final
    cdef inline int _transmit(self, Frame frame) except -1
