cimport cython

cdef Py_ssize_t DAYS

@cython.locals(at_top=cython.longlong, used=double, total=double)
cdef _add_days(const long long[:, :, :] days, const double[:, ::1] values, double[:, :] found)

@cython.locals(total=cython.longlong)
cdef _add_in_bands(
    const long long[:, :, :] counts, Py_ssize_t height, Py_ssize_t width, double[:, :] found,
)
