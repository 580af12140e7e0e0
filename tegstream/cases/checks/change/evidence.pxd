from libc cimport math
from tegstream.cases.checks.change.use cimport blend, expected_traits, last_year, learn, move_to

cdef long long MEMORY, WEEK
cdef double DEEPEST_GAP, SHAPE_GAP, RETURNED_GAP, MILD_SEASON, _LEAST_P
cdef object TRAITS

cpdef follow(use, summary, long long start, long long span, long long size, p_value, bint faulty)
cdef double _add_surprise(use, double p_value, long long span) except? -1
cdef _pool(use, summary, long long span)
cdef _add_shortfall(use, lately, expected, double surprise, double weeks)
cdef _advance(use, long long start, long long span)
cdef double _mildest(double expected, double recent) noexcept
cdef double _share(double seen, double expected, double least_scale) except? -1
