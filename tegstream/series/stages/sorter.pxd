cimport cython
from tegstream.series.stages.grid cimport replaces
from tegstream.series.stages.shaper cimport Shaper
from tegstream.series.stages.stage cimport Stage

cdef long long NEVER, _SURE

@cython.final
cdef class Sorter(Stage):
    cdef public object new_shaper
    cdef public Stage end
    cdef public Shaper shaper
    cdef public list waiting, gaps
    cdef public long long newest, passed, step, votes, sequel_until
    @cython.locals(step=cython.longlong)
    cdef bint _is_due(self, long long time, double value) except -1
    cdef _pass(self, long long time, int offset, double value)
    cdef _follow_step(self, long long time)
