from libc cimport math

cdef double EVEN_TIMES, MILD_SEASON, OFF_SEASON, SHAPE_SHARE

cpdef double allowance(double error, bint began_with_alarms) except? -1
cpdef double own_gap(seen, expected, recent, double allowed, bint is_fine) except? -1
cpdef double weight(double seen, double expected, double usual) except? -1
cpdef double share(double seen, double expected, double least_scale) except? -1
cpdef double excess_of(double gap, double allowed, bint is_open) except? -1
cpdef double mean_share(seen, expected, recent) except? -1
cpdef bint exports(seen) except -1
