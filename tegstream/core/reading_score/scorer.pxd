cimport cython
from libc cimport math
from tegstream.core.reading_score.clock cimport HourClock
from tegstream.core.reading_score.expectation cimport Expectation
from tegstream.core.reading_score.nodes cimport Nodes
from tegstream.core.reading_score.scale cimport Scale
from tegstream.core.reading_score.self_loops cimport SelfLoops

cdef int WARMUP, WINDOW
cdef double MOST_SPREADS, SIZE_FLOOR, SELF_LOOP_WEIGHT, ALARM_SURPRISE, PEAK_KEPT, ODDNESS_SCALE
cdef double FIRST_CHANGE_SURPRISE, _MISSING, _INFINITE

@cython.final
cdef class SeriesScorer:
    cdef public Scale scale
    cdef public HourClock clock
    cdef public Expectation expectation
    cdef public Nodes residuals, drifts, roughnesses, sizes
    cdef public SelfLoops self_loops
    cdef public long long count, quiet_until
    cdef public double last_units, drift, roughness, mean_size, peak, expected
    cdef public bint alarm
    cpdef double score(self, double value, long long hour) noexcept
    @cython.locals(score=double, clock_hour=cython.longlong)
    cpdef double learn(self, double value, long long hour) except -1
    @cython.locals(index=Py_ssize_t)
    cpdef learn_all(
        self, const double[:] values, const long long[:] hours,
        double[:] scores, double[:] expected, unsigned char[:] alarms,
    )
    @cython.locals(highest=double, oddness=double, size=double)
    cdef double _judge(self, double value, long long hour, bint learns) noexcept
    @cython.locals(limit=double)
    cdef double _limited(self, double residual) noexcept
    @cython.locals(is_new=cython.bint)
    cdef void _decide_alarm(self, double surprise) noexcept
