# Scheduled tests in a life of states. Rounds that are attended in a row are logged as one run.

from libc.math cimport INFINITY, ceil

from .attributes cimport PatientState
from .constants cimport SAME_TIME
from .multistate cimport Multistate, Screening, State
from .streams cimport Key, uniform


cdef inline void find_test(Multistate self, PatientState* patient, double now) noexcept nogil:
    # Rounds count from the patient's arrival. Tests that fall together are taken in turn.
    cdef const State* state = &self.states[patient.state]
    cdef const Screening* screening
    cdef double since, time
    cdef int c
    patient.test_due = INFINITY
    for c in range(state.first_screening, state.first_screening + state.screenings):
        screening = &self.screenings[c]
        since = now - patient.referred - SAME_TIME
        if now <= patient.last_tested + SAME_TIME and screening.test <= patient.last_test:
            since += 2 * SAME_TIME
        time = screening.first + screening.every * max(
            ceil((since - screening.first) / screening.every), 0.0
        )
        if time > screening.until + SAME_TIME:
            continue
        if patient.referred + time < min(patient.test_due, patient.ends) - SAME_TIME:
            patient.test_due, patient.next_screening = max(patient.referred + time, now), c


cdef inline int add_to_run(Multistate self, PatientState* patient, double now) except -1 nogil:
    if patient.run_screening != patient.next_screening:
        end_run(self, patient)
    if patient.followed and now >= self.attributes.present:
        if patient.run_rounds == 0:
            patient.run_screening, patient.run_first = patient.next_screening, now
        patient.run_rounds += 1
    return 0


cdef inline int end_run(Multistate self, PatientState* patient) except -1 nogil:
    cdef const Screening* screening
    if patient.run_rounds:
        screening = &self.screenings[patient.run_screening]
        self.log.rounds(patient, screening.taken, screening.cost, screening.every)
        patient.run_rounds = 0
    return 0


cdef inline bint attends(
    const Screening* screening, const PatientState* patient, Key round_number
) noexcept nogil:
    return screening.adherence >= 1 or uniform(
        patient.key ^ screening.attendance, round_number
    ) < screening.adherence


cdef inline bint is_positive(
    const Screening* screening, const PatientState* patient, Key round_number
) noexcept nogil:
    return uniform(patient.key ^ screening.result, round_number) < screening.positive


cdef inline Key round_of(const Screening* screening, const PatientState* patient) noexcept nogil:
    cdef double round_number = (
        patient.test_due - patient.referred - screening.first
    ) / screening.every + 0.5
    return <Key>min(max(round_number, 0.0), 1e18)
