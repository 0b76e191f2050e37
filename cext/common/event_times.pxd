cimport cython

from .vector cimport Vectorised

cpdef enum Curve:
    LINE
    POWER
    LOGARITHM
    ODDS
    DECAY
    PROBIT

cdef enum:
    CURVES = 6
    BATCH = 512


cdef struct Piece:
    # From the cumulative hazard `begin` on, a hazard h is reached at the time
    # shift + scale * curve(offset + slope * (h - begin)), or at `cap` if that is sooner.
    double begin, offset, slope, power, scale, shift, cap
    Curve curve


cdef struct Order:
    double* target
    double origin, hazard_ratio
    int distribution


@cython.final
cdef class EventTimes:
    cdef Piece* pieces
    cdef double* starts  # the time at which each piece begins
    cdef int* first_piece  # of each distribution, and one past the last
    cdef readonly int distributions
    cdef Vectorised log, exp, log1p, expm1, probit

    cdef int pending
    cdef Order orders[BATCH]
    cdef double draws[BATCH]

    cdef int deliver(self) except -1 nogil
    cdef int bend(self, Curve curve, double* x, Piece** pieces, int count) except -1 nogil


cdef inline int order(
    EventTimes times, int distribution, double uniform, double hazard_ratio,
    double origin, double* target,
) except -1 nogil:
    # Have `origin` plus a time from `distribution` written to `target` by the next `deliver`.
    times.orders[times.pending] = Order(target, origin, hazard_ratio, distribution)
    times.draws[times.pending] = uniform
    times.pending += 1
    return times.deliver() if times.pending == BATCH else 0


cdef inline Piece* piece_at(EventTimes times, int distribution, double hazard) noexcept nogil:
    # A binary search, written without branches on the random `hazard`.
    cdef int first = times.first_piece[distribution]
    cdef int half, count = times.first_piece[distribution + 1] - first
    while count > 1:
        half = count >> 1
        first += half * (times.pieces[first + half].begin <= hazard)
        count -= half
    return &times.pieces[first]
