cimport cython
from tegstream.core.counter cimport GraphCounter, Levels

@cython.final
cdef class Accumulator:
    cdef public object model
    cdef public bytes memory
    cdef public long long size, first, next_slot, window_stop
    cdef public GraphCounter earliest, window
    cdef dict later
    @cython.locals(place=cython.longlong)
    cpdef put(self, long long slot, double value)
    cpdef slide(self, double value)
    cpdef close_earliest(self)
    cdef GraphCounter _later_counter(self, long long first)
