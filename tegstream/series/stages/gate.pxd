cimport cython
from tegstream.series.stages.grid cimport Grid
from tegstream.series.stages.presence cimport Presence
from tegstream.series.stages.stage cimport Stage

cdef long long NEVER

@cython.final
cdef class Gate(Stage):
    cdef public Stage after
    cdef public Grid grid
    cdef public Presence presence
    cdef public long long newest, n_stale
    cdef public bint touched, keeps_all_labels
    cdef public list held
    cdef bytes first_few
    cdef public dict labels
    cpdef count(self, double value, object label)
    cpdef long long reach(self) noexcept
    cdef inline bint _is_out_of_reach(self, long long time) noexcept
    cdef inline _pass(self, long long time, int offset, double value)
