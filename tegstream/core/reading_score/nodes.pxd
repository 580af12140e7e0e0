cimport cython
from libc cimport math

cdef int MOST_NODES
cdef double MEMORY, SPREAD_MEMORY, NEAR, TAIL, FEW_VALUES, LEAST_SHARE, ROUNDING

@cython.final
cdef class Nodes:
    cdef public float[33] levels, weights
    cdef public int count
    cdef public double total, mean, spread
    @cython.locals(node=int, distance=double, nearness=double, weight_near=double)
    cpdef double surprise(self, double value) noexcept
    @cython.locals(node=int, kept=double, memory=double)
    cpdef void learn(self, double value) noexcept
    @cython.locals(place=int)
    cdef void _insert(self, double value) noexcept
    @cython.locals(node=int, cheapest=int, level=double, gap=double, cost=double, least_cost=double)
    cdef int _cheapest_to_merge(self) noexcept
    @cython.locals(later=int, level=double, next_weight=double, weight=double)
    cdef void _merge_with_next(self, int node) noexcept
