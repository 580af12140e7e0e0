cimport cython

cdef int _NO_LEVEL
cdef double _INFINITE

@cython.final
cdef class GraphCounter:
    cdef const double[::1] bounds
    cdef public int n_levels, size, n_nodes, n_edges, oldest
    cdef bint uses_time
    cdef public bytearray cells, levels, week_hours
    cdef dict overflow
    cpdef put(self, int place, double value, int week_hour=*)
    cpdef slide(self, double value, int week_hour=*)
    cpdef counts(self)
    @cython.locals(first_level=int, first_hour=int)
    cpdef counts_if_slid(self, double value, int week_hour)
    cdef inline void _put_level(self, int place, int level, int week_hour) noexcept
    @cython.locals(level=int, before=int, after=int, week_hour=cython.uint)
    cdef inline void _count(self, int place, int change) noexcept
    @cython.locals(cell=int, count=int, low_byte=cython.uchar)
    cpdef void add(self, int row, int level, int change) noexcept
    @cython.locals(index=int)
    cdef inline int _in_ring(self, int place) noexcept
    @cython.locals(low=int, left=cython.uint, half=int)
    cdef inline int _level_of(self, double value) noexcept
