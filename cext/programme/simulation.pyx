"""The event loop: one strategy, in one replication.

A batch calls `run`, without the GIL. The Mesa model calls `step` and `allocate`, an event at a
time. Both come down to the same `next_event` and `give_liver`.

A death is not an event here. Each patient carries the date on which they will die as things stand,
and the waiting list passes over those whose date has come.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport resized
from .event_times cimport order
from .queues cimport Entry, clear, first_key, pop, push, release
from .referrals cimport DEATH, GRAFT_FAILURE, GRAFT_SURVIVAL, Diagnosis, Group
from .severity cimport HIGHEST, graft_hazard_ratio, review
from .streams cimport branch, uniform
from .waiting_list cimport LINES, NOBODY, TIER_BIT, Patient, empty, enlist, rerank, take_first


@cython.final
cdef class Simulation:
    def __cinit__(self, plan, Referrals referrals not None, Livers livers not None):
        cdef int g, liver, line
        self.referrals, self.livers = referrals, livers
        self.counted_from, self.counted_until = plan.counted_from, plan.counted_until
        self.waiting.by_score, self.waiting.high_score = plan.by_score, plan.high_score
        for liver in range(BLOOD_GROUPS):
            for line in range(LINES):
                tier = plan.tiers[liver][line]
                self.waiting.tiers[liver][line] = UINT64_MAX if tier is None else tier << TIER_BIT
        self.pathways = <int*>resized(NULL, referrals.group_count, sizeof(int))
        for g in range(referrals.group_count):
            self.pathways[g] = plan.pathways[g]

    def __dealloc__(self):
        cdef int line
        for line in range(LINES):
            release(&self.waiting.lines[line])
        release(&self.reviews)
        release(&self.donations)
        free(self.waiting.patients)
        free(self.paths)
        free(self.pathways)

    cdef int reset(self, Key replication) except -1 nogil:
        self.referrals.restart(replication)
        self.livers.restart(replication)
        self.now = self.next_person = self.next_liver = 0
        self.first_counted = self.end_counted = self.first_unsettled = 0
        memset(self.used, 0, sizeof(self.used))
        memset(self.exported, 0, sizeof(self.exported))
        empty(&self.waiting)
        clear(&self.reviews)
        clear(&self.donations)
        self.next_appointment = INFINITY
        return 0

    cdef int run(self, Key replication) except -1 nogil:
        cdef int event = REFERRAL
        self.reset(replication)
        while event != NOTHING and (self.now < self.counted_until or not all_settled(self)):
            event = next_event(self)
            if event == LIVER:
                give_liver(self, self.subject, take_first(&self.waiting, self.subject, self.now))
        return self.referrals.times.deliver()

    # The rest of this class is the same loop, for Python to drive.

    def begin(self, Key seed, Key replication):
        self.follows_everyone = True
        self.reset(branch(seed, replication))

    @property
    def settled(self):
        """Whether the counted are all referred, and none can be operated on any more."""
        return self.next_time >= self.counted_until and all_settled(self)

    @property
    def next_time(self):
        if self.referrals.count == 0:
            raise RuntimeError("call begin first")
        return min(next_referral(self), self.next_appointment, next_arrival(self))

    def wait_until(self, double time):
        """Move the clock on, but not past the next event."""
        self.now = max(self.now, min(time, self.next_time))

    def step(self):
        """Do the next event. Return it and its patient or, for a liver, its blood group."""
        self.wait_until(self.now)
        event = Event(next_event(self))
        self.referrals.times.deliver()
        return event, self.subject

    def allocate(self, int blood):
        """Give a liver to the first in its queue. Return that patient, or None if it is empty."""
        check_index(blood, BLOOD_GROUPS)
        cdef int i = take_first(&self.waiting, blood, self.now)
        return self.give(blood, None if i == NOBODY else i)

    def give(self, int blood, recipient):
        """Give a liver to a patient who stands in its queue, or export it if that is None."""
        check_index(blood, BLOOD_GROUPS)
        if recipient is not None and self.place(blood, recipient) is None:
            raise ValueError(f"patient {recipient} is not in the queue for this liver")
        give_liver(self, blood, NOBODY if recipient is None else recipient)
        self.referrals.times.deliver()
        return recipient

    def place(self, int blood, int i):
        """What a patient is sorted by in a liver's queue, or None if they do not stand in it."""
        check_index(blood, BLOOD_GROUPS)
        check_index(i, self.next_person)
        cdef Patient* patient = &self.waiting.patients[i]
        cdef uint64_t key = self.waiting.tiers[blood][patient.key % LINES] | patient.key
        return key if patient.key and patient.dies > self.now and key != UINT64_MAX else None

    def make_urgent(self, int i):
        check_index(i, self.next_person)
        self.waiting.patients[i].urgent = True
        rerank(&self.waiting, i, self.now)

    def patient(self, int i):
        check_index(i, self.next_person)
        return self.waiting.patients[i]

    def own_score(self, int i):
        """A patient's score without exception points, or None if their group has no scores."""
        check_index(i, self.next_person)
        if self.referrals.people[i].scored:
            return self.paths[i].score

    def donor_dies(self, int i):
        """The date of death of a patient's living donor, or None if they will have none."""
        check_index(i, self.next_person)
        cdef double dies
        cdef Person* person = &self.referrals.people[i]
        if has_donor(self.referrals, person):
            self.referrals.donor_dies(person, self.pathways[person.group] == LIVING_DONOR, &dies)
            return dies


