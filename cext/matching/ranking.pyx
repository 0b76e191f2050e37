"""The active list, kept so that a liver's match list can be read one patient at a time.

There are two ways to keep it, which give the same order: `tiers` and `columns`. This is what they
share. A patient is filed again when their attributes change, or when time may have moved them.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memset

from .attributes cimport NOWHERE, ORGAN_BLOOD, look_at, state_of
from .buffers cimport reserve, resized
from .queues cimport Entry, as_key, clear as clear_queue, first_key, pop, push, release
from .waiting_list cimport QUEUES, Patient, listing_of, touch, unlike_blood


cdef class Ranking:
    def __cinit__(self, plan, era, Attributes attributes not None):
        self.attributes, self.words = attributes, (attributes.centres + 63) // 64
        self.suitable, self.keys = plan.suitable, 1 + len(plan.ranks)
        self.first_class, self.class_count = plan.classes.start, len(plan.classes)
        self.first_rank = plan.ranks.start
        self.wanted = <Bits*>resized(NULL, self.words, sizeof(Bits))
        self.bit_of = <int*>resized(NULL, 2 * attributes.centres, sizeof(int))
        self.centre_of = self.bit_of + attributes.centres
        memset(self.bit_of, NOWHERE, attributes.centres * sizeof(int))
        clear_queue(&self.rechecks)

    def __dealloc__(self):
        free(self.wanted)
        free(self.bit_of)
        free(self.positions)
        free(self.candidates)
        free(self.heap)
        release(&self.rechecks)

    cdef int clear(self) except -1 nogil:
        # All that has been worked out about the rules is kept for the next replication.
        cdef int i
        for i in range(self.patients if self.active else 0):
            if self.positions[i].listing:
                self.unfile(&self.positions[i])
        self.patients = self.active = 0
        return clear_queue(&self.rechecks)

    cdef int touch_all(self, WaitingList* waiting) except -1 nogil:
        cdef int i
        for i in range(self.patients):
            if self.positions[i].listing:
                touch(waiting, i)
        return 0

    cdef int begin(self, WaitingList* waiting, Organ* organ, double now) except -1 nogil:
        # Start a liver's match list.
        self.waiting, self.organ, self.now = waiting, organ, now
        file_changes(self)
        cdef size_t size = sizeof(Candidate) + self.keys * sizeof(double)
        reserve(&self.candidates, &self.candidate_capacity, self.active + 1, size)
        reserve(&self.heap, &self.heap_capacity, self.active + 1, sizeof(Candidate*))
        memset(self.wanted, 0xFF, self.words * sizeof(Bits))
        self.made = self.heaped = 0
        return self.open()

    cdef int find_keys(
        self, const PatientState* patient, int queue, int known, double* keys
    ) except -1 nogil:
        # By the rules as they were written, from key `known` on. Returns whether the liver suits.
        cdef int k, number = 0, blood = <int>self.organ.facts[<int>ORGAN_BLOOD]
        self.work += 60
        if not is_suitable(self, patient):
            return False
        if known == 0:
            while number < self.class_count:
                if evaluate(self.attributes.formulas, self.first_class + number) != 0:
                    break
                number += 1
            keys[0] = class_key(number, unlike_blood(self.waiting, blood, queue))
        for k in range(max(known, 1), self.keys):
            keys[k] = rank_key(evaluate(self.attributes.formulas, self.first_rank + k - 1))
        return True

    cdef double file(
        self, Position* position, const PatientState* patient, Member member, int queue
    ) except -1 nogil:
        # File a patient, or move them. Return the years for which time alone cannot move them.
        return INFINITY

    cdef int unfile(self, Position* position) except -1 nogil:
        return 0

    cdef int open(self) except -1 nogil:
        # Make ready for the liver in hand.
        return 0

    cdef int next(self) except -2 nogil:
        # The slot of the next patient, or CLOSED. Formulas are left looking at them and the liver.
        return -1


cdef int file_changes(Ranking self) except -1 nogil:
    cdef WaitingList* waiting = self.waiting
    cdef Entry recheck
    cdef int t
    if self.revision != self.attributes.patient_revision:
        self.revision = self.attributes.patient_revision
        self.touch_all(waiting)
    while first_key(&self.rechecks) <= as_key(self.now):
        recheck = pop(&self.rechecks)
        if recheck.key == as_key(self.positions[recheck.patient].recheck):
            self.positions[recheck.patient].recheck = INFINITY
            touch(waiting, recheck.patient)
    for t in range(waiting.touched_count):
        waiting.patients[waiting.touched[t]].touched = False
        refile(self, waiting.touched[t], &waiting.patients[waiting.touched[t]])
    self.work += 30 * waiting.touched_count
    waiting.touched_count = 0
    return 0


cdef inline int refile(Ranking self, int i, const Patient* listed) except -1 nogil:
    cdef Position* position = position_of(self, i)
    cdef int listing = listing_of(listed) if listed.dies > self.now else 0
    if position.listing and position.listing != listing:
        self.unfile(position)
        position.listing, self.active = 0, self.active - 1
    if listing == 0:
        return 0
    cdef const PatientState* patient = state_of(self.attributes, i)
    if self.bit_of[patient.centre] == NOWHERE:
        self.bit_of[patient.centre], self.centre_of[self.bits] = self.bits, patient.centre
        self.bits += 1
    look_at(self.attributes, patient, self.now)
    cdef Member member = Member(listing, self.attributes.slots[i])
    cdef double steady_for = self.file(position, patient, member, listed.key % QUEUES)
    self.active += position.listing == 0
    position.listing = listing
    if min(listed.dies, self.now + steady_for) < position.recheck:
        position.recheck = min(listed.dies, self.now + steady_for)
        push(&self.rechecks, Entry(as_key(position.recheck), i))
    return 0


cdef inline Position* position_of(Ranking self, int i) except NULL nogil:
    reserve(&self.positions, &self.capacity, i + 1, sizeof(Position))
    while self.patients <= i:
        self.positions[self.patients] = Position(INFINITY, 0, 0, 0)
        self.patients += 1
    return &self.positions[i]
