# A hint never faults, so a place may lie outside its array.
cdef extern from *:
    """
    #if defined(__GNUC__)
    #define TEG_PREFETCH(address) __builtin_prefetch(address)
    #else
    #define TEG_PREFETCH(address)
    #endif
    #define TEG_BYTE(cells, place) TEG_PREFETCH(PyByteArray_AS_STRING(cells) + (place))
    #define TEG_NUMBER(values, place) TEG_PREFETCH((values).data + 8 * (place))
    """
    void byte "TEG_BYTE"(bytearray cells, Py_ssize_t place) noexcept
    void number "TEG_NUMBER"(const double[::1] values, Py_ssize_t place) noexcept
