cimport cython
from tegstream.cases.runs cimport RunScanner
from tegstream.engine.epochs.slots cimport OpenSlots
from tegstream.series.stages.grid cimport Grid

cdef class ScannedSlots(OpenSlots):
    cdef public object tell, scan_at_start, step_in_slots, previous, odd_readings
    cdef public RunScanner scanner
    cdef public long long step_slots, silence, opening
    @cython.locals(values="const double[::1]", place=Py_ssize_t)
    cdef _count(self, long long first, object slots)
    @cython.locals(may_change=cython.bint)
    cdef _scan(self, bint to_the_end)
    @cython.locals(place=cython.longlong)
    cdef _slide_over(self, long long slot)
    cdef bint _ends_a_window(self, long long slot) except -1
    @cython.locals(first=cython.longlong, place=cython.longlong, before=bytes, offsets=bytes)
    cdef _as_window(self, long long last, int last_offset, object counts)
