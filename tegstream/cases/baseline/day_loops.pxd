cimport cython
from libc cimport math

ctypedef const double[:] Row
ctypedef const long long[:] Wholes
ctypedef double[::1] Room

cdef long long DAY, LEAST_SENDING
cdef double LARGEST, LEAST_COVERAGE, PEER_QUANTILE, _LOWEST, _NAN

@cython.locals(times=Wholes, readings=Row, sums=Room, counts=Room, day=Py_ssize_t, least=double)
cpdef means_by_day(local_times, values, long long interval, long long first, long long stop)

@cython.locals(days="const double[:, :]", index=Room, count=Py_ssize_t, rank=Py_ssize_t)
cpdef peer_index(relative)

@cython.locals(below=Py_ssize_t, largest=double)
cdef double _of_rank(const double[:, :] days, Py_ssize_t day, Py_ssize_t rank) except? -1

@cython.locals(days=Row, kinds=Wholes, sums=Room, counts=Room, moves=Room, usual=double)
cpdef moves_of(means, day_kinds)
