"""Keep the waiting list, the attributes and the event log in step, for either kind of life."""

from libc.math cimport NAN, isnan

from .attributes cimport (
    CLOSED, DEAD, GRAFTED_LABEL, GRAFTS, RELISTED, SCORE, STATE, URGENT, WAITING, WORK_UP, facts_of,
    graft_of, in_slot, state_of,
)
from .buffers cimport prefetch, prefetch_span
from .clocks cimport rescore
from .event_log cimport DEATH, STILL_WAITING, TRANSPLANT
from .event_queue cimport events_of_day
from .multistate cimport ACTIVE
from .populations cimport row_of
from .queues cimport Entry
from .referrals cimport KEY, ROW, Group
from .simulation cimport (
    CLOCK_DEATH, DIES_RELISTED, GRAFTED, REGRAFTED, WAITING_LIST, patient_of, schedule_event,
)
from .streams cimport branch
from .waiting_list cimport enqueue, key_of, rerank, touch


# Either kind

cdef int transplant_and_log(Simulation self, int i, const Organ* organ) except -1 nogil:
    cdef PatientState* patient = state_of(self.attributes, i)
    if self.pathways[patient.group] == BY_STATES:
        self.multistate.operate(patient, organ, self.now)
        return sync_waiting_list(self, i)
    operate(self, i)
    return log_operation(self, patient, organ)


cdef int end_life(Simulation self, PatientState* patient, double end) except -1 nogil:
    # The run is over, and `end` is its horizon or its last date.
    if self.pathways[patient.group] == BY_STATES:
        return self.multistate.finish(patient, self.horizon if patient.counted else end)
    return log_last_spell(self, patient, end)


cdef PatientState* open_attributes(Simulation self, int i) except NULL nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Group* group = &self.referrals.groups[person.group]
    cdef PatientState* patient = self.attributes.open(
        person.group, branch(group.streams[<int>KEY], person.number),
        row_of(&group.population, group.streams[<int>ROW], person.number), person.blood, self.now,
    )
    patient.number = person.number
    patient.counted = self.now < self.counted_until and (
        self.counts_existing or self.now >= self.counted_from
    )
    return patient


# States

