"""The order in which a liver meets kinds of patients and zones of centres.

Centres are in one zone if the rules read the same of their journeys from the donor. The order is
worked out once for each kind of liver, and is extended when a new kind of patient or zone is met.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport UINT64_MAX, uint64_t
from libc.stdlib cimport free, qsort

from .buffers cimport resized, zeroed
from .charts cimport DISTANCE, ORGAN_BLOOD, YEAR, place
from .formulas cimport CENTRE, NOW, ORGAN, ORGAN_CENTRE, PATIENT, Formulas
from .kinds cimport TAGS, free_kinds, kind_of, make_kinds, tag_of, unknown_kind, values_of
from .lines cimport bit_of
from .waiting_list cimport TIER_BIT

cdef enum:
    MOST_ZONES = 100
    MOST_LIVERS = 200
    MOST_TIERS = 300_000  # beyond about this many, further kinds of liver are taken as unknown


@cython.final
cdef class Tiers:
    def __cinit__(self, plan, Lines lines not None):
        cdef int i
        self.lines, self.charts, self.largest = lines, lines.charts, plan.largest
        self.class_count, self.rank_count = plan.class_count, len(plan.bounds) - plan.class_count
        make_kinds(&self.zones, plan.of_journey, MOST_ZONES)
        make_kinds(&self.livers, plan.of_liver, MOST_LIVERS)
        self.bounds = <Bounds*>resized(NULL, len(plan.bounds), sizeof(Bounds))
        for i, (low, high) in enumerate(plan.bounds):
            self.bounds[i] = Bounds(low, high)
        self.ladders = <Ladder*>zeroed(MOST_LIVERS + TAGS, sizeof(Ladder))
        self.surveys = <Survey*>zeroed(self.charts.centres, sizeof(Survey))
        self.places = self.charts.centres

    def __dealloc__(self):
        cdef int i
        for i in range(self.livers.count):
            free(self.ladders[i].tiers)
        for i in range(self.places):
            free(self.surveys[i].zones)
        free(self.ladders)
        free(self.surveys)
        free(self.bounds)
        free(self.fresh)
        free_kinds(&self.zones)
        free_kinds(&self.livers)

    cdef const Seats* zones_from(self, Organ* organ) except NULL nogil:
        cdef Survey* survey = &self.surveys[organ.centre]
        cdef const double* distances = &self.charts.distances[organ.centre * self.places]
        cdef int seat, centre, zone
        if survey.zones == NULL:
            survey.zones = <Seats*>zeroed((MOST_ZONES + 1) * self.lines.words, sizeof(Seats))
        look_at_liver(self, organ)
        for seat in range(survey.seats, self.lines.seats):
            centre = self.lines.centre_at[seat]
            self.charts.formulas.sources[<int>CENTRE] = place(self.charts, centre)
            organ.facts[<int>DISTANCE] = distances[centre]
            zone = kind_of(&self.zones, self.charts.formulas, 0)
            survey.zones[zone * self.lines.words + (seat >> 6)] |= bit_of(seat)
        survey.seats = self.lines.seats
        return survey.zones

    cdef const Ladder* ladder_for(
        self, WaitingList* waiting, Organ* organ, double now
    ) except NULL nogil:
        cdef int blood = <int>organ.facts[<int>ORGAN_BLOOD]
        look_at_liver(self, organ)
        self.charts.clocks[<int>YEAR] = now - self.charts.present
        cdef int liver = kind_of(&self.livers, self.charts.formulas, blood)
        if liver * self.lines.kinds.count * self.zones.count > MOST_TIERS:
            liver = unknown_kind(&self.livers, blood)
        cdef Ladder* ladder = &self.ladders[liver]
        if ladder.kinds < self.lines.kinds.count or ladder.zones < self.zones.count:
            extend(self, ladder, liver, waiting.tiers[blood])
        return ladder


cdef inline void look_at_liver(Tiers self, const Organ* organ) noexcept nogil:
    self.charts.formulas.sources[<int>ORGAN] = organ.facts
    self.charts.formulas.sources[<int>ORGAN_CENTRE] = place(self.charts, organ.centre)
    self.charts.formulas.sources[<int>NOW] = self.charts.clocks


cdef int extend(Tiers self, Ladder* ladder, int liver, const uint64_t* abo) except -1 nogil:
    cdef const Kinds* kinds = &self.lines.kinds
    cdef int kind, zone, count = 0, possible = kinds.count * self.zones.count
    cdef uint64_t blood
    self.fresh = <Tier*>resized(self.fresh, possible - ladder.kinds * ladder.zones, sizeof(Tier))
    self.charts.formulas.sources[<int>ORGAN] = values_of(&self.livers, liver)
    for kind in range(kinds.count):
        blood = abo[tag_of(kinds, kind)]
        if blood == UINT64_MAX:
            continue
        self.charts.formulas.sources[<int>PATIENT] = values_of(kinds, kind)
        for zone in range(ladder.zones if kind < ladder.kinds else 0, self.zones.count):
            self.charts.formulas.sources[<int>CENTRE] = values_of(&self.zones, zone)
            self.fresh[count].kind, self.fresh[count].zone = kind, zone
            find_keys(self, self.charts.formulas, &self.fresh[count], (blood >> TIER_BIT) & 1)
            count += 1
    merge(ladder, self.fresh, count)
    ladder.kinds, ladder.zones = kinds.count, self.zones.count
    self.lines.work += count
    return 0


cdef int find_keys(Tiers self, Formulas formulas, Tier* tier, bint unlike_blood) except -1 nogil:
    cdef int k, rung = 0
    cdef double low = 0, high = 0
    while rung < self.class_count:
        if not bound(self, formulas, rung, &low, &high):
            return know(tier, 0, 0)
        if low != 0 or high != 0:
            break
        rung += 1
    tier.keys[0] = class_key(rung, unlike_blood)
    if low != high:
        return know(tier, 0, 1)
    cdef int keys = min(1 + self.rank_count, <int>TIER_KEYS)
    for k in range(1, keys):
        if not bound(self, formulas, self.class_count + k - 1, &low, &high):
            return know(tier, 0, 0)
        tier.keys[k] = rank_key(high)
        if low != high:
            tier.keys[k] -= 1 + 1e-12 * fabs(tier.keys[k])  # `exp` may be out by its last bit
            return know(tier, k, k + 1)
    return know(tier, keys, keys)


cdef inline int bound(
    Tiers self, Formulas formulas, int rule, double* low, double* high
) except -1 nogil:
    # Returns whether the bounds are sound. If not, each patient is to be looked at, and first, so
    # that a faulty formula stops the run only if someone whom the liver suits has that fault.
    low[0] = high[0] = formulas.unchecked(self.bounds[rule].low)
    if self.bounds[rule].high != self.bounds[rule].low:
        high[0] = formulas.unchecked(self.bounds[rule].high)
    if low[0] == high[0]:
        return fabs(low[0]) <= self.largest
    return not isnan(low[0] - high[0]) and high[0] > -INFINITY


cdef inline int know(Tier* tier, int known, int bounded) noexcept nogil:
    cdef int k
    tier.known = known
    for k in range(bounded, TIER_KEYS):
        tier.keys[k] = -INFINITY
    return 0


cdef int merge(Ladder* ladder, Tier* fresh, int count) except -1 nogil:
    qsort(fresh, count, sizeof(Tier), by_keys)
    ladder.tiers = <Tier*>resized(ladder.tiers, ladder.count + count, sizeof(Tier))
    cdef int old = ladder.count
    ladder.count += count
    while count:
        if old and by_keys(&ladder.tiers[old - 1], &fresh[count - 1]) > 0:
            ladder.tiers[old + count - 1], old = ladder.tiers[old - 1], old - 1
        else:
            ladder.tiers[old + count - 1], count = fresh[count - 1], count - 1
    return 0


cdef int by_keys(const void* a, const void* b) noexcept nogil:
    return compare((<const Tier*>a).keys, (<const Tier*>b).keys, TIER_KEYS)
