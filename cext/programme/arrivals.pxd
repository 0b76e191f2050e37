# When referrals or livers come: a Poisson process, or recorded times.

from libc.math cimport INFINITY

from .streams cimport Key, uniform
from .vector cimport Vectorised

cdef enum:
    GAPS = 128  # drawn at once


cdef struct Arrivals:
    double per_year, horizon  # nobody comes from the horizon on
    double* recorded  # NULL for a Poisson process
    unsigned int records

    Key stream
    int number  # of the next to arrive, from 0
    double time  # when they do
    double gaps[GAPS]


cdef inline int start(Arrivals* arrivals, Key stream, Vectorised log) except -1 nogil:
    arrivals.stream, arrivals.number, arrivals.time = stream, -1, 0
    return move_on(arrivals, log)


cdef inline int move_on(Arrivals* arrivals, Vectorised log) except -1 nogil:
    cdef int i
    cdef unsigned int number = arrivals.number + 1
    cdef double time = INFINITY
    if arrivals.recorded != NULL:
        if number < arrivals.records:
            time = arrivals.recorded[number]
    elif arrivals.per_year > 0:
        if number % GAPS == 0:
            for i in range(GAPS):
                arrivals.gaps[i] = uniform(arrivals.stream, number + i)
            log.apply(arrivals.gaps, GAPS)
            for i in range(GAPS):
                arrivals.gaps[i] /= -arrivals.per_year
        time = arrivals.time + arrivals.gaps[number % GAPS]
    arrivals.number = number
    arrivals.time = time if time < arrivals.horizon else INFINITY
    return 0
