cimport cython
from tegstream.series.stages.shaper cimport Shaper, tidy

cdef long long NEVER, SECOND, _MOST_VOTES
cdef double _MISSING, _INFINITE

@cython.final
cdef class Resampler(Shaper):
    cdef public bint mean, told, spoilt
    cdef public double total
    cdef public long long present, at_step, covered, empty_at, time, step, votes, odd_step
    cdef public int time_offset
    cdef public list held
    cdef _book(self, long long time, int offset, double value)
    cdef _close(self)
    cdef double _value(self) except? -1
    cdef long long _parts(self) except *
