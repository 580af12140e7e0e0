cimport cython
from tegstream.series.stages.shaper cimport Shaper, tidy

cdef long long NEVER, SECOND
cdef double _UNKNOWN, _INFINITE, _WOBBLE_TIMES, _LAST_DIGIT, _LARGEST_DIGIT

@cython.final
cdef class Register(Shaper):
    cdef public bint aligned
    cdef public long long slack, time, step, n_rises
    cdef public int time_offset
    cdef public double total, value, top_rise, fell_from, leapt_from
    cdef public list doubted
    cdef double _wobble(self) noexcept
    cdef _book(self, long long time, int offset, double value, double rise, bint regular)
    cdef long long _snapped(self, long long time, long long since) except *
    cdef _share(self, double rise, long long since, long long until, int offset)
    cdef _add(self, double part)
