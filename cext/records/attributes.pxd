cimport cython
from libc.stdint cimport int64_t

from .formulas cimport CENTRE, ORGAN, ORGAN_CENTRE, PATIENT, Formulas
from .snapshots cimport Transfer
from .streams cimport Key

# The first columns of a patient's facts. Traits follow them, and every label is held as a number.
cpdef enum Fact:
    BLOOD
    GROUP
    STATE
    SCORE
    URGENT
    GRAFTS
    ENTRY_AGE
    FIRST_AGE

cpdef enum OrganFact:
    ORGAN_BLOOD
    PART
    DISTANCE
    OFFER
    HOURS
    RESCUE
    SOURCE

cpdef enum Clock:
    AGE
    TIME
    TIME_IN_STATE
    WAITED
    YEAR
    DRAW  # the uniform number from which a trait is made
    DATE  # only `columns` sets these three, to work the clocks out for many patients at once
    DATE_REFERRED
    DATE_LISTED

cpdef enum Label:
    # After the four blood groups
    WHOLE = 4
    FIRST
    SECOND
    WORK_UP
    WAITING
    RELISTED
    GRAFTED_LABEL
    DEAD

cdef enum:
    CLOCKS = 9
    NOWHERE = -1  # in place of a centre
    CLOSED = -1  # in place of a slot


cdef struct Organ:
    double* facts
    Key key
    int centre


cdef struct Spell:
    # An unbroken time on the list
    double score, age, start  # as it began
    int number, listing  # among the patient's own spells, from 1; among everyone's
    char urgent, lasts


cdef struct PatientState:
    # A patient's facts follow this in memory; then hazards, graft and entries to each state.
    int64_t number  # within their group
    double first_score  # from a record or a population; otherwise NaN
    int next_free  # once closed: the next slot that is free

    # In a life of states: screening and recorded updates, and then what every event reads
    int next_screening, last_test, run_screening, next_update, end_update
    double last_tested, run_first, record_stops
    double test_due, update_due, due, move_due, review_due, hazards_until, paid_until
    double ends  # the programme's horizon, or the life's own if that comes first
    int64_t segment  # of the event log
    int state, events, next_move, reviews, graft_centre, run_rounds
    char counted
    char followed  # its payoffs are still wanted
    char steered  # Python has changed something
    char withdrawn  # by Python: off the list, whatever the state says

    # What a match reads comes last, next to the facts.
    Spell spell
    double referred, entered
    Key key  # of the patient's random numbers
    int64_t excluded  # from the match lists of this journey
    int index
    short group, centre


cdef struct TraitDraw:
    # How one trait is drawn: by a formula or by a choice.
    Key purpose
    int column, formula, choice


cdef struct Population:
    # Rows to start from, each led by its centre; a single blank one unless a table was given.
    Py_ssize_t first_cell
    int width, first_draw, draws


@cython.final
cdef class Attributes:
    cdef Formulas formulas
    cdef double present
    cdef double clocks[CLOCKS]
    cdef readonly int width, organ_width
    cdef int centre_width, centres, most_moves, groups, period_count
    cdef double* places  # each centre's facts and statistics, and last a blank row
    cdef object plan  # owns these four
    cdef const double* distances
    cdef const double* periods  # when each set of the centres' weights begins
    cdef const double* centre_edges  # by referrals or livers, period and centre
    cdef const double* cells  # of the populations
    cdef Population* populations  # of each group, and then of each source of livers
    cdef TraitDraw* draws

    cdef char* states  # a `PatientState` in each slot
    cdef size_t slot_size
    cdef int slot_count, slot_capacity, free_slot
    cdef int* slots  # of each patient
    cdef int patients, capacity
    cdef Organ liver  # in hand
    cdef int64_t journey  # counts the livers, and parts of livers, that have been offered
    cdef double* no_organ
    cdef const double* given  # what Python sets for one arrival: a centre and facts, or NaNs
    # Each counts the changes to statistics that can move a patient, or a centre, in a ranking.
    cdef int64_t patient_revision, centre_revision

    cdef void reset(self) noexcept nogil
    cdef int transfer_state(self, Transfer* t) except -1 nogil
    cdef PatientState* open(
        self, int group, Key key, int row, int blood, double now
    ) except NULL nogil
    cdef int skip(self) except -1 nogil
    cdef void close(self, PatientState* patient) noexcept nogil
    cdef int procure(self, int source, Key key, int row, int blood, double now) except -1 nogil
    cdef void graft(self, PatientState* patient, const Organ* organ) noexcept nogil


