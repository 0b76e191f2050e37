"""The order in which a liver meets profiles of patients and zones of centres.

Centres are in one zone if the rules read the same of their journeys from the donor. The order is
worked out once for each profile of liver, and is extended when a new profile or zone is met.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport free, qsort
from libc.string cimport memset

from .attributes cimport DISTANCE, ORGAN_BLOOD, centre_facts, distance, look_at_liver
from .buffers cimport resized, zeroed
from .equivalence cimport (
    TAGS, free_profiles, make_profiles, profile_of, tag_of, unknown_profile, values_of,
)
from .formulas cimport CENTRE, ORGAN, PATIENT, unchecked
from .ranking cimport bit_in_word, class_key, compare, rank_key
from .waiting_list cimport unlike_blood as is_unlike

cdef enum:
    MOST_ZONES = 100
    MOST_LIVERS = 1_000
    MOST_TIERS = 600_000  # beyond about this many, further profiles of liver are taken as unknown


@cython.final
cdef class TierOrders:
    def __cinit__(self, plan, Attributes attributes not None):
        cdef int i
        self.attributes, self.largest = attributes, plan.largest
        self.class_count, self.rank_count = plan.class_count, len(plan.bounds) - plan.class_count
        make_profiles(&self.zones, plan.of_journey, MOST_ZONES)
        make_profiles(&self.livers, plan.of_liver, MOST_LIVERS)
        self.bounds = <Bounds*>resized(NULL, len(plan.bounds), sizeof(Bounds))
        for i, (low, high) in enumerate(plan.bounds):
            self.bounds[i] = Bounds(low, high)
        self.orders = <TierOrder*>zeroed(MOST_LIVERS + TAGS, sizeof(TierOrder))
        self.maps = <ZoneMap*>zeroed(attributes.centres, sizeof(ZoneMap))
        self.places = attributes.centres

    def __dealloc__(self):
        cdef int i
        for i in range(self.livers.count):
            free(self.orders[i].tiers)
            free(self.orders[i].cells)
        for i in range(self.places):
            free(self.maps[i].zones)
        free(self.orders)
        free(self.maps)
        free(self.bounds)
        free(self.fresh)
        free_profiles(&self.zones)
        free_profiles(&self.livers)

    cdef const Bits* zones_for(self, Ranking ranking) except NULL nogil:
        # For the liver in hand: the centres in each zone.
        cdef ZoneMap* zone_map = &self.maps[ranking.organ.centre]
        cdef int bit, centre, zone
        if self.revision != self.attributes.centre_revision:
            self.revision = self.attributes.centre_revision
            for centre in range(self.places):
                self.maps[centre].bits = 0
        if zone_map.zones == NULL:
            zone_map.zones = <Bits*>resized(NULL, (MOST_ZONES + 1) * ranking.words, sizeof(Bits))
        if zone_map.bits == 0:
            memset(zone_map.zones, 0, (MOST_ZONES + 1) * ranking.words * sizeof(Bits))
        look_at_liver(self.attributes, ranking.organ, ranking.now)
        for bit in range(zone_map.bits, ranking.bits):
            centre = ranking.centre_of[bit]
            self.attributes.formulas.sources[<int>CENTRE] = centre_facts(self.attributes, centre)
            ranking.organ.facts[<int>DISTANCE] = distance(self.attributes, ranking.organ, centre)
            zone = profile_of(&self.zones, self.attributes.formulas, 0)
            zone_map.zones[zone * ranking.words + (bit >> 6)] |= bit_in_word(bit)
        zone_map.bits = ranking.bits
        return zone_map.zones

    cdef const TierOrder* order_for(
        self, Ranking ranking, const Profiles* patients
    ) except NULL nogil:
        cdef int blood = <int>ranking.organ.facts[<int>ORGAN_BLOOD]
        look_at_liver(self.attributes, ranking.organ, ranking.now)
        cdef int liver = profile_of(&self.livers, self.attributes.formulas, blood)
        if self.tier_count > MOST_TIERS and self.orders[liver].count == 0:
            liver = unknown_profile(&self.livers, blood)
        cdef TierOrder* order = &self.orders[liver]
        if order.profiles < patients.count or order.zones < self.zones.count:
            self.attributes.formulas.sources[<int>ORGAN] = values_of(&self.livers, liver)
            extend(self, order, ranking, patients, blood)
        return order


cdef int extend(
    TierOrders self, TierOrder* order, Ranking ranking, const Profiles* patients, int blood
) except -1 nogil:
    # Add the tiers of the profiles and zones that are new to this order.
    cdef int profile, queue, zone, count = 0
    cdef int new = patients.count * self.zones.count - order.profiles * order.zones
    self.fresh = <Tier*>resized(self.fresh, new, sizeof(Tier))
    for profile in range(0 if order.zones < self.zones.count else order.profiles, patients.count):
        queue = tag_of(patients, profile)
        if ranking.waiting.tiers[blood][queue] == UINT64_MAX:
            continue
        self.attributes.formulas.sources[<int>PATIENT] = values_of(patients, profile)
        for zone in range(order.zones if profile < order.profiles else 0, self.zones.count):
            self.attributes.formulas.sources[<int>CENTRE] = values_of(&self.zones, zone)
            self.fresh[count].cell = Cell(profile, zone)
            bound_keys(self, &self.fresh[count], is_unlike(ranking.waiting, blood, queue))
            count += 1
    merge(order, self.fresh, count)
    order.profiles, order.zones = patients.count, self.zones.count
    self.tier_count += count
    ranking.work += 200 * count + (2 * order.count if count else 0)
    return 0


cdef int bound_keys(TierOrders self, Tier* tier, bint unlike_blood) except -1 nogil:
    cdef int k, number = 0
    cdef double low = 0, high = 0
    while number < self.class_count:
        if not bound(self, number, &low, &high):
            return set_known(tier, 0, 0)
        if low != 0 or high != 0:
            break
        number += 1
    tier.keys[0] = class_key(number, unlike_blood)
    if low != high:
        return set_known(tier, 0, 1)
    cdef int keys = min(1 + self.rank_count, <int>TIER_KEYS)
    for k in range(1, keys):
        if not bound(self, self.class_count + k - 1, &low, &high):
            return set_known(tier, 0, 0)
        tier.keys[k] = rank_key(high)
        if low != high:
            tier.keys[k] -= 1 + 1e-12 * fabs(tier.keys[k])  # `exp` may be out by its last bit
            return set_known(tier, k, k + 1)
    return set_known(tier, keys, keys)


cdef inline int bound(TierOrders self, int rule, double* low, double* high) except -1 nogil:
    # Returns whether the bounds are sound. If not, each patient is to be looked at, and first, so
    # that a faulty formula stops the run only if someone whom the liver suits has that fault.
    low[0] = high[0] = unchecked(self.attributes.formulas, self.bounds[rule].low)
    if self.bounds[rule].high != self.bounds[rule].low:
        high[0] = unchecked(self.attributes.formulas, self.bounds[rule].high)
    if low[0] == high[0]:
        return fabs(low[0]) <= self.largest
    return not isnan(low[0] - high[0]) and high[0] > -INFINITY


cdef inline int set_known(Tier* tier, int known, int bounded) noexcept nogil:
    cdef int k
    tier.known = known
    for k in range(bounded, TIER_KEYS):
        tier.keys[k] = -INFINITY
    return 0


cdef int merge(TierOrder* order, Tier* fresh, int count) except -1 nogil:
    qsort(fresh, count, sizeof(Tier), by_keys)
    order.tiers = <Tier*>resized(order.tiers, order.count + count, sizeof(Tier))
    order.cells = <Cell*>resized(order.cells, order.count + count, sizeof(Cell))
    cdef int i, old = order.count
    order.count += count
    while count:
        if old and by_keys(&order.tiers[old - 1], &fresh[count - 1]) > 0:
            order.tiers[old + count - 1], old = order.tiers[old - 1], old - 1
        else:
            order.tiers[old + count - 1], count = fresh[count - 1], count - 1
    for i in range(old, order.count):
        order.cells[i] = order.tiers[i].cell
    return 0


cdef int by_keys(const void* a, const void* b) noexcept nogil:
    return compare((<const Tier*>a).keys, (<const Tier*>b).keys, TIER_KEYS)
