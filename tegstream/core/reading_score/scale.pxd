cimport cython

cdef double LARGEST, _LARGEST_FLOAT

@cython.final
cdef class Scale:
    cdef public int count
    cdef public double low, high, origin, first_distance, unit
    cpdef double to_units(self, double value) noexcept
    cpdef double from_units(self, double units) noexcept
    cdef bint is_first_change(self, double value) noexcept
    @cython.locals(distance=double)
    cpdef void learn(self, double value) noexcept
    cdef void _learn_origin(self, double value) noexcept
