cimport cython

cdef int LOOK_EVERY

@cython.final
cdef class HourClock:
    cdef public long long last_hour, count
    cdef public int day_length
    cdef public object highs
    cpdef long long hour_of(self, long long given) noexcept
    cpdef learn(self, long long given, bint is_high)
