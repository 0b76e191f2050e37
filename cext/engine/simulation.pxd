from libc.stdint cimport int64_t

from .attributes cimport Attributes
from .event_log cimport EventLog
from .event_queue cimport EventQueue, schedule
from .livers cimport BLOOD_GROUPS, Livers
from .multistate cimport Multistate
from .offers cimport Offers
from .referrals cimport Referrals
from .severity cimport Path
from .statistics cimport Statistics
from .streams cimport Key
from .waiting_list cimport WaitingList

cpdef enum Pathway:
    NEVER_LISTED
    WAITING_LIST
    LIVING_DONOR
    BY_STATES

cpdef enum Fate:
    # How a life ends if nothing more is done. The order matters: each implies the steps before.
    UNTREATED
    DIES_WAITING
    DIES_IN_SURGERY
    GRAFTED
    DIES_RELISTED
    DIES_IN_SECOND_SURGERY
    REGRAFTED

cpdef enum Event:
    # The first four are scheduled, and at one instant they come in this order.
    TRANSITION  # in a life of states: a move, a review, a test or a recorded update
    REVIEW
    LIVING_DONATION
    CLOCK_DEATH  # is an event only where a statistic counts deaths
    REFERRAL
    LIVER
    NOTHING

cpdef enum Tally:
    USED_LIVERS
    EXPORTED_LIVERS
    DISCARDED_LIVERS
    SPLIT_LIVERS
    OFFERS_MADE
    RESCUED_LIVERS

cdef enum:
    TALLIES = 6
    EVENT_BIT = 28  # a scheduled event's subject is its kind, and below this bit its patient


cdef struct Progress:
    # The patients from `first_counted` up to `end_counted` are those whose outcomes are wanted.
    int first_counted, end_counted, first_unsettled
    int withdrawals  # of patients with clocks, by Python
    int64_t extra_livers
    int64_t tallies[TALLIES][BLOOD_GROUPS]


cdef class Simulation:
    cdef readonly Referrals referrals
    cdef readonly Livers livers
    cdef int* pathways  # by group
    cdef double followed_from, counted_from, counted_until, horizon
    cdef bint follows_everyone, counts_existing, has_scores, counts_deaths
    # Each of these is None in a programme that has no use for it.
    cdef readonly Attributes attributes
    cdef readonly EventLog log
    cdef Multistate multistate
    cdef readonly Offers offers
    cdef Statistics statistics

    cdef readonly double now
    cdef bint over
    cdef int next_person, next_liver
    cdef int subject  # of the latest event: a patient, or a liver's blood group
    cdef readonly int second_recipient  # of the latest liver
    cdef Progress progress
    cdef WaitingList waiting
    cdef Path* paths  # of each patient's score, if `has_scores`
    cdef int capacity, path_capacity
    cdef EventQueue events

    cdef public object on_pause  # is called now and then in a long run, with the GIL
    cdef object make_error
    cdef int64_t steps, next_pause, work_at_start, work_allowed

    cdef int reset(self, Key replication) except -1 nogil
    cdef int make_room(self, int patients) except -1 nogil
    cdef int finalise(self) except -1 nogil


cdef int run(void** simulations, int count) except -1 nogil
cdef int run_until(Simulation self, double date) except -1 nogil
# For those who take one event at a time
cdef double next_date(Simulation self) except? -1e300 nogil
cdef int step(Simulation self) except -1 nogil
cdef int admit(Simulation self) except -1 nogil
cdef int procure(Simulation self, int source, int64_t number, int blood) except -1 nogil
cdef int allocate(Simulation self, int blood) except -2 nogil
cdef int conclude(
    Simulation self, int blood, int recipient, int offers, bint refused
) except -1 nogil
cdef bint all_settled(Simulation self) noexcept nogil


cdef inline int schedule_event(Simulation self, Event event, double date, int i) except -1 nogil:
    return schedule(&self.events, date, (<int>event << EVENT_BIT) | i, self.now)


cdef inline int patient_of(int subject) noexcept nogil:
    return subject & ((1 << EVENT_BIT) - 1)


cdef inline double next_arrival(Simulation self) noexcept nogil:
    return self.livers.livers[self.next_liver].arrives
