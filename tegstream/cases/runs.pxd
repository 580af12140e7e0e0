cimport cython
from tegstream.cases.flow cimport LowestFlow

cdef long long NEVER, LONGEST_GAP
cdef double _INFINITE

@cython.final
cdef class Run:
    cdef public long long since, last, known, count
    cdef public double total, value
    cdef public bint accepted
    cdef public str detail
    cdef inline void begin(self, long long time, double value) noexcept

@cython.final
cdef class RunScanner:
    cdef public Run same, negative, hole, flow, burst
    cdef public LowestFlow lowest
    cdef public list found
    cdef public bint faulty, may_export, is_water, follows_flow, is_silence_given
    cdef public object limits, quantity
    cdef public long long interval, lapse, blatant_tops, silent_limit, zero_limit, stuck_limit
    cdef public long long least_silence, least_zeros, stop_readings, day_readings, excused_until
    cdef public double usual, burst_rate
    cpdef step(self, long long time, double value)
    cpdef step_all(self, const long long[::1] times, const double[::1] values)
    cdef _follow_flow(self, long long time, double value)
    @cython.locals(day=cython.longlong, is_wild=cython.bint)
    cdef _follow_burst(self, long long time, double value)
    cdef bint _is_burst(self, long long time, double value) except -1
    cdef _miss(self, long long time)
    cdef _go_back(self, long long time, double value)
    cdef inline _repeat(self, long long time, double value)
    cdef inline _end(self, Run run, str kind, long long until)
    cdef str _same_kind(self)
