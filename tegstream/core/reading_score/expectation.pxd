cimport cython

cdef int MEAN_MEMORY, ERROR_MEMORY, HOUR_MEMORY, _DAY, _WEEK
cdef double MOST_ERRORS, LEAST_ERROR

@cython.final
cdef class Expectation:
    cdef public float[192] usual
    cdef public bytearray visits
    cdef public long long count, hour, hour_count
    cdef public double mean, mean_error, daily_error, weekly_error, hour_sum
    cpdef double at(self, long long hour) noexcept
    @cython.locals(memory=cython.longlong)
    cpdef void learn(self, double value, long long hour) noexcept
    cdef double _daily_guess(self, long long hour) noexcept
    cdef double _weekly_guess(self, long long hour) noexcept
    cdef double _least_error(self) noexcept
    @cython.locals(hour_of_week=int, is_known=cython.bint)
    cdef void _end_hour(self) noexcept
    @cython.locals(change=double, limit=double, visits=int)
    cdef void _learn_hour(self, int place, bint is_known) noexcept

cdef double _trust(double error, double least_error) noexcept