cdef int check_index(int i, int count) except -1:
    if not 0 <= i < count:
        raise IndexError(i)
    return 0


cdef inline double next_referral(Simulation self) noexcept nogil:
    return self.referrals.people[self.next_person].referred


cdef inline double next_arrival(Simulation self) noexcept nogil:
    return self.livers.livers[self.next_liver].arrives


cdef inline int next_event(Simulation self) except -1 nogil:
    # At one instant, referrals come first, then reviews, living donations and livers.
    cdef double referral = next_referral(self), agenda = self.next_appointment
    cdef double liver = next_arrival(self)
    if liver < min(referral, agenda):
        self.now, self.subject = liver, self.livers.livers[self.next_liver].blood
        self.next_liver += 1
        if self.next_liver == self.livers.count:
            self.livers.draw_more()
        return LIVER
    if agenda < referral:
        self.now = agenda
        return keep_appointment(self)
    if referral == INFINITY:
        return NOTHING
    self.now, self.subject = referral, self.next_person
    refer(self, self.next_person)
    self.next_person += 1
    if self.next_person == self.referrals.count:
        self.referrals.draw_more()
    return REFERRAL


cdef inline int refer(Simulation self, int i) except -1 nogil:
    if i == self.capacity:
        make_room(self)
    cdef Person* person = &self.referrals.people[i]
    cdef Patient* patient = &self.waiting.patients[i]
    cdef int pathway = NEVER_LISTED if person.drops_out else self.pathways[person.group]
    patient.dies, patient.operated, patient.settled = person.dies_untreated, INFINITY, INFINITY
    patient.blood, patient.urgent, patient.key = person.blood, person.urgent, 0
    patient.fate = UNTREATED if pathway == NEVER_LISTED else DIES_WAITING
    patient.score = self.referrals.diagnoses[person.diagnosis].exception_points
    if self.now < self.counted_until:
        self.end_counted = i + 1
        if self.now < self.counted_from:
            self.first_counted = i + 1

    if person.scored:
        begin_path(self, i)
    if pathway == WAITING_LIST:
        enlist(&self.waiting, i)
    elif pathway == LIVING_DONOR:
        book(self, &self.donations, person.worked_up, i)
    return 0


