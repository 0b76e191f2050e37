"""A liver's match list, where formulas order it, and the offers that go down it."""

cimport cython
from libc.math cimport NAN, rint
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport doubles, resized
from .charts cimport DISTANCE, FIRST, OFFER, ORGAN_BLOOD, PART, SECOND, Chart, distance, look_at
from .formulas cimport NONE
from .streams cimport branch, uniform
from .waiting_list cimport LINES, NOBODY, TIER_BIT, Patient, call_roll, listing_of

cdef enum:
    NOT_ASKED = -1


@cython.final
cdef class Offers:
    def __cinit__(self, plan, Charts charts not None):
        cdef int i
        self.charts = charts
        self.suitable, self.most = plan.suitable, plan.most
        self.considered, self.accepted, self.split = plan.considered, plan.accepted, plan.split
        self.considered_purpose, self.accepted_purpose, self.split_purpose = plan.purposes
        self.class_count, self.rank_count = len(plan.classes), len(plan.ranks)
        self.classes = <int*>resized(NULL, self.class_count + self.rank_count, sizeof(int))
        self.ranks = self.classes + self.class_count
        for i, formula in enumerate([*plan.classes, *plan.ranks]):
            self.classes[i] = formula
        self.match.width = self.rank_count + 3
        self.centre_labels = <Key*>resized(NULL, charts.centres, sizeof(Key))
        for i in range(charts.centres):
            self.centre_labels[i] = plan.centre_labels[i]
        self.considers = <signed char*>resized(NULL, charts.centres, 1)
        self.second.facts = doubles([NAN] * charts.organ_width)

    def __dealloc__(self):
        free(self.classes)
        free(self.centre_labels)
        free(self.considers)
        free(self.second.facts)
        free(self.match.rows)
        free(self.match.heap)

    cdef int place(self, WaitingList* waiting, Organ* organ, int but, double now) except -2 nogil:
        # Offer a liver, or a part, until someone takes it. Return them, or NOBODY.
        cdef Key luck = branch(organ.key, <Key>organ.facts[<int>PART])
        cdef int i, offers = 0
        cdef Chart* chart
        cdef bint taken
        self.rank(waiting, organ, but, now)
        self.anyone |= self.match.count > 0
        memset(self.considers, NOT_ASKED, self.charts.centres)
        while offers < self.most and self.match.count:
            i = self.next_candidate()
            chart = self.charts.of[i]
            organ.facts[<int>OFFER] = offers + 1
            show(self, chart, organ, now)
            if self.considers[chart.centre] == NOT_ASKED:
                self.considers[chart.centre] = comes_up(
                    self, self.considered, luck ^ self.considered_purpose,
                    self.centre_labels[chart.centre],
                )
            if self.considers[chart.centre]:
                offers, self.made = offers + 1, self.made + 1
                taken = comes_up(self, self.accepted, luck ^ self.accepted_purpose, chart.key)
                if self.log is not None:
                    write_down(self.log.add(), i, organ, taken)
                if taken:
                    return i
        return NOBODY

    cdef int place_second(self, WaitingList* waiting, int first, double now) except -2 nogil:
        # Perhaps split the liver that `first` has just taken. Return who gets the second part.
        cdef Organ* liver = &self.charts.liver
        if self.split == NONE or not comes_up(self, self.split, liver.key ^ self.split_purpose, 0):
            return NOBODY
        self.second.key, self.second.centre = liver.key, liver.centre
        memcpy(self.second.facts, liver.facts, self.charts.organ_width * sizeof(double))
        self.second.facts[<int>PART] = <int>SECOND
        cdef int second = self.place(waiting, &self.second, first, now)
        if second != NOBODY:
            liver.facts[<int>PART] = <int>FIRST
        return second

    cdef int rank(self, WaitingList* waiting, Organ* organ, int but, double now) except -1 nogil:
        # Most livers are taken within a few offers, so the list is heaped, and never sorted.
        cdef MatchList* match = &self.match
        cdef int r, i
        call_roll(waiting, now)
        if waiting.enrolled > match.capacity:
            match.rows = <double*>resized(
                match.rows, 2 * <Py_ssize_t>waiting.enrolled * match.width, sizeof(double)
            )
            match.heap = <double**>resized(match.heap, 2 * waiting.enrolled, sizeof(double*))
            match.capacity = 2 * waiting.enrolled
        match.count, organ.facts[<int>OFFER] = 0, NAN
        self.work += waiting.enrolled
        for r in range(waiting.enrolled):
            i = waiting.roll[r]
            match.heap[match.count] = &match.rows[<Py_ssize_t>match.count * match.width]
            if i != but:
                match.count += sort_keys(self, waiting, i, organ, now, match.heap[match.count])
        for r in range(match.count // 2 - 1, -1, -1):
            sift_down(match, r)
        return 0

    cdef int next_candidate(self) noexcept nogil:
        cdef double* first = self.match.heap[0]
        self.match.count -= 1
        self.match.heap[0] = self.match.heap[self.match.count]
        sift_down(&self.match, 0)
        return <int>first[self.match.width - 1]


cdef inline int sort_keys(
    Offers self, WaitingList* waiting, int i, Organ* organ, double now, double* keys
) except -1 nogil:
    # Returns whether the patient may have the liver at all.
    cdef Patient* patient = &waiting.patients[i]
    cdef Key tier = waiting.tiers[<int>organ.facts[<int>ORGAN_BLOOD]][patient.key % LINES]
    cdef int r, rung = 0
    if tier == UINT64_MAX:
        return False
    show(self, self.charts.of[i], organ, now)
    if self.suitable != NONE and self.charts.formulas.value(self.suitable) == 0:
        return False
    while rung < self.class_count and self.charts.formulas.value(self.classes[rung]) == 0:
        rung += 1
    keys[0] = 2 * rung + ((tier >> TIER_BIT) & 1)  # a tier's last bit marks an unlike blood group
    for r in range(self.rank_count):
        keys[r + 1] = -rint(self.charts.formulas.value(self.ranks[r]) * 1e9)
    keys[self.rank_count + 1], keys[self.rank_count + 2] = listing_of(patient), i
    return True


cdef inline void show(Offers self, Chart* chart, Organ* organ, double now) noexcept nogil:
    organ.facts[<int>DISTANCE] = distance(self.charts, organ, chart)
    look_at(self.charts, chart, organ, now)


cdef inline int comes_up(Offers self, int chance, Key stream, Key whose) except -1 nogil:
    return chance == NONE or uniform(stream, whose) < self.charts.formulas.value(chance)


cdef inline void write_down(double* row, int i, const Organ* organ, bint taken) noexcept nogil:
    row[0], row[1], row[2] = i, organ.facts[<int>PART], organ.facts[<int>OFFER]
    row[3], row[4] = organ.facts[<int>DISTANCE], taken


cdef inline bint ahead(const double* a, const double* b, int width) noexcept nogil:
    cdef int k = 0
    while k < width - 1 and a[k] == b[k]:
        k += 1
    return a[k] < b[k]


cdef inline void sift_down(MatchList* match, int hole) noexcept nogil:
    cdef double* row = match.heap[hole]
    cdef int child = 2 * hole + 1
    while child < match.count:
        if child + 1 < match.count and ahead(match.heap[child + 1], match.heap[child], match.width):
            child += 1
        if not ahead(match.heap[child], row, match.width):
            break
        match.heap[hole], hole, child = match.heap[child], child, 2 * child + 1
    match.heap[hole] = row
