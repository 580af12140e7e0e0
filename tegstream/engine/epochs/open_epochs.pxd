cimport cython
from tegstream.engine.epochs.scanning cimport ScannedSlots
from tegstream.engine.epochs.slots cimport as_quarters
from tegstream.series.stages.grid cimport Grid, replaces

cdef long long MAX_GAP_EPOCHS
cdef double _MISSING

cdef class OpenEpochs(ScannedSlots):
    @cython.locals(last=cython.longlong)
    cpdef bint is_before_last_slot(self, long long time) except -1
    @cython.locals(slot=cython.longlong, place=cython.longlong)
    cpdef ended_by(self, long long time, int offset, double value)
    cdef long long _reachable(self, long long slot, long long time) except *
    @cython.final
    cdef inline bint _is_in_step(self, long long time) noexcept
    cdef _move_on(self, long long slot)
    cdef bint _is_due(self) noexcept
    cdef _close(self)
    cpdef as_closed(self)
