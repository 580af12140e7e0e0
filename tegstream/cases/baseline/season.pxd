from libc cimport math

cdef long long FORTNIGHT, KEPT, YEAR
cdef object TRAITS, _THREE_FORTNIGHTS

cpdef last_year(use, long long time)
cpdef move_to(use, long long time)
cpdef learn_season(use, traits, long long span)
cpdef blend(old, new, double rate)
cdef double _moved(double old, double new, double rate) noexcept
cpdef double median(double a, double b, double c) noexcept
