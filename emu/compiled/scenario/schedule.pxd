cimport cython
from libc cimport math


@cython.final
cdef class Schedule:
    cdef readonly double time_s
    cdef readonly int size_bytes
    cdef object _flow, _stimulus, _rng, _random
    cdef double _gap_s, _wait_s, _size_scale, _burst_end_s
    cdef int _least_bytes
    cdef bint _is_steady

    @cython.locals(next_s=double)
    cpdef bint advance(self) except -1
    @cython.locals(mean_bytes=double, end_s=double, count=double, is_left=bint, unchecked=int)
    cpdef dict count_between(self, list edges_s)
    cdef double _exponential(self) except? -1
