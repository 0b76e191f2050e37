cimport cython

from .charts cimport Charts, Organ
from .lines cimport Line, Lines, Seats
from .tiers cimport Tier, Tiers
from .waiting_list cimport WaitingList


cdef struct Candidate:
    # Their sort keys follow this in memory.
    const Line* line  # if the next in it has the same keys; otherwise NULL
    int position, listing, patient, seat


@cython.final
cdef class MatchList:
    cdef Charts charts
    cdef Lines lines
    cdef Tiers tiers
    cdef int* classes
    cdef int* ranks
    cdef int suitable, class_count, keys

    # The match in hand
    cdef WaitingList* waiting
    cdef Organ* organ
    cdef int but
    cdef double now
    cdef const Seats* zones
    cdef Seats* wanted  # the centres that have not been passed over
    cdef const Tier* tier  # the first that is not yet open
    cdef const Tier* end
    cdef char* candidates
    cdef Candidate** heap
    cdef int made, heaped, capacity

    cdef int begin(self, WaitingList* waiting, Organ* organ, int but, double now) except -1 nogil
    cdef int next(self) except -2 nogil
    cdef void pass_over(self, int centre) noexcept nogil
