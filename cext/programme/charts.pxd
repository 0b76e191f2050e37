cimport cython
from libc.stdint cimport int64_t

from .formulas cimport CENTRE, NOW, ORGAN, ORGAN_CENTRE, PATIENT, Formulas
from .streams cimport Key

# A row's first columns. Traits follow them, and every label is held as a number.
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

cpdef enum Clock:
    AGE
    TIME
    TIME_IN_STATE
    WAITED
    YEAR
    DRAW  # the uniform number from which a trait is made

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
    CLOCKS = 6
    NOWHERE = -1


cdef struct Organ:
    double* facts
    Key key
    int centre  # NOWHERE for a living donor's, or for none


cdef struct Spell:
    double start, score, age
    int number, listing  # the patient's own, from 1; the list's
    bint urgent, lasts


cdef struct Chart:
    # What formulas can read of one patient
    double* facts
    Organ graft  # the latest
    Spell spell
    Key key
    int64_t number
    double referred
    int patient, group, centre
    bint counted, awaited
    bint withdrawn  # by Python: off the list, whatever their state says

    # Where a life of states has got to, and what comes next
    int state, happenings, next_move, next_check, last_test
    int64_t leg
    double entered, paid_until, first_score, due, move_due, review_due, test_due, last_tested
    double ends  # the programme's horizon, or the life's own if that comes first
    int reviews
    int run_check, run_rounds  # tests taken in a row, and not yet written down
    double run_first
    double* hazards  # what each move of the state has yet to use up
    int* entries  # to each state

    Chart* spare  # the next unused chart


cdef struct Step:
    # How one trait is drawn: by a formula or by a choice.
    Key purpose
    int column, formula, choice


cdef struct Population:
    # Rows to start from, each led by its centre; a single blank one unless a table was given.
    Py_ssize_t first_cell
    int width, first_step, steps


@cython.final
cdef class Charts:
    cdef Formulas formulas
    cdef double present
    cdef double clocks[CLOCKS]
    cdef readonly int width, organ_width
    cdef int centre_width, centres, most_moves, states, groups
    cdef int period_count
    cdef object plan  # owns these five
    cdef const double* places  # each centre's facts, and last a blank row
    cdef const double* distances
    cdef const double* periods  # when each set of the centres' weights begins
    cdef const double* centre_edges  # by referrals or livers, period and centre
    cdef const double* cells  # of the populations
    cdef Population* populations  # of each group, and last of the livers
    cdef Step* steps

    cdef Chart** of  # each patient's, or NULL once it is closed
    cdef Chart** made
    cdef Chart* spare
    cdef int patients, capacity, made_count, made_capacity
    cdef Organ liver  # in hand
    cdef double* no_organ
    cdef const double* given  # by Python, for one arrival: a centre and facts, NaN where drawn

    cdef void reset(self) noexcept nogil
    cdef Chart* open(self, int group, Key key, int row, int blood, double now) except NULL nogil
    cdef int skip(self) except -1 nogil
    cdef void close(self, Chart* chart) noexcept nogil
    cdef int procure(self, Key key, int row, int blood, double now) except -1 nogil
    cdef void graft(self, Chart* chart, const Organ* organ) noexcept nogil


cdef inline const double* place(Charts self, int centre) noexcept nogil:
    return &self.places[(self.centres if centre == NOWHERE else centre) * self.centre_width]


cdef inline double distance(Charts self, const Organ* organ, const Chart* chart) noexcept nogil:
    return self.distances[organ.centre * self.centres + chart.centre]


cdef inline void look_at(Charts self, Chart* chart, const Organ* organ, double now) noexcept nogil:
    # Let formulas see a patient, with a liver on offer or their own graft.
    self.formulas.sources[<int>PATIENT] = chart.facts
    self.formulas.sources[<int>CENTRE] = place(self, chart.centre)
    self.formulas.sources[<int>ORGAN] = organ.facts
    self.formulas.sources[<int>ORGAN_CENTRE] = place(self, organ.centre)
    self.formulas.sources[<int>NOW] = self.clocks
    set_clocks(self, chart, now)


cdef inline void show(Charts self, Chart* chart, Organ* organ, double now) noexcept nogil:
    organ.facts[<int>DISTANCE] = distance(self, organ, chart)
    look_at(self, chart, organ, now)


cdef inline void set_clocks(Charts self, const Chart* chart, double now) noexcept nogil:
    self.clocks[<int>TIME] = now - chart.referred
    self.clocks[<int>AGE] = chart.facts[<int>FIRST_AGE] + self.clocks[<int>TIME]
    self.clocks[<int>TIME_IN_STATE] = now - chart.entered
    self.clocks[<int>WAITED] = now - chart.spell.start
    self.clocks[<int>YEAR] = now - self.present
