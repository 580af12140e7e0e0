cimport cython

cdef long long _MONDAY_LONG_AGO

@cython.locals(
    epoch=Py_ssize_t, slot=Py_ssize_t, first_edge=Py_ssize_t, low=Py_ssize_t, left=Py_ssize_t,
    half=Py_ssize_t, level=Py_ssize_t,
)
cpdef find_levels(
    const double[::1] values, Py_ssize_t size, const double[::1] edges, Py_ssize_t n_edges,
    long long[::1] levels,
)

@cython.locals(epoch=Py_ssize_t, slot=Py_ssize_t, before=Py_ssize_t)
cpdef count_steps(
    const long long[::1] levels, Py_ssize_t size, Py_ssize_t n_levels, Py_ssize_t n_rows,
    long long[::1] counts,
)

@cython.locals(epoch=Py_ssize_t, slot=Py_ssize_t, first_hour=Py_ssize_t)
cpdef count_times(
    const long long[::1] levels, const long long[::1] week_hours, Py_ssize_t size,
    Py_ssize_t n_levels, Py_ssize_t n_rows, long long[::1] counts,
)

@cython.locals(cell=Py_ssize_t, excess=cython.longlong)
cpdef add_overflow(dict overflow, long long[::1] table)

@cython.locals(epoch=Py_ssize_t, row=Py_ssize_t, level=Py_ssize_t, first=Py_ssize_t)
cpdef add_counted(bytes cells, long long[:, :, ::1] tables)

@cython.locals(
    shares="double[:, :, ::1]", longest=Py_ssize_t, length=Py_ssize_t, cell=Py_ssize_t,
)
cpdef gather_shares(const long long[:, :] counts, const long long[:, :] usual)

@cython.final
cdef class ShareGatherer:
    cdef object p, q
    cdef double[:, :, ::1] shares
    cdef const long long[:, :] usual
    cdef long long[:, :] counts
    @cython.locals(cell=Py_ssize_t, length=Py_ssize_t)
    cpdef tuple gather(self, bytes cells, dict overflow)

@cython.locals(length=Py_ssize_t, cell=Py_ssize_t, total=cython.longlong, usual_total=cython.longlong)
cdef Py_ssize_t _gather_row(
    const long long[:, :] counts, const long long[:, :] usual, Py_ssize_t row,
    double[:, :, ::1] shares,
) noexcept

cpdef find_week_hours(const long long[::1] local_times, long long[::1] hours)

cpdef sum_by_hour(const long long[:] hours, const double[:] values, double[:, ::1] sums)
