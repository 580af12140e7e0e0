cimport cython

ctypedef const double[:, ::1] Rows

cdef double _LARGEST, _MISSING, FLOOR_QUANTILE, PEAK_QUANTILE

@cython.locals(cells=Rows, ordered=Rows, row=Py_ssize_t)
cpdef list summarise(values)

@cython.locals(
    count=Py_ssize_t, exports=Py_ssize_t, n_steps=Py_ssize_t, slot=Py_ssize_t,
    floor_place=Py_ssize_t, peak_place=Py_ssize_t, before=double,
    total=double, swings=double, peak=double, floor=double, quantile=double, exported=double,
)
cdef _summary(Rows values, Rows ordered, Py_ssize_t row)

cdef double _bounded(double value) noexcept
