# When the score changes in a life of states: at the model's reviews, or at a record's updates.

from libc.math cimport INFINITY

from .attributes cimport SCORE, PatientState, facts_of
from .formulas cimport NONE, evaluate_or
from .multistate cimport Multistate, Record
from .severity cimport HIGHEST, LOWEST
from .streams cimport Key, uniform

cdef enum:
    MOST_SKIPPED = 100  # reviews at once


cdef inline int start_reviews(Multistate self, PatientState* patient, double now) except -1 nogil:
    patient.review_due = review_after(self, now, review_interval(self, patient))
    return foresee_change(self, patient)


cdef inline int foresee_change(Multistate self, PatientState* patient) except -1 nogil:
    # Find the next review that matters. Unless Python is watching, those before it are skipped.
    cdef double interval, date = patient.review_due
    cdef int number = patient.reviews
    if self.groups[patient.group].looks_ahead and not patient.steered:
        interval = review_interval(self, patient)
        while date < patient.ends and number < patient.reviews + MOST_SKIPPED and (
            score_at_review(self, patient, number) == facts_of(patient)[<int>SCORE]
        ):
            date, number = review_after(self, date, interval), number + 1
    patient.hazards_until = date
    if self.log.runs_ahead:
        patient.events += number - patient.reviews
        patient.review_due, patient.reviews = date, number
    return 0


cdef inline double score_at_review(
    Multistate self, const PatientState* patient, int number
) except? -1e300 nogil:
    cdef Key position = (<Key>patient.spell.number << 32) + number
    cdef double change = self.formulas.choose(
        self.groups[patient.group].changes, uniform(patient.key ^ self.review_purpose, position)
    )
    return min(max(facts_of(patient)[<int>SCORE] + change, <double>LOWEST), <double>HIGHEST)


cdef inline double review_interval(Multistate self, const PatientState* patient) except -1 nogil:
    return evaluate_or(self.formulas, self.groups[patient.group].review_every, INFINITY)


cdef inline double review_after(Multistate self, double date, double interval) noexcept nogil:
    return INFINITY if date + interval > self.reviews_end else date + interval


cdef inline int open_record(Multistate self, PatientState* patient) noexcept nogil:
    # Returns the recorded first state, or NONE.
    if self.groups[patient.group].first_record == NONE:
        return NONE
    cdef Record* record = &self.records[self.groups[patient.group].first_record + patient.number]
    patient.next_update, patient.end_update = record.first_update, record.end_update
    patient.record_stops = record.stops
    if record.first_update < record.end_update or record.stops > patient.referred:
        patient.update_due = next_update(self, patient)
    return record.state


cdef inline double next_update(Multistate self, const PatientState* patient) noexcept nogil:
    if patient.next_update < patient.end_update:
        return self.updates[patient.next_update].time
    return patient.record_stops
