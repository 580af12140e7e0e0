from libc cimport math

cdef long long FORTNIGHT, KEPT, MEMORY, SHORT_MEMORY, YEAR
cdef double SURGE
cdef object TRAITS, _THREE_FORTNIGHTS

cpdef last_year(use, long long time)
cpdef expected_traits(use, season)
cpdef move_to(use, long long time)
cpdef learn(use, traits, season, long long span)
cpdef blend(old, new, double rate)
cdef _learn_season(use, traits, long long span)
cdef double _best_guess(double now, double then, double before) except? -1
cdef double _moved(double old, double new, double rate) noexcept
cdef double _tamed(double new, double now, double then) noexcept
cdef double _median(double a, double b, double c) noexcept
