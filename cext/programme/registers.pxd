cimport cython
from libc.stdint cimport int64_t

from .charts cimport Chart, Charts, Organ
from .rows cimport Rows

cpdef enum Ending:
    TRANSPLANT
    DEATH
    REMOVAL
    STILL_WAITING

cpdef enum Destiny:
    USED
    EXPORTED
    DISCARDED

cpdef enum Count:
    # What a moment adds one to. The plan numbers entries and tests after these.
    NOTHING_COUNTED = -1
    PEOPLE


cdef struct Sharing:
    # Of one group's lives before listing: the bit of this strategy, if others take them from it,
    # or of the strategy from which it takes them.
    int leads, follows


@cython.final
cdef class Register:
    cdef Charts charts
    cdef Sharing* sharing
    cdef readonly Rows stays, moments, spells, people, livers
    cdef readonly bint of_everyone, in_detail, runs_ahead
    cdef double present, counted_until
    cdef int replication
    cdef int64_t written

    cdef int stay(self, Chart* chart, double start, double end, double cost, double utility,
                  bint alive, int table, double origin) except -1 nogil
    cdef int moment(self, Chart* chart, int count, double time, double cost, double qalys,
                    double years) except -1 nogil
    cdef int rounds(self, Chart* chart, int count, double cost, double every) except -1 nogil
    cdef int arrival(self, Chart* chart) except -1 nogil
    cdef void begin_spell(self, Chart* chart, double now) noexcept nogil
    cdef int end_spell(self, Chart* chart, double now, Ending ending, double to,
                       const Organ* organ) except -1 nogil
    cdef int liver(self, double now, Destiny destiny) except -1 nogil
