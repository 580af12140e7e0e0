from libc cimport math
from tegstream.cases.checks.change.gap cimport allowance, excess_of, exports, own_gap, share, weight
from tegstream.cases.baseline.season cimport blend, last_year, move_to
from tegstream.cases.baseline.use cimport expected_traits, learn, usual_error

cdef long long MEMORY, WEEK
cdef double _LEAST_P
cdef object TRAITS

cpdef follow(
    use, summary, long long start, long long span, long long size, p_value, bint faulty, guide=*
)
cdef _add_surprise(use, double p_value, long long start, long long span)
cdef _pool(use, summary, long long span, guide)
cdef tuple _gain(use, lately, expected, guide, bint is_fine, bint may_be_season)
cdef _let_shallow_fall_lapse(use, lately, expected, long long now)
cdef _learn_variety(use, summary, long long span)
cpdef bint is_telling(summary, long long size, bint faulty) except -1
cpdef bint is_open(use) except -1
cdef _advance(use, long long start, long long span)
