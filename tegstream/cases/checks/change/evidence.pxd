from libc cimport math
from tegstream.cases.checks.change.gap cimport allowance, own_gap, share, weight
from tegstream.cases.checks.change.season cimport blend, last_year, move_to
from tegstream.cases.checks.change.use cimport expected_traits, learn

cdef long long MEMORY, WEEK
cdef double _LEAST_P
cdef object TRAITS

cpdef follow(
    use, summary, long long start, long long span, long long size, p_value, bint faulty, guide=*
)
cdef _add_surprise(use, double p_value, long long start, long long span)
cdef _pool(use, summary, long long span, guide)
cdef _advance(use, long long start, long long span)
