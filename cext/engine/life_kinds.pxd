# The one place where the loop asks which kind of life a patient has: clocks, or states.
#
# With clocks, the waiting list's `Patient` has the facts, and the attributes (if any) keep a copy.
# With states it is the other way round. The plain cases are inline here, for speed.

from libc.math cimport INFINITY

from .attributes cimport Organ, PatientState
from .clocks cimport operate, review_score, start_clocks
from .referrals cimport Person
from .simulation cimport (
    BY_STATES, LIVING_DONATION, NEVER_LISTED, REVIEW, TRANSITION, UNTREATED, Event, Simulation,
)
from .waiting_list cimport Patient

cdef int begin_states(Simulation self, int i) except -1 nogil
cdef int continue_states(Simulation self, int i) except -1 nogil
cdef int sync_waiting_list(Simulation self, int i) except -1 nogil
cdef int log_referral(Simulation self, int i, int pathway) except -1 nogil
cdef int log_clock_event(Simulation self, Event event, int i) except -1 nogil
cdef int expect_death(Simulation self, int i) except -1 nogil
cdef int transplant_and_log(Simulation self, int i, const Organ* organ) except -1 nogil
cdef int end_life(Simulation self, PatientState* patient, double end) except -1 nogil
cdef void prefetch_lives(Simulation self) noexcept nogil


cdef inline int begin_life(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Patient* patient = &self.waiting.patients[i]
    cdef int pathway = NEVER_LISTED if person.drops_out else self.pathways[person.group]
    patient.dies, patient.operated, patient.settled = person.dies_untreated, INFINITY, INFINITY
    patient.blood, patient.urgent, patient.key = person.blood, person.urgent, 0
    patient.touched = False
    if pathway == BY_STATES:
        patient.fate, patient.score = UNTREATED, 0
        return begin_states(self, i)
    start_clocks(self, i, pathway)
    return 0 if self.attributes is None else log_referral(self, i, pathway)


cdef inline int continue_life(Simulation self, Event event, int i) except -1 nogil:
    if event == TRANSITION:
        return continue_states(self, i)
    if event == LIVING_DONATION:
        return transplant(self, i, NULL)
    if event == REVIEW:
        review_score(self, i)
    return 0 if self.attributes is None else log_clock_event(self, event, i)


cdef inline int transplant(Simulation self, int i, const Organ* organ) except -1 nogil:
    # `organ` is NULL for a living donor's.
    return operate(self, i) if self.attributes is None else transplant_and_log(self, i, organ)
