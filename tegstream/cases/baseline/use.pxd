cimport cython
from libc cimport math
from tegstream.cases.baseline.season cimport blend, last_year, learn_season, median

cdef long long FORTNIGHT, KEPT, MEMORY, SHORT_MEMORY
cdef double LARGEST_ERROR
cdef object TRAITS

cpdef expected_traits(use, season)
@cython.locals(total=double, error=double)
cpdef double usual_error(use) except? -1
cpdef learn(use, traits, season, long long span)
cdef double _best_guess(double now, double then, double before) except? -1
cdef double _missed_by(double seen, double expected, double recent, double otherwise) except? -1
cdef double _tamed(double new, double now, double then) noexcept
