cimport cython

cdef long long DAY, LEAK_DAYS, LEAST_SEEN
cdef double _INFINITE, RESTING_TIMES

@cython.final
cdef class LowestFlow:
    cdef public long long zeros, days, day_start, hours, resting, hour_count
    cdef public double rate, hour_total, low
    cdef public bint is_steady
    cpdef begin(self, long long time)
    cpdef add(self, long long time, double value, long long per_hour)
    cpdef bint is_leak(self, long long seen, bint is_water)
    cdef _begin_day(self, long long time)
    cdef _add_hour(self, double rate)
    cdef _end_day(self)
