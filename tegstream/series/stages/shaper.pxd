cimport cython
from tegstream.series.stages.stage cimport Stage

cdef long long NEVER, HOUR, SECOND

cdef class Shaper(Stage):
    cdef public Stage after
    cdef public long long interval, start, end, phase
    cdef public int offset
    cdef public bint mending
    cdef begin_at(self, long long start, int offset)
    cdef follow_clock(self, long long shift, long long since)
    cdef move_to(self, long long time, int offset)
    cdef give(self, double value)

@cython.locals(whole=cython.longlong)
cpdef double tidy(double total) except? -1