cdef int begin_states(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    if person.never_listed & self.log.sharing[person.group].follows:
        return self.attributes.skip()  # another strategy has simulated the whole of this life
    cdef PatientState* patient = open_attributes(self, i)
    patient.first_score = self.referrals.given_score(person)
    if self.attributes.given != NULL and not isnan(self.attributes.given[1 + <int>SCORE]):
        patient.first_score = facts_of(patient)[<int>SCORE]
    self.multistate.begin(patient)
    if self.attributes.slots[i] == CLOSED and patient.spell.number == 0:
        person.never_listed |= self.log.sharing[person.group].leads
    return sync_waiting_list(self, i)


cdef int continue_states(Simulation self, int i) except -1 nogil:
    cdef PatientState* patient = state_of(self.attributes, i)
    if patient == NULL or patient.due != self.now:  # an operation has changed what is due
        return 0
    self.multistate.resume(patient)
    return sync_waiting_list(self, i)


cdef int sync_waiting_list(Simulation self, int i) except -1 nogil:
    # Bring the list up to date with the patient's state, and schedule their next event.
    cdef Patient* listed = &self.waiting.patients[i]
    cdef PatientState* patient = state_of(self.attributes, i)
    cdef bint active = patient != NULL and patient.spell.lasts and (
        self.multistate.states[patient.state].listing >= ACTIVE
    )
    touch(&self.waiting, i)
    if not active:
        listed.key = 0
    if patient == NULL:
        return 0
    if patient.spell.lasts and patient.spell.listing == 0:
        self.waiting.listings += 1
        patient.spell.listing, listed.key = self.waiting.listings, 0
    if active:
        listed.score = facts_of(patient)[<int>SCORE]
        listed.urgent = facts_of(patient)[<int>URGENT] > 0
        if listed.key:
            rerank(&self.waiting, i, self.now)
        else:
            enqueue(&self.waiting, i, key_of(&self.waiting, listed, patient.spell.listing))
    return schedule_event(self, TRANSITION, patient.due, i) if patient.due < INFINITY else 0


cdef void prefetch_lives(Simulation self) noexcept nogil:
    # On a long list, most of an event's time would go in waiting for memory. Each of these reads
    # needs the one before, so they are begun a day apart.
    cdef Entry* events
    cdef PatientState* patient
    cdef int e, i, slot
    events_of_day(&self.events, 2, &events)
    for e in range(3):
        prefetch(&events[4 * e])
    for e in range(events_of_day(&self.events, 1, &events)):
        prefetch(&self.attributes.slots[patient_of(events[e].patient)])
    for e in range(self.events.today.count):
        i = patient_of(self.events.today.events[e].patient)
        slot = self.attributes.slots[i]
        if slot != CLOSED:
            patient = in_slot(self.attributes, slot)
            prefetch_span(&patient.test_due, graft_of(self.attributes, patient))
            prefetch_span(&self.waiting.patients[i], &self.waiting.patients[i + 1])
            if self.offers is not None and i < self.offers.match.ranking.patients:
                position = &self.offers.match.ranking.positions[i]
                prefetch_span(position, position + 1)


# Clocks

cdef int log_referral(Simulation self, int i, int pathway) except -1 nogil:
    cdef PatientState* patient = open_attributes(self, i)
    copy_from_list(self, patient, WAITING if pathway == WAITING_LIST else WORK_UP)
    self.log.arrival(patient)
    if pathway == NEVER_LISTED:
        self.attributes.close(patient)
        return 0
    self.log.begin_spell(patient, self.now)
    return expect_death(self, i)


cdef int log_clock_event(Simulation self, Event event, int i) except -1 nogil:
    cdef PatientState* patient = state_of(self.attributes, i)
    if patient == NULL:
        return 0
    facts_of(patient)[<int>SCORE] = self.waiting.patients[i].score
    if event == CLOCK_DEATH and patient.spell.lasts and self.waiting.patients[i].dies == self.now:
        self.log.end_spell(patient, self.now, DEATH, <int>DEAD, NULL)
    return 0


cdef int log_operation(Simulation self, PatientState* patient, const Organ* organ) except -1 nogil:
    touch(&self.waiting, patient.index)
    cdef int fate = self.waiting.patients[patient.index].fate
    cdef int state = GRAFTED_LABEL if fate == GRAFTED or fate == REGRAFTED else DEAD
    self.log.end_spell(
        patient, self.now, TRANSPLANT, <int>RELISTED if fate == DIES_RELISTED else state, organ
    )
    facts_of(patient)[<int>GRAFTS] += 1
    if fate != DIES_RELISTED:
        self.attributes.close(patient)
        return 0
    copy_from_list(self, patient, RELISTED)
    self.log.begin_spell(patient, self.now)
    return expect_death(self, patient.index)


cdef int log_last_spell(Simulation self, PatientState* patient, double end) except -1 nogil:
    cdef int i = patient.index
    cdef double dies = self.waiting.patients[i].dies
    # A run ends once no liver can come in time, so some reviews may be left.
    while facts_of(patient)[<int>GRAFTS] == 0 and self.referrals.people[i].scored and (
        self.paths[i].due < min(dies, self.horizon)
    ):
        rescore(self, i)
        facts_of(patient)[<int>SCORE] = self.waiting.patients[i].score
    if not patient.spell.lasts:
        return 0
    if dies < self.horizon:
        return self.log.end_spell(patient, dies, DEATH, <int>DEAD, NULL)
    return self.log.end_spell(patient, end, STILL_WAITING, NAN, NULL)


cdef int expect_death(Simulation self, int i) except -1 nogil:
    # A statistic must hear of a death on its day.
    if self.counts_deaths and self.waiting.patients[i].dies < self.horizon:
        schedule_event(self, CLOCK_DEATH, self.waiting.patients[i].dies, i)
    return 0


cdef inline void copy_from_list(Simulation self, PatientState* patient, int state) noexcept nogil:
    cdef double* facts = facts_of(patient)
    facts[<int>SCORE] = self.waiting.patients[patient.index].score
    facts[<int>URGENT], facts[<int>STATE] = self.waiting.patients[patient.index].urgent, state
