cimport cython

cdef double _LARGEST

@cython.locals(count=Py_ssize_t, exports=Py_ssize_t, n_steps=Py_ssize_t, variety=Py_ssize_t, slot=Py_ssize_t, before=double, swings=double, peak=double, floor=double)
cdef _summary(const double[::1] values, const double[::1] ordered)

cdef double _bounded(double value) noexcept
