cimport cython
from tegstream.core.counter cimport GraphCounter, Levels

@cython.final
cdef class OpenGraphs:
    cdef public long long size, first, window_stop
    cdef public GraphCounter earliest, window
    cdef readonly Levels levels
    cdef dict later
    @cython.locals(place=cython.longlong)
    cpdef put(self, long long slot, double value)
    cpdef slide(self, double value)
    cpdef close_earliest(self)
    cdef GraphCounter _later_counter(self, long long first)
