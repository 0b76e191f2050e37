# One distribution's cumulative hazard, and its inverse, a number at a time.
#
# `EventTimes` draws a whole time at once. A life whose hazard ratio changes on the way, or whose
# clock is its age, must also know how much hazard lies behind it.

from libc.math cimport INFINITY, M_SQRT1_2, erfc, exp, expm1, log, log1p, pow

from .event_times cimport DECAY, LOGARITHM, ODDS, POWER, PROBIT, EventTimes, Piece, piece_at


cdef inline double time_at(EventTimes times, int distribution, double hazard) except -1 nogil:
    return time_along(times, piece_at(times, distribution, hazard), hazard)


cdef inline double time_along(EventTimes times, const Piece* piece, double hazard) except -1 nogil:
    cdef double x = piece.offset + piece.slope * (hazard - piece.begin)
    if piece.curve == POWER:
        x = pow(x, piece.power)
    elif piece.curve == LOGARITHM:
        x = log1p(x)
    elif piece.curve == ODDS:
        x = pow(expm1(x), piece.power)
    elif piece.curve == DECAY:
        x = expm1(x)
    elif piece.curve == PROBIT:
        x = exp(piece.power * times.probit.of(x, 0, 0))
    x = piece.shift + piece.scale * x
    return max(x, 0.0) if x < piece.cap else piece.cap  # NaN, too, means "not before"


cdef inline double hazard_at(EventTimes times, int distribution, double time) except -1 nogil:
    # Infinite once the event is certain to have come.
    cdef int first = times.first_piece[distribution], end = times.first_piece[distribution + 1]
    cdef int half, count = end - first
    cdef double x, hazard = INFINITY
    if time <= 0:
        return 0
    while count > 1:
        half = count >> 1
        first += half * (times.starts[first + half] <= time)
        count -= half
    cdef const Piece* piece = &times.pieces[first]
    if time < times.starts[first]:
        return piece.begin
    if time < piece.cap and piece.slope != 0 and piece.scale != 0:
        x = (time - piece.shift) / piece.scale
        if piece.curve == POWER:
            x = pow(x, 1 / piece.power)
        elif piece.curve == LOGARITHM:
            x = expm1(x)
        elif piece.curve == ODDS:
            x = log1p(pow(x, 1 / piece.power))
        elif piece.curve == DECAY:
            x = log1p(max(x, -1.0))
        elif piece.curve == PROBIT:
            x = log(erfc(-M_SQRT1_2 * log(x) / piece.power) / 2)
        x = piece.begin + (x - piece.offset) / piece.slope
        hazard = x if x > piece.begin else piece.begin
    return min(hazard, piece[1].begin) if first + 1 < end else hazard
