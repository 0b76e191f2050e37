"""A ranking that looks only at the patients who could come next.

Patients whom the rules cannot tell apart have one profile. A profile in a zone of centres is a
tier, and tiers are sorted by the best keys that their patients could have. A tier is opened, and
its patients become candidates, only when one of them could come before the best candidate so far.
"""

cimport cython
from libc.math cimport INFINITY, isnan
from libc.stdlib cimport free

from .attributes cimport CLOSED, Attributes, PatientState, in_slot
from .buckets cimport Bucket, Buckets, free_buckets, make_buckets, make_changes, note_change
from .buffers cimport doubles, prefetch
from .equivalence cimport (
    TAGS, Profiles, free_profiles, make_profiles, profile_of, tag_of, values_of,
)
from .formulas cimport unchecked
from .ranking cimport (
    Bits, Candidate, Member, Position, Ranking, candidate_at, compare, fetch, is_suitable,
    is_wanted, keys_of, look_if_listed, push_candidate, replace_best,
)
from .tier_orders cimport TIER_KEYS, Cell, Tier, TierOrder, TierOrders

cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static __inline int first_set(unsigned __int64 bits) {
        unsigned long index;
        _BitScanForward64(&index, bits);
        return (int)index;
    }
    #define __builtin_ctzll first_set
    #endif
    """
    int lowest_bit "__builtin_ctzll"(Bits) noexcept nogil

cdef enum:
    MOST_PROFILES = 2_000

cdef double MARGIN = 1e-8  # wider than the tolerance of a comparison in a formula


@cython.final
cdef class TierRanking(Ranking):
    cdef Profiles profiles
    cdef Buckets buckets
    cdef TierOrders orders
    cdef int first_gap, gaps
    cdef double* speeds
    cdef bint in_order  # within a bucket, nobody ranks ahead of one who was listed earlier

    # For the liver in hand
    cdef const Bits* zones
    cdef const Tier* tier  # the first that is not yet open
    cdef const Cell* cell
    cdef const Cell* end

    def __cinit__(self, plan, era, Attributes attributes not None):
        make_profiles(&self.profiles, era.tiers.of_patient, MOST_PROFILES)
        make_buckets(&self.buckets, MOST_PROFILES + TAGS, attributes.centres, self.words)
        self.orders, self.in_order = TierOrders(era.tiers, attributes), era.tiers.in_order
        self.first_gap, self.gaps = era.tiers.gaps.start, len(era.tiers.gaps)
        self.speeds = doubles(era.tiers.speeds)

    def __dealloc__(self):
        free_profiles(&self.profiles)
        free_buckets(&self.buckets)
        free(self.speeds)

    cdef double file(
        self, Position* position, const PatientState* patient, Member member, int queue
    ) except -1 nogil:
        cdef int profile = profile_of(&self.profiles, self.attributes.formulas, queue)
        cdef int bit = self.bit_of[patient.centre]
        if position.listing == 0 or position.shelf != profile or position.place != bit:
            if position.listing:
                self.unfile(position)
            note_change(&self.buckets, profile, bit, member)
            position.shelf, position.place = profile, bit
        return steady_for(self)

    cdef int unfile(self, Position* position) except -1 nogil:
        cdef Member leaver = Member(position.listing, CLOSED)
        return note_change(&self.buckets, position.shelf, position.place, leaver)

    cdef int open(self) except -1 nogil:
        make_changes(&self.buckets)
        self.zones = self.orders.zones_for(self)
        cdef const TierOrder* order = self.orders.order_for(self, &self.profiles)
        self.tier, self.cell, self.end = order.tiers, order.cells, order.cells
        if order.count:
            self.end += order.count
        return 0

    cdef int next(self) except -2 nogil:
        cdef Candidate* best
        cdef int slot
        cdef bint checked
        while True:
            while (self.heaped == 0 or may_lead(self)) and find_tier(self):
                if self.heaped == 0 or may_lead(self):
                    open_tier(self, self.tier)
                    self.tier, self.cell = self.tier + 1, self.cell + 1
            if self.heaped == 0:
                return CLOSED
            best = self.heap[0]
            self.work += 10
            if not is_wanted(self, best.bit):
                replace_best(self, False)
            elif best.stale:
                replace_best(self, rank_head(self, best))
            else:
                slot, checked = best.member.slot, best.known < self.keys
                replace_best(self, advance(self, best))
                fetch(self, self.heap[0])
                if checked and look_if_listed(self, in_slot(self.attributes, slot)):
                    return slot
                if not checked and is_suitable(self, in_slot(self.attributes, slot)):
                    return slot


cdef inline double steady_for(TierRanking self) except -1 nogil:
    # A gap, such as `0.5 - waited`, must close before time can change the patient's profile.
    cdef double gap, years = INFINITY
    cdef int g
    for g in range(self.gaps):
        gap = unchecked(self.attributes.formulas, self.first_gap + g)
        gap = (gap - MARGIN) / self.speeds[g] - MARGIN if gap > -MARGIN else INFINITY
        years = min(years, gap)
    return max(years, 0.0)


cdef inline bint find_tier(TierRanking self) noexcept nogil:
    # Move on to a tier that has anyone in it, if there is one.
    cdef int words = (self.bits + 63) >> 6
    cdef const Cell* cell = (  # the usual sizes get loops of their own
        first_occupied(self, 1) if words == 1 else
        first_occupied(self, 2) if words == 2 else first_occupied(self, words)
    )
    self.work += cell - self.cell
    self.tier, self.cell = self.tier + (cell - self.cell), cell
    return cell < self.end


cdef inline const Cell* first_occupied(TierRanking self, int words) noexcept nogil:
    cdef const Cell* cell = self.cell
    cdef Bits centres
    cdef int word
    while cell < self.end:
        centres = 0
        for word in range(words):
            centres |= centres_in(self, cell[0], word)
        if centres:
            break
        cell += 1
    return cell


cdef inline Bits centres_in(TierRanking self, Cell cell, int word) noexcept nogil:
    return (
        self.buckets.occupied[<Py_ssize_t>cell.profile * self.words + word]
        & self.zones[<Py_ssize_t>cell.zone * self.words + word]
        & self.wanted[word]
    )


cdef inline bint may_lead(TierRanking self) noexcept nogil:
    return self.cell < self.end and (
        compare(self.tier.keys, keys_of(self.heap[0]), min(self.keys, <int>TIER_KEYS)) <= 0
    )


cdef int open_tier(TierRanking self, const Tier* tier) except -1 nogil:
    cdef Candidate* candidate
    cdef int c, k, first = self.made
    gather(self, tier)
    for c in range(first, self.made):
        candidate = candidate_at(self, c)
        for k in range(tier.known):
            keys_of(candidate)[k] = tier.keys[k]
        if tier.known == self.keys or rank_head(self, candidate):
            push_candidate(self, candidate)
    return 0


cdef inline void gather(TierRanking self, const Tier* tier) noexcept nogil:
    # Where a bucket is in order of rank, its head stands for all of it.
    cdef bint in_order = tier.known == self.keys or (
        self.in_order and not isnan(values_of(&self.profiles, tier.cell.profile)[0])
    )
    cdef const Bucket* bucket
    cdef Bits centres
    cdef int word, bit, m
    for word in range((self.bits + 63) >> 6):
        centres = centres_in(self, tier.cell, word)
        while centres:
            prefetch(&self.buckets.of[tier.cell.profile][64 * word + lowest_bit(centres)].count)
            centres &= centres - 1
    for word in range((self.bits + 63) >> 6):
        centres = centres_in(self, tier.cell, word)
        while centres:
            bit, centres = 64 * word + lowest_bit(centres), centres & (centres - 1)
            bucket = &self.buckets.of[tier.cell.profile][bit]
            if in_order:
                add(self, tier, bit, bucket.head, bucket.members + 1, bucket.count - 1)
                prefetch(bucket.members)
            else:
                for m in range(bucket.count):
                    add(self, tier, bit, bucket.members[m], NULL, 0)


cdef inline void add(
    TierRanking self, const Tier* tier, int bit, Member head, const Member* rest, int count
) noexcept nogil:
    cdef Candidate* candidate = candidate_at(self, self.made)
    candidate[0] = Candidate(head, rest, count, tier.cell.profile, bit, tier.known, False)
    self.made += 1
    fetch(self, candidate)


cdef inline bint advance(TierRanking self, Candidate* candidate) noexcept nogil:
    # Go on to the next patient in the bucket, if there is one.
    if candidate.count == 0:
        return False
    candidate.member, candidate.stale = candidate.rest[0], candidate.known < self.keys
    candidate.rest, candidate.count = candidate.rest + 1, candidate.count - 1
    return True


cdef inline int rank_head(TierRanking self, Candidate* candidate) except -1 nogil:
    # Find the keys of the bucket's next suitable patient. Returns whether there is one.
    while not self.find_keys(
        in_slot(self.attributes, candidate.member.slot), tag_of(&self.profiles, candidate.place),
        candidate.known, keys_of(candidate),
    ):
        if not advance(self, candidate):
            return False
    candidate.stale = False
    return True