cdef int begin_path(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    self.paths[i] = self.referrals.path_of(person)
    self.waiting.patients[i].score = with_exception(self, person, self.paths[i].score)
    if self.waiting.patients[i].fate != UNTREATED:
        book(self, &self.reviews, self.paths[i].due, i)
    return 0


cdef inline double with_exception(Simulation self, Person* person, double score) noexcept nogil:
    cdef double points = self.referrals.diagnoses[person.diagnosis].exception_points
    return max(score, min(score + points, <double>HIGHEST))


cdef int book(Simulation self, Queue* agenda, double time, int i) except -1 nogil:
    cdef uint64_t key
    if time < self.waiting.patients[i].dies:
        time += 0.0  # turns -0 into 0, after which times sort as their bits do
        memcpy(&key, &time, sizeof(key))
        push(agenda, Entry(key, i))
        self.next_appointment = min(self.next_appointment, time)
    return 0


cdef int keep_appointment(Simulation self) except -1 nogil:
    cdef bint donation = first_key(&self.donations) < first_key(&self.reviews)
    cdef int i = pop(&self.donations if donation else &self.reviews).patient
    cdef uint64_t key = min(first_key(&self.donations), first_key(&self.reviews))
    cdef Patient* patient = &self.waiting.patients[i]
    self.subject, self.next_appointment = i, INFINITY
    if key != UINT64_MAX:
        memcpy(&self.next_appointment, &key, sizeof(key))
    if donation:
        operate(self, i)
        return LIVING_DONATION
    if patient.fate == DIES_WAITING:  # a score stops changing at the first operation
        review(&self.paths[i])
        patient.score = with_exception(self, &self.referrals.people[i], self.paths[i].score)
        rerank(&self.waiting, i, self.now)
        book(self, &self.reviews, self.paths[i].due, i)
    return REVIEW


cdef inline int give_liver(Simulation self, int blood, int recipient) except -1 nogil:
    cdef bint counted = self.counted_from <= self.now < self.counted_until
    if recipient == NOBODY:
        self.exported[blood] += counted
        return 0
    self.used[blood] += counted
    return operate(self, recipient)


cdef inline int operate(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Patient* patient = &self.waiting.patients[i]
    cdef bint again = patient.fate == DIES_RELISTED
    cdef int outcome = person.second_surgery if again else person.first_surgery
    patient.key, patient.settled = 0, self.now
    patient.operated = min(patient.operated, self.now)
    if outcome == DEATH:
        patient.fate, patient.dies = DIES_IN_SECOND_SURGERY if again else DIES_IN_SURGERY, self.now
    elif outcome == GRAFT_FAILURE:
        patient.fate, patient.urgent, patient.settled = DIES_RELISTED, True, INFINITY
        patient.dies = self.now + person.relisted_lifetime
        enlist(&self.waiting, i)
    else:
        patient.fate = REGRAFTED if again else GRAFTED
        if self.first_counted <= i < self.end_counted or self.follows_everyone:
            order_graft_survival(self, i)
    return 0


cdef inline int order_graft_survival(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Group* group = &self.referrals.groups[person.group]
    cdef Diagnosis* diagnosis = &self.referrals.diagnoses[person.diagnosis]
    return order(
        self.referrals.times,
        diagnosis.graft_survival,
        uniform(group.streams[<int>GRAFT_SURVIVAL], person.number),
        graft_hazard_ratio(&self.paths[i]) if person.scored else 1,
        self.now,
        &self.waiting.patients[i].dies,
    )


cdef bint all_settled(Simulation self) noexcept nogil:
    # Whether no counted patient can be operated on any more. Once settled, they stay so.
    cdef Patient* patient
    self.first_unsettled = max(self.first_unsettled, self.first_counted)
    while self.first_unsettled < self.end_counted:
        patient = &self.waiting.patients[self.first_unsettled]
        # Nearly all have had their operation, so asking that first saves a mispredicted branch.
        if (patient.key or patient.fate == DIES_WAITING) and patient.dies > self.now:
            if patient.key and next_arrival(self) < patient.dies:
                return False
            if not patient.key:  # they wait for a living donor
                if self.referrals.people[self.first_unsettled].worked_up < patient.dies:
                    return False
        self.first_unsettled += 1
    return True


cdef int make_room(Simulation self) except -1 nogil:
    cdef int capacity = 2 * self.capacity + 1024
    self.referrals.times.deliver()  # its orders point into the array that is about to move
    self.waiting.patients = <Patient*>resized(self.waiting.patients, capacity, sizeof(Patient))
    self.paths = <Path*>resized(self.paths, capacity, sizeof(Path))
    self.capacity = capacity
    return 0
