cimport cython
from tegstream.series.stages.stage cimport Context

cdef long long NEVER, _WANDER, _LONGEST_DELAY

@cython.final
cdef class Presence:
    cdef public long long first, latest, valued, astray_since, heard_at
    cdef public long long heard, skew, skew_since, lead, jump, landed, delay, delay_until
    cdef public bint accepted
    cpdef void hear(self, Context context, long long time, bint is_newest) noexcept
    cdef void _note_delay(self, long long delay, long long front) noexcept
