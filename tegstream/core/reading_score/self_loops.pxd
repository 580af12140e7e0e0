cimport cython
from libc cimport math

cdef int N_LENGTHS

@cython.final
cdef class SelfLoops:
    cdef public float[32] reached
    cdef public double last
    cdef public long long length
    @cython.locals(length=cython.longlong, n_as_long=double)
    cpdef double surprise(self, double value) noexcept
    cpdef void learn(self, double value) noexcept

cdef int _class_of(long long length) noexcept
cdef bint _begins_a_class(long long length) noexcept
