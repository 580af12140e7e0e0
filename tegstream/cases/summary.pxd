cimport cython

ctypedef const double[:, ::1] Rows

cdef double _LARGEST, _MISSING, FLOOR_QUANTILE, PEAK_QUANTILE, STAIR_SHARE
cdef Py_ssize_t STAIR_READINGS, STAIR_VALUES, STAIR_HEIGHT

@cython.locals(cells=Rows, ordered=Rows, row=Py_ssize_t)
cpdef list summarise(values)

@cython.locals(
    count=Py_ssize_t, exports=Py_ssize_t, n_steps=Py_ssize_t, variety=Py_ssize_t, slot=Py_ssize_t,
    floor_place=Py_ssize_t, peak_place=Py_ssize_t, staircase=cython.bint, before=double,
    total=double, swings=double, peak=double, floor=double, quantile=double, finest=double,
)
cdef _summary(Rows values, Rows ordered, Py_ssize_t row)

@cython.locals(steps=Py_ssize_t)
cdef Py_ssize_t _steps_under(Rows values, Py_ssize_t row, double size) noexcept

cdef double _bounded(double value) noexcept
