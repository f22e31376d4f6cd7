cimport cython

from .clock cimport Clock, Event
from .forwarder cimport SimForwarder
from .link cimport SimLink
from .packet cimport Message, Packet, Receiver


cdef class SimTimer(Event):
    cdef SimRouter router
    cdef object callback, owner

    cdef int fire(self) except -1


cdef class SimRouter(Receiver):
    cdef readonly object id, name, control
    cdef readonly list links, interfaces, neighbours
    cdef readonly set alive_on_data
    cdef readonly SimForwarder forwarder
    cdef Clock _clock
    cdef object _names, _spec, _seed, _global_view, _starts

    cpdef SimTimer call_later(self, double delay_s, callback)
    @cython.locals(link=SimLink, message=Message)
    cpdef transmit(self, port, kind, payload, bint priority, routine)
    @cython.locals(link=SimLink)
    cpdef load(self, port)
    @cython.locals(timer=SimTimer)
    cpdef SimTimer call_at(self, double time_s, callback)
    cpdef sessions(self, port)
    cdef int run_timer(self, SimTimer timer) except -1
    @cython.locals(port=int)
    cdef int receive(self, Packet packet) except -1
    cdef int lose(self, Packet packet) except -1
    cdef int receive_message(self, Message message) except -1
    cdef int _pass_up(self, port, kind, bytes payload, sessions) except -1


cdef class SimHost(Receiver):
    cdef SimRouter _router

    cdef int receive(self, Packet packet) except -1
    cdef int lose(self, Packet packet) except -1
