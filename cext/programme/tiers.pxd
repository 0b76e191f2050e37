cimport cython
from libc.math cimport rint

from .charts cimport Charts, Organ
from .kinds cimport Kinds
from .lines cimport Lines, Seats
from .waiting_list cimport WaitingList

cdef enum:
    TIER_KEYS = 6


cdef struct Tier:
    # Patients of one kind in one zone. They all have the first `known` of these sort keys, and
    # none of them comes before the rest.
    double keys[TIER_KEYS]
    short kind, zone, known


cdef struct Ladder:
    # The tiers for one kind of liver, best first, over the kinds and zones that it has seen
    Tier* tiers
    int count, kinds, zones


cdef struct Survey:
    # From one donor's place: the seats in each zone
    Seats* zones
    int seats


cdef struct Bounds:
    int low, high  # formulas of a kind, a zone and a kind of liver


@cython.final
cdef class Tiers:
    cdef Charts charts
    cdef Lines lines
    cdef Kinds zones, livers
    cdef Bounds* bounds  # of each class, and then each rank
    cdef int class_count, rank_count, places
    cdef double largest
    cdef Survey* surveys  # by centre
    cdef Ladder* ladders  # by kind of liver
    cdef Tier* fresh

    cdef const Seats* zones_from(self, Organ* organ) except NULL nogil
    cdef const Ladder* ladder_for(
        self, WaitingList* waiting, Organ* organ, double now
    ) except NULL nogil


# Sort keys run lowest first. The first is of the class and the blood group, and the rest of ranks.

cdef inline double class_key(int rung, bint unlike_blood) noexcept nogil:
    return 2 * rung + unlike_blood


cdef inline double rank_key(double value) noexcept nogil:
    return -rint(value * 1e9)


cdef inline int compare(const double* a, const double* b, int keys) noexcept nogil:
    cdef int k
    for k in range(keys):
        if a[k] != b[k]:
            return -1 if a[k] < b[k] else 1
    return 0
