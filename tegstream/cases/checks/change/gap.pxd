from libc cimport math

cpdef double allowance(double error, bint began_with_alarms) except? -1
cpdef double own_gap(seen, expected, recent, double allowed, bint is_fine) except? -1
cpdef double weight(double seen, double expected, double usual) except? -1
cpdef double share(double seen, double expected, double least_scale) except? -1
