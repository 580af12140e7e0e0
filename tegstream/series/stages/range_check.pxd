from tegstream.series.stages.stage cimport Stage

cdef class RangeCheck(Stage):
    cdef public Stage after
    cdef public double low, high
    cdef double _checked(self, double value) except? -1
