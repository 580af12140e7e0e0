cimport cython

@cython.locals(
    cells="const long long[::1]", packed="unsigned char[::1]",
    place=Py_ssize_t, start=Py_ssize_t, end=Py_ssize_t,
)
cpdef bytes pack_counts(counts)

@cython.locals(numbers=_Numbers, cells="long long[::1]", place=Py_ssize_t)
cpdef unpack_counts(bytes packed)

cdef Py_ssize_t _write(unsigned char[::1] packed, Py_ssize_t end, long long number) except -1

@cython.final
cdef class _Numbers:
    cdef const unsigned char[::1] packed
    cdef Py_ssize_t place
    @cython.locals(number=Py_ssize_t, shift=Py_ssize_t, byte=Py_ssize_t)
    cdef inline Py_ssize_t read(self) except -1