cdef inline PatientState* in_slot(Attributes self, int slot) noexcept nogil:
    # The pointer holds until the next patient is opened.
    return <PatientState*>(self.states + slot * self.slot_size)


cdef inline PatientState* state_of(Attributes self, int i) noexcept nogil:
    return NULL if self.slots[i] == CLOSED else in_slot(self, self.slots[i])


cdef inline double* facts_of(const PatientState* patient) noexcept nogil:
    return <double*>(patient + 1)


cdef inline double* hazards_of(Attributes self, const PatientState* patient) noexcept nogil:
    # For each transition of the present state, the cumulative hazard that is still to go
    return facts_of(patient) + self.width


cdef inline double* graft_of(Attributes self, const PatientState* patient) noexcept nogil:
    return hazards_of(self, patient) + self.most_moves


cdef inline int* entries_of(Attributes self, const PatientState* patient) noexcept nogil:
    # How often they have entered each state
    return <int*>(graft_of(self, patient) + self.organ_width)


cdef inline double* centre_facts(Attributes self, int centre) noexcept nogil:
    return &self.places[(self.centres if centre == NOWHERE else centre) * self.centre_width]


cdef inline double distance(Attributes self, const Organ* organ, int centre) noexcept nogil:
    return self.distances[organ.centre * self.centres + centre]


# Formulas read whatever they were last made to look at.

cdef inline void look_at(Attributes self, const PatientState* patient, double now) noexcept nogil:
    # A patient, with their own latest graft
    self.formulas.sources[<int>PATIENT] = facts_of(patient)
    self.formulas.sources[<int>CENTRE] = centre_facts(self, patient.centre)
    self.formulas.sources[<int>ORGAN] = graft_of(self, patient)
    self.formulas.sources[<int>ORGAN_CENTRE] = centre_facts(self, patient.graft_centre)
    set_clocks(self, patient, now)


cdef inline void look_at_offer(
    Attributes self, const PatientState* patient, const Organ* organ, double now
) noexcept nogil:
    organ.facts[<int>DISTANCE] = distance(self, organ, patient.centre)
    look_at_liver(self, organ, now)
    self.formulas.sources[<int>PATIENT] = facts_of(patient)
    self.formulas.sources[<int>CENTRE] = centre_facts(self, patient.centre)
    set_clocks(self, patient, now)


cdef inline void look_at_liver(Attributes self, const Organ* organ, double now) noexcept nogil:
    self.formulas.sources[<int>PATIENT] = self.formulas.sources[<int>CENTRE] = NULL
    self.formulas.sources[<int>ORGAN] = organ.facts
    self.formulas.sources[<int>ORGAN_CENTRE] = centre_facts(self, organ.centre)
    self.clocks[<int>YEAR] = now - self.present


cdef inline void set_clocks(
    Attributes self, const PatientState* patient, double now
) noexcept nogil:
    self.clocks[<int>TIME] = now - patient.referred
    self.clocks[<int>AGE] = facts_of(patient)[<int>FIRST_AGE] + (now - patient.referred)
    self.clocks[<int>TIME_IN_STATE] = now - patient.entered
    self.clocks[<int>WAITED] = now - patient.spell.start
    self.clocks[<int>YEAR] = now - self.present
