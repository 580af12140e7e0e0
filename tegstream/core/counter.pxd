cimport cython
from tegstream.common cimport prefetch

cdef int _BOUNDS_IN_A_LINE, _GROUP, _NO_LEVEL
cdef double _INFINITE

@cython.final
cdef class Levels:
    cdef readonly int count
    cdef const double[::1] bounds
    @cython.locals(line=int)
    cdef inline void prefetch(self) noexcept
    @cython.locals(n_bounds=int, low=int, group=int, place=int, level=int)
    cdef inline int of(self, double value) noexcept

@cython.final
cdef class GraphCounter:
    cdef readonly Levels levels
    cdef public int size, n_nodes, n_edges, oldest
    cdef public bytearray cells, slots
    cdef dict overflow
    cpdef put(self, int place, double value)
    cpdef slide(self, double value)
    @cython.locals(count=int, before=int)
    cdef void prefetch(self, int place) noexcept
    cpdef counts(self)
    @cython.locals(first_level=int)
    cpdef counts_if_slid(self, double value)
    cdef _with_slots(self, bytes slots)
    cdef inline void _put_level(self, int place, int level) noexcept
    @cython.locals(level=int, before=int, after=int)
    cdef inline void _count(self, int place, int change) noexcept
    @cython.locals(cell=int, count=int, low_byte=cython.uchar)
    cpdef void add(self, int row, int level, int change) noexcept
    @cython.locals(index=int)
    cdef inline int _in_ring(self, int place) noexcept
