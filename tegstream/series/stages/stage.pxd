cimport cython

cdef class Context:
    cdef public object drops
    cdef public long long lateness, horizon, now, front
    cdef public bint keep_last

cdef class Stage:
    cdef public Context context
    cdef public long long row
    cpdef take(self, long long time, int offset, double value)
    cpdef amend(self, long long time, int offset, double value)
    cpdef finish(self)
    cpdef drop(self, str reason, long long time)

cdef class Collector(Stage):
    cdef public object times, offsets, values

cpdef run(Stage stage, const long long[:] times, const int[:] offsets, const double[:] values)
