cimport cython

from ..clock cimport Clock, Event
from ..packet cimport Packet, Receiver
from ..traffic cimport Socket, Traffic
from .congestion cimport Cubic, Reno
from .receiver cimport Ack, TcpReceiver
from .sender cimport TcpSender

cdef double inf, LEAST_LATENESS_S, MOST_LATENESS_S, OWN_QUEUE_S
cdef int SYN, OPENED, OWN_QUEUE_SEGMENTS

cdef double lateness_s(double share) except? -1


@cython.final
cdef class TcpFlow:
    cdef readonly long long retransmits
    cdef readonly bint has_connected
    cdef readonly object congestion, completion_s
    cdef readonly Clock clock
    cdef Traffic _traffic
    cdef bint is_transfer
    cdef long long segments
    cdef int size_bytes, last_size_bytes, extra_header_bytes, receive_window
    cdef double first_syn_s, _stop_s, _interval_s, _packet_s, _counted_s
    cdef object _random
    cdef list _pieces
    cdef long long _step, _step_bytes

    cdef double draw_jitter_s(self) except? -1
    cdef bint is_over(self) noexcept
    cdef note_connection(self, bint is_prompt)
    @cython.locals(step=cython.longlong)
    cdef count_segment(self, int size_bytes, long long in_order)
    cdef _add_pieces(self, double until_s)


cdef class End(Receiver):
    cdef public Socket socket

    cdef on_timer(self)
    cdef Packet make_packet(self, int size_bytes, long long sequence, double sent_s)


cdef class Timer(Event):
    cdef Clock _clock
    cdef End _end
    cdef double _due_s

    cdef wake_by(self, double time_s)
    cdef int fire(self) except -1


cdef class ReceivingEnd(End):
    cdef TcpFlow _flow
    cdef Clock _clock
    cdef Timer _timer
    cdef TcpReceiver _receiver
    cdef double _answered_s

    cdef int receive(self, Packet packet) except -1
    cdef on_timer(self)


cdef class SendingEnd(End):
    cdef TcpSender _sender
    cdef TcpFlow _flow
    cdef Clock _clock
    cdef Timer _timer, _jitter
    cdef Event _departure
    cdef list _acks
    cdef long long _syns, _queued
    cdef double _first_syn_s

    cdef int receive(self, Packet packet) except -1
    cdef on_timer(self)
    cdef on_departure(self)
    cdef _send_syn(self)
    cdef _send_data(self, TcpSender sender)
    cdef bint _is_held_back(self, TcpSender sender) except -1


cdef class Departure(Event):
    cdef SendingEnd _end

    cdef int fire(self) except -1
