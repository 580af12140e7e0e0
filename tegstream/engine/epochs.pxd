cimport cython
from tegstream.engine.faults cimport FaultScanner
from tegstream.series.grid cimport Grid, replaces

cdef long long _QUARTER, MAX_GAP_EPOCHS
cdef double _INFINITE

cdef class OpenEpochs(Grid):
    cdef public object tell, scan_at_start, carried
    cdef public FaultScanner scanner
    cdef public long long silence, lateness, first, newest, opening, filled, scanned
    cdef public bint backfilled
    cdef public double[::1] values
    cdef public bytearray offsets
    cpdef bint is_before_last_slot(self, long long time) noexcept
    cdef long long _reachable(self, long long slot, long long time) except? -1
    cdef _move_on(self, long long slot)
    cdef _write(self, long long place, int offset, double value)
    cdef _scan(self, bint to_the_end)
    cdef bint _is_due(self) noexcept
    @cython.locals(place=cython.longlong)
    cdef _resize(self, long long leave, long long lead, long long least, object stop=*)
    @cython.locals(place=cython.longlong, offset=int)
    cdef _fill_holes(self)
    cdef long long _late_slots(self) except -1
    cdef long long _sealed(self) except -1
