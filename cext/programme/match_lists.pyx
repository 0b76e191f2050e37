"""A liver's match list, worked out only as far as it is read.

Candidates wait in a heap. A tier is opened, and its patients join the heap, only when one of them
could come before the best who is there already.
"""

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memset

from .buffers cimport doubles, passed, resized
from .charts cimport NOWHERE, OFFER, ORGAN_BLOOD, show
from .formulas cimport NONE
from .kinds cimport tag_of
from .lines cimport bit_of
from .tiers cimport TIER_KEYS, Ladder, class_key, compare, rank_key
from .waiting_list cimport NOBODY, TIER_BIT, touch

cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    #define __builtin_ctzll _tzcnt_u64
    #define __builtin_prefetch(address)
    #endif
    """
    int lowest_bit "__builtin_ctzll"(Seats) noexcept nogil
    void prefetch "__builtin_prefetch"(const void*) noexcept nogil


@cython.final
cdef class MatchList:
    def __cinit__(self, plan, Charts charts not None):
        cdef int i
        self.eras = [Tiers(era, Lines(era, charts)) for era in plan.eras]
        self.changes, self.change_count = doubles(plan.changes), len(plan.changes)
        self.charts, self.tiers = charts, self.eras[0]
        self.lines = self.tiers.lines
        self.suitable, self.class_count = plan.suitable, len(plan.classes)
        self.keys = 1 + len(plan.ranks)
        self.classes = <int*>resized(NULL, self.class_count + self.keys, sizeof(int))
        self.ranks = self.classes + self.class_count
        for i, formula in enumerate([*plan.classes, *plan.ranks]):
            self.classes[i] = formula
        self.wanted = <Seats*>resized(NULL, self.lines.words, sizeof(Seats))

    def __dealloc__(self):
        free(self.changes)
        free(self.classes)
        free(self.wanted)
        free(self.candidates)
        free(self.heap)

    cdef int begin(self, WaitingList* waiting, Organ* organ, int but, double now) except -1 nogil:
        self.waiting, self.organ, self.but, self.now = waiting, organ, but, now
        self.made = self.heaped = 0
        self.tier = self.end = NULL
        cdef int era = passed(self.changes, self.change_count, now - self.charts.present)
        if era != self.era:
            change_era(self, era)
        self.lines.update(waiting, now)
        if self.lines.standing > self.capacity:
            self.candidates = <char*>resized(self.candidates, 2 * self.lines.standing, size(self))
            self.heap = <Candidate**>resized(self.heap, 2 * self.lines.standing, sizeof(Candidate*))
            self.capacity = 2 * self.lines.standing
        memset(self.wanted, 0xFF, self.lines.words * sizeof(Seats))
        self.zones = self.tiers.zones_from(organ)
        cdef const Ladder* ladder = self.tiers.ladder_for(waiting, organ, now)
        self.tier, self.end = ladder.tiers, ladder.tiers + ladder.count
        return 0

    cdef int next(self) except -2 nogil:
        # The next patient on the list, or NOBODY. Formulas are left looking at them and the liver.
        cdef Candidate* best
        cdef Ticket ticket
        cdef bint wanted
        self.organ.facts[<int>OFFER] = NAN
        while True:
            while find_tier(self) and (self.heaped == 0 or may_lead(self)):
                open_tier(self, self.tier)
                self.tier += 1
            if self.heaped == 0:
                return NOBODY
            best = self.heap[0]
            ticket, wanted = best.ticket, self.wanted[best.seat >> 6] & bit_of(best.seat) != 0
            if wanted and best.line != NULL and best.position + 1 < best.line.count:
                best.position += 1
                best.ticket = best.line.tickets[best.position]
            else:
                self.heaped -= 1
                best = self.heap[self.heaped]
            sift_down(self, best)
            self.lines.work += 1
            send_for(self, self.heap[0])
            if wanted and look(self, ticket) and suits(self):
                self.chart = ticket.chart
                return ticket.patient

    cdef void pass_over(self, int centre) noexcept nogil:
        cdef int seat = self.lines.seat_of[centre]
        if seat != NOWHERE:
            self.wanted[seat >> 6] &= ~bit_of(seat)


cdef int change_era(MatchList self, int era) except -1 with gil:
    cdef int i
    cdef Lines old = self.lines
    for i in range(old.patients):
        if old.standings[i].listing:
            touch(self.waiting, i)
    old.reset()
    self.era, self.tiers = era, self.eras[era]
    self.lines = self.tiers.lines
    self.lines.work = old.work
    return 0


cdef inline bint find_tier(MatchList self) noexcept nogil:
    # Move on to a tier that has anyone in it, if there is one.
    cdef const Tier* tier = self.tier
    cdef int word, words = (self.lines.seats + 63) >> 6
    cdef Seats seats = 0
    while tier < self.end:
        for word in range(words):
            seats |= seats_in(self, tier, word)
        if seats:
            break
        tier += 1
    self.tier = tier
    return seats != 0


cdef inline Seats seats_in(MatchList self, const Tier* tier, int word) noexcept nogil:
    return (
        self.lines.occupied[tier.kind * self.lines.words + word]
        & self.zones[tier.zone * self.lines.words + word]
        & self.wanted[word]
    )


cdef inline bint may_lead(MatchList self) noexcept nogil:
    return compare(self.tier.keys, keys_of(self.heap[0]), min(self.keys, <int>TIER_KEYS)) <= 0


cdef int open_tier(MatchList self, const Tier* tier) except -1 nogil:
    cdef Candidate* candidate
    cdef int c, k, first = self.made
    gather(self, tier)
    for c in range(first, self.made):
        candidate = <Candidate*>(self.candidates + c * size(self))
        for k in range(tier.known):
            keys_of(candidate)[k] = tier.keys[k]
        if tier.known == self.keys or (
            look(self, candidate.ticket) and find_keys(self, tier, keys_of(candidate))
        ):
            self.heaped += 1
            sift_up(self, candidate)
    self.lines.work += self.made - first
    return 0


cdef inline void gather(MatchList self, const Tier* tier) noexcept nogil:
    # Where only waiting time is left to decide, the head of a line stands for all of it.
    cdef const Line* line
    cdef Seats seats
    cdef int word, seat, position
    for word in range((self.lines.seats + 63) >> 6):
        seats = seats_in(self, tier, word)
        while seats:
            seat, seats = 64 * word + lowest_bit(seats), seats & (seats - 1)
            line = &self.lines.of[tier.kind][seat]
            if tier.known == self.keys:
                add(self, Candidate(line, line.head, 0, seat))
                prefetch(line.tickets)
            else:
                send_for(self, add(self, Candidate(NULL, line.head, 0, seat)))
                for position in range(1, line.count):
                    send_for(self, add(self, Candidate(NULL, line.tickets[position], 0, seat)))


cdef inline Candidate* add(MatchList self, Candidate candidate) noexcept nogil:
    cdef Candidate* added = <Candidate*>(self.candidates + self.made * size(self))
    added[0], self.made = candidate, self.made + 1
    return added


cdef inline void send_for(MatchList self, const Candidate* candidate) noexcept nogil:
    # On a long list, a chart takes longer to fetch from memory than to read.
    cdef size_t offset
    for offset in range(0, sizeof(Chart) + self.charts.width * sizeof(double) + 63, 64):
        prefetch(<const char*>candidate.ticket.chart + offset)


cdef inline int find_keys(MatchList self, const Tier* tier, double* keys) except -1 nogil:
    # Those that the tier does not know. Returns False if the liver does not suit the patient.
    cdef int k, blood, line, rung = 0
    if not suits(self):
        return False
    if tier.known == 0:
        while rung < self.class_count and self.charts.formulas.value(self.classes[rung]) == 0:
            rung += 1
        blood, line = <int>self.organ.facts[<int>ORGAN_BLOOD], tag_of(&self.lines.kinds, tier.kind)
        keys[0] = class_key(rung, (self.waiting.tiers[blood][line] >> TIER_BIT) & 1)
    for k in range(max(tier.known, 1), self.keys):
        keys[k] = rank_key(self.charts.formulas.value(self.ranks[k - 1]))
    return True


cdef inline bint look(MatchList self, Ticket ticket) noexcept nogil:
    # An agent may have taken a patient off the list since the match began.
    if self.waiting.touched_count and self.waiting.patients[ticket.patient].key == 0:
        return False
    show(self.charts, ticket.chart, self.organ, self.now)
    return ticket.patient != self.but


cdef inline int suits(MatchList self) except -1 nogil:
    return self.suitable == NONE or self.charts.formulas.value(self.suitable) != 0


cdef inline size_t size(MatchList self) noexcept nogil:
    return sizeof(Candidate) + self.keys * sizeof(double)


cdef inline double* keys_of(const Candidate* candidate) noexcept nogil:
    return <double*>(candidate + 1)


cdef inline bint ahead(MatchList self, const Candidate* a, const Candidate* b) noexcept nogil:
    cdef int order = compare(keys_of(a), keys_of(b), self.keys)
    return order < 0 if order else a.ticket.listing < b.ticket.listing


cdef inline void sift_up(MatchList self, Candidate* candidate) noexcept nogil:
    cdef int hole = self.heaped - 1
    while hole > 0 and ahead(self, candidate, self.heap[(hole - 1) >> 1]):
        self.heap[hole], hole = self.heap[(hole - 1) >> 1], (hole - 1) >> 1
    self.heap[hole] = candidate


cdef inline void sift_down(MatchList self, Candidate* candidate) noexcept nogil:
    cdef int hole = 0, child = 1
    while child < self.heaped:
        child += child + 1 < self.heaped and ahead(self, self.heap[child + 1], self.heap[child])
        if not ahead(self, self.heap[child], candidate):
            break
        self.heap[hole], hole, child = self.heap[child], child, 2 * child + 1
    self.heap[hole] = candidate
