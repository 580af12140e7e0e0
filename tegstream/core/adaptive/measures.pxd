cimport cython
from libc cimport math
from tegstream.core.adaptive.groups cimport band_means, fill_short, mean, mean_of_ranks

ctypedef const long long[:, :, :] Counts
ctypedef const long long[:, :] Wholes
ctypedef const double[:, ::1] Rows
ctypedef const double[:, :, ::1] Bands
ctypedef double[:, ::1] Found
ctypedef double[::1] Room

cdef Py_ssize_t DAYS, HOURS, PARTS, FIRST_DAY, FIRST_FLOOR, FIRST_HOUR
cdef Py_ssize_t USE, LOWEST, BASE, LOW, MIDDLE, RIPPLE, SWING, DULL_DAYS
cdef Py_ssize_t PEAKS, ZEROS, VARIETY, CONTRAST, STEPS, SMOOTHNESS, STILL_DAYS, NOVELTY

@cython.locals(levels=Wholes, week_hours=Wholes, counts="double[:, :, ::1]")
cpdef moves_by_day(epochs)

@cython.locals(
    levels=Wholes, lags="const long long[:]", shares=Room, pairs=Py_ssize_t, same=Py_ssize_t,
)
cpdef repeat_shares(epochs, per_day)

@cython.locals(count=double, size=double, used=double, squares=double)
cdef _of_levels(Wholes nodes, Rows values, Bands lowest, const double[:] zeros, Found found)

@cython.locals(bases=Room, lows=Room, ranges=Room, middles=double, peaks=double, heights=double)
cdef _of_days(Bands bands, Found found)

@cython.locals(ordered=Room)
cdef _of_floors(Bands floors, Found found)

@cython.locals(
    ranks=Room, sizes=Room, rank_sums=Room, count=double, size=double, total=double,
    squares=double, in_hour=double, height_sum=double, rank_sum=double,
)
cdef _of_hours(Counts hours, Wholes nodes, Rows heights, Found found)

cdef double _blurred(Room by_hour, Py_ssize_t hour) noexcept

@cython.locals(n_near=Py_ssize_t, n_far=Py_ssize_t, earlier=Py_ssize_t, near=double, far=double)
cdef _of_steps(Wholes levels, Rows heights, Rows values, Found found)

@cython.locals(restless=Room, sizes=Room)
cdef _of_stillness(Rows moves, Rows steps, const double[:] repeats, Found found)

@cython.locals(parts="long long[:, :, ::1]")
cdef _dark_parts(Counts hours, const unsigned char[:, :] dark)

cdef double _linear(double height) noexcept
