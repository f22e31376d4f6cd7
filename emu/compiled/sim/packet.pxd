from .clock cimport Event


cdef class Receiver:
    cdef int receive(self, Packet packet) except -1
    cdef int lose(self, Packet packet) except -1
    cdef int receive_message(self, Message message) except -1


cdef class Frame(Event):
    cdef Receiver receiver
    cdef int port, wire_bytes
    cdef bint is_lost, is_queued, is_priority
    cdef Event on_departure
    cdef object sessions


cdef class Packet(Frame):
    cdef readonly int size_bytes, protocol, source, destination, hops, label_kind, number, host_link
    cdef readonly unsigned int flow
    cdef readonly unsigned long long label
    cdef readonly bint is_expired
    cdef readonly long long sequence
    cdef readonly double forwarded_s, sent_s
    cdef readonly bytes trailer
    cdef readonly object tag
    cdef Receiver end_point

    cdef int fire(self) except -1


cdef class Message(Frame):
    cdef object kind
    cdef bytes payload

    cdef int fire(self) except -1
