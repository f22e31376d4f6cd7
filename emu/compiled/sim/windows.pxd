cimport cython

from ..measure.meter cimport Tally
from .clock cimport Event
from .packet cimport Packet, Receiver
from .traffic cimport Socket, UdpReceiver, UdpSender

cdef double SMOOTHING, VARIATION_SMOOTHING, LEAST_MARGIN_S


cdef class ProductionSender(UdpSender):
    cdef long long room
    cdef Tally _tally
    cdef Event _departure
    cdef list _owed
    cdef double _stop_s
    cdef bint _makes_up

    @cython.locals(is_late=bint)
    cdef int fire(self) except -1
    cdef int _make_up(self) except -1
    @cython.locals(packet=Packet)
    cdef int _produce(self, int size_bytes) except -1


cdef class Departure(Event):
    cdef ProductionSender _sender

    cdef int fire(self) except -1


cdef class ConnectionSender(UdpSender):
    cdef Tally _tally
    cdef long long _room
    cdef double _stop_s, _least_timeout_s, _round_trip_s, _variation_s

    @cython.locals(message=DataMessage)
    cdef int fire(self) except -1
    @cython.locals(packet=Packet, timeout_s=double)
    cdef int transmit(self, DataMessage message) except -1
    cdef int on_ack(self, DataMessage message, double copy_sent_s) except -1
    cdef int _measure(self, double sample_s) except -1
    cdef bint _is_over(self) noexcept


cdef class DataMessage(Event):
    cdef ConnectionSender sender
    cdef int size_bytes
    cdef double first_sent_s
    cdef bint has_arrived, is_acknowledged

    cdef int fire(self) except -1


cdef class ConnectionReceiver(UdpReceiver):
    cdef public Socket socket
    cdef int _response_bytes, _ack_bytes

    @cython.locals(message=DataMessage, ack=Packet)
    cdef int receive(self, Packet packet) except -1


cdef class ReplyReceiver(Receiver):
    cdef Socket _socket
    cdef int _ack_bytes

    @cython.locals(message=DataMessage)
    cdef int receive(self, Packet packet) except -1
