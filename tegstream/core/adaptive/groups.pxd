cimport cython

cdef double NAN

@cython.locals(
    means="double[:, :, ::1]", sizes="double[::1]", figures="double[::1]", row=Py_ssize_t,
    group=Py_ssize_t, band=Py_ssize_t, level=Py_ssize_t, size=cython.longlong, left=double,
    passed=double, wanted=double, width=double, total=double,
)
cpdef band_means(
    const long long[:, :, :] counts, const double[:, ::1] heights, const double[::1] cuts,
)

@cython.locals(group=Py_ssize_t, n_full=Py_ssize_t, fullest=double, total=double)
cpdef void fill_short(double[::1] figures, const double[::1] sizes) noexcept

@cython.locals(place=Py_ssize_t, free=Py_ssize_t, total=double)
cpdef double mean_of_ranks(double[::1] figures, Py_ssize_t first, Py_ssize_t stop) noexcept

cpdef double mean(double total, double count) noexcept
