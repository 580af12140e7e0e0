cimport cython
from tegstream.cases.runs cimport RunScanner
from tegstream.common cimport prefetch
from tegstream.engine.epochs.open_graphs cimport OpenGraphs
from tegstream.series.stages.grid cimport Grid, replaces

cdef long long _QUARTER, MAX_GAP_EPOCHS
cdef double _INFINITE, _MISSING

cdef class OpenEpochs(Grid):
    cdef public object tell, scan_at_start, step_in_slots, previous, odd_readings
    cdef public OpenGraphs graphs
    cdef public long long step_slots
    cdef public RunScanner scanner
    cdef public long long silence, lateness, first, newest, opening, filled, scanned
    cdef public bint backfilled
    cdef public double[::1] values
    cdef public bytearray offsets
    @cython.locals(place=cython.longlong)
    cdef void prefetch(self) noexcept
    @cython.locals(last=cython.longlong)
    cpdef bint is_before_last_slot(self, long long time) except -1
    @cython.locals(slot=cython.longlong, place=cython.longlong)
    cpdef ended_by(self, long long time, int offset, double value)
    cdef long long _reachable(self, long long slot, long long time) except *
    @cython.final
    cdef inline bint _is_in_step(self, long long time) noexcept
    cdef _move_on(self, long long slot)
    @cython.locals(slot=cython.longlong)
    @cython.final
    cdef inline _write(self, long long place, int offset, double value)
    @cython.locals(values="const double[::1]", place=Py_ssize_t)
    cdef _count(self, long long first, object slots)
    cdef _local_time(self, long long slot, int quarters)
    @cython.locals(place=cython.longlong)
    cdef _slide_over(self, long long slot)
    cdef bint _ends_a_window(self, long long slot) except -1
    @cython.locals(first=cython.longlong, place=cython.longlong, before=bytes, offsets=bytes)
    cdef _as_window(self, long long last, int last_offset, object counts)
    @cython.locals(may_change=cython.bint)
    @cython.final
    cdef inline _scan(self, bint to_the_end)
    cdef bint _is_due(self) noexcept
    cdef _close(self)
    cpdef as_closed(self)
    cdef _pad(self, long long length)
    @cython.locals(place=cython.longlong)
    cdef _leave_out(self, long long slots)
    @cython.locals(place=cython.longlong)
    cdef _count_filled(self)
    @cython.locals(place=cython.longlong, offset=int)
    cdef _fill_holes(self)
    cdef long long _late_slots(self) noexcept

cdef int _as_quarters(int offset) except? -1
