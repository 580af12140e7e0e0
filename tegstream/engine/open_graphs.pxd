cimport cython
from tegstream.methods.counter cimport GraphCounter

@cython.final
cdef class OpenGraphs:
    cdef public long long size, first, window_stop
    cdef public GraphCounter earliest, window
    cdef dict later
    @cython.locals(place=cython.longlong)
    cpdef put(self, long long slot, double value, int week_hour)
    cpdef slide(self, double value, int week_hour)
    cpdef close_earliest(self)
    cdef GraphCounter _later_counter(self, long long first)
    cdef GraphCounter _new_counter(self)
