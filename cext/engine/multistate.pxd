cimport cython
from libc.stdint cimport int64_t

from .attributes cimport Attributes, Organ, PatientState
from .event_log cimport EventLog
from .event_times cimport EventTimes
from .formulas cimport Formulas
from .streams cimport Key

cpdef enum Listing:
    UNLISTED
    INACTIVE
    ACTIVE
    URGENTLY


cdef struct Bands:
    # For age, time and time in state: the edges between which some formulas are taken as steady.
    int first[3]
    int count[3]


cdef struct ClockTable:
    # Formulas tabulated along one clock, with a row for each combination of the others' bands
    int clock, first_edge, bands  # the clock is NONE if there is no table
    int first  # for a hazard, its first cell; for payoffs, the number of its first row
    Bands others


cdef struct Transition:
    Key purpose
    int to, rate, hazard_ratio, regression, cost, qalys  # the last five are formulas, or NONE
    int distribution, clock  # NONE for a rate
    double per  # the period of a probability that stands in place of a rate; otherwise 0
    double steady  # what all those formulas come to, if they read nothing; otherwise NaN
    Bands bands
    ClockTable table  # of the rate, or if `whole`, of the rate and its ratios
    bint whole


cdef struct Screening:
    # A scheduled test, as it applies to one state.
    Key attendance, result
    int test, taken, false_positive, leads_to
    double first, every, until, adherence, positive, cost, work_up_cost, work_up_qalys


cdef struct State:
    int listing, entered, first_move, moves, first_screening, screenings
    int cost, utility, surgery_cost, after_surgery
    bint dead, may_be_listed, pays_by_score
    double label, entry_cost, entry_qalys
    Bands bands
    ClockTable table


cdef struct Start:
    int state
    double cost, qalys, life_years


cdef struct GroupLife:
    # One group's choices, and its formula for the interval between reviews
    int start, scores, changes, review_every
    double horizon  # years from each arrival
    bint looks_ahead  # a review that leaves the score as it was changes nothing at all
    int first_record  # NONE unless the patients are recorded


cdef struct Record:
    # A recorded patient: the model takes over when the record `stops`.
    double stops
    int state, first_update, end_update  # the state is NONE if it is to be drawn


cdef struct Update:
    double time, score  # NaN leaves the score as it is
    int state  # as does NONE


@cython.final
cdef class Multistate:
    cdef Attributes attributes
    cdef Formulas formulas
    cdef EventLog log
    cdef EventTimes times
    cdef GroupLife* groups
    cdef Start* starts
    cdef State* states
    cdef Transition* moves
    cdef Screening* screenings
    cdef Record* records
    cdef Update* updates
    cdef double* edges
    cdef double* cells
    cdef Key start_purpose, score_purpose, review_purpose, surgery_purpose
    cdef double horizon, reviews_end
    cdef object make_error

    cdef int followed  # lives that must be followed before the run may end
    cdef int64_t segments, work

    cdef int begin(self, PatientState* patient) except -1 nogil
    cdef int resume(self, PatientState* patient) except -1 nogil
    cdef int operate(self, PatientState* patient, const Organ* organ, double now) except -1 nogil
    cdef int move(self, PatientState* patient, int to, double now) except -1 nogil
    cdef int interrupt(self, PatientState* patient, double now) except -1 nogil
    cdef int redraw(self, PatientState* patient, Key occasion, double now) except -1 nogil
    cdef int finish(self, PatientState* patient, double now) except -1 nogil
