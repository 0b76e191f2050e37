cimport cython
from libc.stdint cimport int64_t

from .attributes cimport Attributes
from .equivalence cimport Profiles
from .ranking cimport Bits, Ranking

cdef enum:
    TIER_KEYS = 6


cdef struct Cell:
    short profile, zone


cdef struct Tier:
    # The patients of one profile in one zone. They all share the first `known` of these sort keys.
    # The other keys are a bound: the best that any of them could have.
    double keys[TIER_KEYS]
    Cell cell
    int known


cdef struct TierOrder:
    # The tiers for one profile of liver, best first, over the profiles and zones met so far
    Tier* tiers
    Cell* cells  # theirs again, close together, as most are found empty and passed over
    int count, profiles, zones


cdef struct ZoneMap:
    # As seen from one donor's place: the centres in each zone
    Bits* zones
    int bits


cdef struct Bounds:
    int low, high  # formulas of a profile, a zone and a profile of liver


@cython.final
cdef class TierOrders:
    cdef Attributes attributes
    cdef Profiles zones, livers
    cdef Bounds* bounds  # of each class, and then each rank
    cdef int class_count, rank_count, places, tier_count
    cdef double largest
    cdef ZoneMap* maps  # by donor's place
    cdef int64_t revision  # of the statistics, when the maps were made
    cdef TierOrder* orders  # by profile of liver
    cdef Tier* fresh

    cdef const Bits* zones_for(self, Ranking ranking) except NULL nogil
    cdef const TierOrder* order_for(
        self, Ranking ranking, const Profiles* patients
    ) except NULL nogil
