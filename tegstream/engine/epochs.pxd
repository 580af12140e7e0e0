cimport cython
from tegstream.engine.faults cimport FaultScanner
from tegstream.series.grid cimport Grid, replaces

cdef long long _QUARTER, MAX_GAP_EPOCHS
cdef double _INFINITE, _MISSING

@cython.final
cdef class OpenEpochs(Grid):
    cdef public object tell, scan_at_start, carried
    cdef public FaultScanner scanner
    cdef public long long silence, lateness, first, newest, opening, filled, scanned
    cdef public bint backfilled
    cdef public double[::1] values
    cdef public bytearray offsets
    cpdef bint is_before_last_slot(self, long long time) noexcept
    cdef long long _reachable(self, long long slot, long long time) except *
    cdef inline bint _is_in_step(self, long long time) noexcept
    cdef _move_on(self, long long slot)
    cdef inline _write(self, long long place, int offset, double value)
    @cython.locals(may_change=cython.bint)
    cdef inline _scan(self, bint to_the_end)
    cdef bint _is_due(self) noexcept
    cdef _close(self)
    cdef _as_closed(self)
    cdef _pad(self, long long length)
    @cython.locals(place=cython.longlong)
    cdef _leave_out(self, long long slots)
    @cython.locals(place=cython.longlong)
    cdef _count_filled(self)
    @cython.locals(place=cython.longlong, offset=int)
    cdef _fill_holes(self)
    cdef long long _late_slots(self) noexcept
    cdef long long _sealed(self) except *
