"""The active list, where formulas order it: a line for each kind of patient at each centre.

A patient's kind is what the rules read of them alone. It is worked out again when their chart
changes, or when time may have changed it.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset

from .buffers cimport doubles, resized, zeroed
from .charts cimport NOWHERE, look_at
from .kinds cimport TAGS, free_kinds, kind_of, make_kinds
from .queues cimport Entry, clear, first_key, pop, push, release
from .waiting_list cimport LINES, Patient, listing_of, touch

cdef enum:
    MOST_KINDS = 2_000

cdef double MARGIN = 1e-8  # more than comparisons forgive


@cython.final
cdef class Lines:
    def __cinit__(self, plan, Charts charts not None):
        self.charts, self.words = charts, (charts.centres + 63) // 64
        make_kinds(&self.kinds, plan.of_patient, MOST_KINDS)
        self.first_gap, self.gaps = plan.gaps.start, len(plan.gaps)
        self.speeds = doubles(plan.speeds)
        clear(&self.alarms)
        self.seat_of = <int*>resized(NULL, 2 * charts.centres, sizeof(int))
        self.centre_at = self.seat_of + charts.centres
        memset(self.seat_of, NOWHERE, charts.centres * sizeof(int))
        self.of = <Line**>zeroed(MOST_KINDS + TAGS, sizeof(Line*))
        self.occupied = <Seats*>zeroed((MOST_KINDS + TAGS) * self.words, sizeof(Seats))

    def __dealloc__(self):
        cdef int kind, seat
        for kind in range(self.kinds.count):
            for seat in range(self.seats if self.of[kind] else 0):
                free(self.of[kind][seat].tickets)
            free(self.of[kind])
        free(self.of)
        free(self.occupied)
        free(self.speeds)
        free(self.seat_of)
        free(self.standings)
        free_kinds(&self.kinds)
        release(&self.alarms)

    cdef int reset(self) except -1 nogil:
        # Kinds and seats are kept, and with them all that has been worked out about them.
        cdef int i
        for i in range(self.patients):
            leave(self, &self.standings[i])
        self.patients = 0
        return clear(&self.alarms)

    cdef int update(self, WaitingList* waiting, double now) except -1 nogil:
        cdef Entry alarm
        cdef int t
        while first_key(&self.alarms) <= as_key(now):
            alarm = pop(&self.alarms)
            if alarm.key == as_key(self.standings[alarm.patient].alarm):
                self.standings[alarm.patient].alarm = INFINITY
                touch(waiting, alarm.patient)
        for t in range(waiting.touched_count):
            waiting.patients[waiting.touched[t]].touched = False
            move(self, waiting.touched[t], &waiting.patients[waiting.touched[t]], now)
        self.work += waiting.touched_count
        waiting.touched_count = 0
        return 0


cdef int move(Lines self, int i, const Patient* patient, double now) except -1 nogil:
    # Put a patient in their line, or in none.
    cdef Standing* standing = standing_of(self, i)
    if patient.key == 0 or patient.dies <= now:
        leave(self, standing)
        return 0
    cdef Chart* chart = self.charts.of[i]
    look_at(self.charts, chart, &chart.graft, now)
    cdef int kind = kind_of(&self.kinds, self.charts.formulas, patient.key % LINES)
    cdef int seat = seat_for(self, chart.centre), listing = listing_of(patient)
    if kind != standing.kind or seat != standing.seat or listing != standing.listing:
        leave(self, standing)
        join(self, kind, seat, Ticket(chart, listing, i))
        standing.kind, standing.seat, standing.listing = kind, seat, listing
    cdef double alarm = min(patient.dies, now + steady_for(self))
    if alarm < standing.alarm:
        standing.alarm = alarm
        push(&self.alarms, Entry(as_key(alarm), i))
    return 0


cdef inline double steady_for(Lines self) except -1 nogil:
    # A gap, such as `0.5 - waited`, must close before time can change the patient's kind.
    cdef double gap, years = INFINITY
    cdef int g
    for g in range(self.gaps):
        gap = self.charts.formulas.unchecked(self.first_gap + g)
        if gap > -MARGIN:
            years = min(years, (gap - MARGIN) / self.speeds[g] - MARGIN)
    return max(years, 0.0)


cdef inline int join(Lines self, int kind, int seat, Ticket ticket) except -1 nogil:
    if self.of[kind] == NULL:
        self.of[kind] = <Line*>zeroed(self.charts.centres, sizeof(Line))
    cdef Line* line = &self.of[kind][seat]
    if line.count == line.capacity:
        line.tickets = <Ticket*>resized(line.tickets, 2 * line.count + 2, sizeof(Ticket))
        line.capacity = 2 * line.count + 2
    cdef int at = position(line, ticket.listing)
    memmove(&line.tickets[at + 1], &line.tickets[at], (line.count - at) * sizeof(Ticket))
    line.tickets[at] = ticket
    line.head = line.tickets[0]
    line.count, self.standing = line.count + 1, self.standing + 1
    self.occupied[kind * self.words + (seat >> 6)] |= bit_of(seat)
    return 0


cdef inline void leave(Lines self, Standing* standing) noexcept nogil:
    if standing.listing == 0:
        return
    cdef Line* line = &self.of[standing.kind][standing.seat]
    cdef int at = position(line, standing.listing)
    line.count, self.standing, standing.listing = line.count - 1, self.standing - 1, 0
    memmove(&line.tickets[at], &line.tickets[at + 1], (line.count - at) * sizeof(Ticket))
    line.head = line.tickets[0]
    if line.count == 0:
        self.occupied[standing.kind * self.words + (standing.seat >> 6)] ^= bit_of(standing.seat)


cdef inline int position(const Line* line, int listing) noexcept nogil:
    # How many in the line were listed earlier. It halves without a branch to mispredict.
    cdef int low = 0, count = line.count
    while count > 1:
        low += (count >> 1) * (line.tickets[low + (count >> 1) - 1].listing < listing)
        count -= count >> 1
    return low + (line.tickets[low].listing < listing) if count else 0


cdef inline int seat_for(Lines self, int centre) noexcept nogil:
    if self.seat_of[centre] == NOWHERE:
        self.seat_of[centre], self.centre_at[self.seats] = self.seats, centre
        self.seats += 1
    return self.seat_of[centre]


cdef inline Standing* standing_of(Lines self, int i) except NULL nogil:
    if i >= self.capacity:
        self.standings = <Standing*>resized(self.standings, 2 * i + 1024, sizeof(Standing))
        self.capacity = 2 * i + 1024
    while self.patients <= i:
        self.standings[self.patients] = Standing(INFINITY, 0, 0, 0)
        self.patients += 1
    return &self.standings[i]


cdef inline uint64_t as_key(double time) noexcept nogil:
    cdef uint64_t key
    time += 0.0  # turns -0 into 0, after which times sort as their bits do
    memcpy(&key, &time, sizeof(key))
    return key
