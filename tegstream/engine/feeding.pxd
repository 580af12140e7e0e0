cimport cython
from tegstream.engine.epochs.open_epochs cimport OpenEpochs
from tegstream.series.stages.gate cimport Gate

cdef Py_ssize_t _AT_ONCE, _MANY_METERS, _MOST_NEWS
cdef double _INFINITE, _MISSING
cdef object datetime, _NAIVE_ZERO, _UTC_ZERO

@cython.locals(gate=Gate, index=Py_ssize_t, prefetches=cython.bint)
cpdef Py_ssize_t take_dated(
    list gates, list news, Py_ssize_t start, const int[:] rows,
    const long long[:] times, const int[:] offsets, const double[:] values,
) except -1

@cython.locals(gate=Gate, index=Py_ssize_t)
cdef _prefetch(list gates, const int[:] rows, Py_ssize_t start, Py_ssize_t stop)

@cython.locals(gate=Gate, index=Py_ssize_t)
cpdef Py_ssize_t take_counted(
    list gates, list news, Py_ssize_t start, const int[:] rows, list labels, const double[:] values,
) except -1

@cython.final
cdef class SingleReadings:
    cdef public Gate gate
    cdef public OpenEpochs epochs
    cdef public str clock
    cdef public object zone, given
    cdef public long long time
    cdef public int offset
    @cython.locals(number=double)
    cpdef bint offer(self, object value, object time) except -1
    cpdef bint is_quiet(self, object time) except -1
    cpdef ended_by(self, object value, object time)
    @cython.locals(moment=object)
    cdef bint _read(self, object time) except -1

@cython.final
cdef class SingleRows:
    cdef SingleReadings singles
    cdef public object score, foreseen, quick_judge, value_key, time_key
    cdef public long long n_scored, stalled_at
    cdef object settle
    cdef list news
    cdef dict drops
    cdef bint _keep_last_window(self) except -1

@cython.locals(plain=dict)
cdef object _get(object row, object key)

@cython.locals(days=cython.longlong, seconds=cython.longlong, micros=cython.longlong)
cdef long long _micros(object span) except? -1
