cimport cython
from tegstream.series.stages.shaper cimport Shaper, tidy

cdef long long NEVER, SECOND
cdef double _UNKNOWN, _INFINITE

@cython.final
cdef class Register(Shaper):
    cdef public bint aligned
    cdef public long long slack, time, step, n_rises, left_at
    cdef public int time_offset
    cdef public double total, value, top_rise, fell_from, left, left_top, jump, factor
    cdef public list doubted
    cdef _book(self, long long time, int offset, double value, double rise, bint regular)
    cdef long long _snapped(self, long long time, long long since) except *
    cdef _share(self, double rise, long long since, long long until, int offset)
    cdef _add(self, double part)
