cimport cython
from libc.stdint cimport int64_t

from .charts cimport Chart, Charts, Organ
from .event_times cimport EventTimes
from .registers cimport Register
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


cdef struct Table:
    # Formulas along one clock, with a row for each combination of the others' bands
    int clock, first_edge, bands  # the clock is NONE if there is no table
    int first  # for a hazard, its first cell; for payoffs, the number of its first row
    Bands others


cdef struct Move:
    Key purpose
    int to, rate, hazard_ratio, regression, cost, qalys  # the last five are formulas, or NONE
    int distribution, clock  # NONE for a rate
    double per  # the period of a probability that stands in place of a rate; otherwise 0
    double steady  # what all those formulas come to, if they read nothing; otherwise NaN
    Bands bands
    Table table  # of the rate, or if `whole`, of the rate and its ratios
    bint whole


cdef struct Check:
    # A scheduled test, as it applies to one state.
    Key attendance, result
    int test, taken, false_positive, leads_to
    double first, every, until, adherence, positive, cost, work_up_cost, work_up_qalys


cdef struct State:
    int listing, entered, first_move, moves, first_check, checks
    int cost, utility, surgery_cost, after_surgery
    bint dead, may_be_listed, pays_by_score
    double label, entry_cost, entry_qalys
    Bands bands
    Table table


cdef struct Start:
    int state
    double cost, qalys, life_years


cdef struct Course:
    # One group's choices, and its formula for the interval between reviews
    int start, scores, changes, review_every
    double horizon  # years from each arrival


@cython.final
cdef class Courses:
    cdef Charts charts
    cdef Register register
    cdef EventTimes times
    cdef Course* courses
    cdef Start* starts
    cdef State* states
    cdef Move* moves
    cdef Check* checks
    cdef double* edges
    cdef double* cells
    cdef Key start_purpose, score_purpose, review_purpose, surgery_purpose
    cdef double horizon, reviews_end
    cdef object complain

    cdef int awaited  # lives that must be followed before the run may end
    cdef int64_t legs, work

    cdef int begin(self, Chart* chart) except -1 nogil
    cdef int go_on(self, Chart* chart) except -1 nogil
    cdef int operate(self, Chart* chart, const Organ* organ, double now) except -1 nogil
    cdef int move(self, Chart* chart, int to, double now) except -1 nogil
    cdef int interrupt(self, Chart* chart, double now) except -1 nogil
    cdef int redraw(self, Chart* chart, Key occasion, double now) except -1 nogil
    cdef int finish(self, Chart* chart, double now) except -1 nogil
