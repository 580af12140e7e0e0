cimport cython
from tegstream.common cimport prefetch
from tegstream.core.accumulator cimport Accumulator
from tegstream.series.stages.grid cimport Grid

cdef long long _QUARTER
cdef double _INFINITE, _MISSING

cdef class OpenSlots(Grid):
    cdef public Accumulator accumulator
    cdef public long long lateness, first, newest, filled, scanned
    cdef public bint backfilled
    cdef public double[::1] values
    cdef public bytearray offsets
    @cython.locals(place=cython.longlong)
    cdef void prefetch(self) noexcept
    @cython.locals(slot=cython.longlong)
    cdef _write(self, long long place, int offset, double value)
    cdef _local_time(self, long long slot, int quarters)
    cdef _pad(self, long long length)
    @cython.locals(place=cython.longlong)
    cdef _leave_out(self, long long slots)
    @cython.locals(place=cython.longlong)
    cdef _count_filled(self)
    @cython.locals(place=cython.longlong, offset=int)
    cdef _fill_holes(self)
    cdef long long _late_slots(self) noexcept

cpdef int as_quarters(int offset) except? -1
