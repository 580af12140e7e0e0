cimport cython
from libc cimport math
from tegstream.core.adaptive.groups cimport mean_of_ranks

ctypedef const double[:, :] Rows
ctypedef const double[:, :, :] Stack

cdef Py_ssize_t _CLOCK, _GRAPH, _FIRST_DAY, _FIRST_FLOOR, _FIRST_HOUR
cdef double _NAN

@cython.locals(strength=double, usual_strength=double, product=double)
cdef _add_clock(Rows outlines, Stack references, double[:, :, ::1] found)

@cython.locals(squares=double, known=double)
cdef _add_graph(Rows roots, Stack usual_roots, double[:, :, ::1] found)

@cython.locals(
    days="double[::1]", place=Py_ssize_t,
    floor_down=double, floor_up=double, hour_down=double, hour_up=double,
)
cdef _keep_extremes(Rows scaled, double[:, ::1] found)

@cython.locals(odds=double, log_odds=double, largest=double, squares=double)
cdef _weigh(Rows changed, Rows weights, const double[:] biases, double[::1] scores)

cdef double _odds(double log_odds) noexcept
