cimport cython

from .charts cimport Chart, Charts, Organ
from .lines cimport Line, Lines, Seats, Ticket
from .tiers cimport Tier, Tiers
from .waiting_list cimport WaitingList


cdef struct Candidate:
    # Their sort keys follow this in memory.
    const Line* line  # if the next in it has the same keys; otherwise NULL
    Ticket ticket
    int position, seat


@cython.final
cdef class MatchList:
    cdef Charts charts
    cdef list eras  # the `Tiers` of each
    cdef double* changes
    cdef int change_count, era
    cdef Tiers tiers
    cdef Lines lines
    cdef int* classes
    cdef int* ranks
    cdef int suitable, class_count, keys

    # The match in hand
    cdef WaitingList* waiting
    cdef Organ* organ
    cdef int but
    cdef double now
    cdef Chart* chart  # of the latest patient to be given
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
