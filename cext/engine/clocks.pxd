# A life with clocks: all its chances are drawn at referral.
#
# A death is not an event. Each patient carries the date on which they will die as things stand, and
# the waiting list passes over those whose date has come. An operation sets a new date.

from libc.math cimport INFINITY

from .event_times cimport order
from .referrals cimport DEATH, GRAFT_FAILURE, GRAFT_SURVIVAL, Group, Person, Referrals
from .severity cimport HIGHEST, graft_hazard_ratio, review
from .simulation cimport (
    DIES_IN_SECOND_SURGERY, DIES_IN_SURGERY, DIES_RELISTED, DIES_WAITING, GRAFTED, LIVING_DONATION,
    LIVING_DONOR, NEVER_LISTED, REGRAFTED, REVIEW, UNTREATED, WAITING_LIST, Event, Simulation,
    next_arrival, schedule_event,
)
from .streams cimport uniform
from .waiting_list cimport Patient, enlist, rerank


cdef inline int start_clocks(Simulation self, int i, int pathway) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Patient* patient = &self.waiting.patients[i]
    patient.fate = UNTREATED if pathway == NEVER_LISTED else DIES_WAITING
    patient.score = self.referrals.diagnoses[person.diagnosis].exception_points
    if person.scored:
        self.paths[i] = self.referrals.path_of(person)
        patient.score = with_exception(self, person, self.paths[i].score)
        if pathway != NEVER_LISTED:
            schedule_if_alive(self, REVIEW, self.paths[i].due, i)
    if pathway == WAITING_LIST:
        enlist(&self.waiting, i)
    elif pathway == LIVING_DONOR:
        schedule_if_alive(self, LIVING_DONATION, person.worked_up, i)
    return 0


cdef inline int review_score(Simulation self, int i) except -1 nogil:
    # A score stops changing at the first operation. Python may have scheduled a review twice.
    if self.waiting.patients[i].fate == DIES_WAITING and self.paths[i].due == self.now:
        rescore(self, i)
        rerank(&self.waiting, i, self.now)
        schedule_if_alive(self, REVIEW, self.paths[i].due, i)
    return 0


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
        if person.graft_lifetime:
            patient.dies = self.now + person.graft_lifetime
        elif self.progress.first_counted <= i < self.progress.end_counted or self.follows_everyone:
            order_graft_survival(self, i)
    return 0


cdef inline bint may_yet_be_operated_on(Simulation self, int i) noexcept nogil:
    cdef const Patient* patient = &self.waiting.patients[i]
    # Nearly all have had their operation, so asking that first saves a mispredicted branch.
    if not (patient.key or patient.fate == DIES_WAITING) or patient.dies <= self.now:
        return False
    if patient.key:
        return next_arrival(self) < patient.dies
    return self.referrals.people[i].worked_up < patient.dies  # they wait for a living donor


cdef inline bint has_donor(Referrals referrals, const Person* person) noexcept nogil:
    # Whether the patient would reach a living donor's operation, under any strategy.
    return (
        person.worked_up < person.dies_untreated
        and not person.drops_out
        and referrals.groups[person.group].donor_survival >= 0
    )


cdef inline int schedule_if_alive(Simulation self, Event event, double date, int i) except -1 nogil:
    if date < min(self.waiting.patients[i].dies, self.horizon):
        schedule_event(self, event, date, i)
    return 0


cdef inline void rescore(Simulation self, int i) noexcept nogil:
    review(&self.paths[i])
    cdef double score = with_exception(self, &self.referrals.people[i], self.paths[i].score)
    self.waiting.patients[i].score = score


cdef inline double with_exception(Simulation self, Person* person, double score) noexcept nogil:
    cdef double points = self.referrals.diagnoses[person.diagnosis].exception_points
    return max(score, min(score + points, <double>HIGHEST))


cdef inline int order_graft_survival(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Group* group = &self.referrals.groups[person.group]
    return order(
        self.referrals.times,
        self.referrals.diagnoses[person.diagnosis].graft_survival,
        uniform(group.streams[<int>GRAFT_SURVIVAL], person.number),
        graft_hazard_ratio(&self.paths[i]) if person.scored else 1,
        self.now,
        &self.waiting.patients[i].dies,
    )
