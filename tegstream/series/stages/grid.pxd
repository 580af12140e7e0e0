cimport cython
from tegstream.series.stages.stage cimport Stage

cdef long long NEVER, HOUR, SECOND, _ODD_STEPS

cdef class Grid(Stage):
    cdef public object rules
    cdef public long long size, interval, tolerance, origin, last, odd_steps, odd_step
    cdef public int origin_offset
    cdef public bint proven
    cpdef put(self, long long slot, int offset, double value, long long time)
    cpdef bint take_odd(self, long long before, long long time, int offset, double value) except -1
    cdef void prefetch(self) noexcept
    cpdef long long slot_of(self, long long time) except? -1
    cpdef long long time_of(self, long long slot) noexcept
    @cython.final
    cdef inline bint _is_on_grid(self, long long elapsed) except -1
    @cython.final
    @cython.locals(too_short=cython.bint)
    cdef inline bint _is_odd(self, long long step) except -1

cdef class SlotRecorder(Grid):
    cdef public long long length
    cdef public long long[::1] slots
    cdef public int[::1] offsets
    cdef public double[::1] values

cpdef bint replaces(double new, double old, bint keep_last) noexcept
