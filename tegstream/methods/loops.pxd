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

@cython.locals(
    shares="double[:, :, ::1]", longest=Py_ssize_t, length=Py_ssize_t, cell=Py_ssize_t,
    total=cython.longlong, usual_total=cython.longlong,
)
cpdef gather_shares(const long long[:, :] counts, const long long[:, :] usual)

cpdef find_week_hours(const long long[::1] local_times, long long[::1] hours)

cpdef sum_by_hour(const long long[:] hours, const double[:] values, double[:, ::1] sums)
