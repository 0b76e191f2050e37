cimport cython
from libc.stdint cimport int64_t

from .charts cimport Charts
from .courses cimport Courses
from .livers cimport BLOOD_GROUPS, Livers
from .offers cimport Offers
from .queues cimport Queue
from .referrals cimport Person, Referrals
from .registers cimport Register
from .severity cimport Path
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
    REFERRAL
    REVIEW
    LIVING_DONATION
    LIVER
    NOTHING
    HAPPENING  # in a life of states: a move, a review or a test

cpdef enum Tally:
    USED_LIVERS
    EXPORTED_LIVERS
    DISCARDED_LIVERS
    SPLIT_LIVERS
    OFFERS_MADE

cdef enum:
    TALLIES = 5


@cython.final
cdef class Simulation:
    cdef readonly Referrals referrals
    cdef readonly Livers livers
    cdef int* pathways  # by group
    cdef double followed_from, counted_from, counted_until, horizon
    cdef bint follows_everyone, counts_existing
    # Each of these is None in a programme that has no use for it.
    cdef readonly Charts charts
    cdef readonly Register register
    cdef Courses courses
    cdef readonly Offers offers

    cdef readonly double now
    cdef bint over
    cdef int next_person, next_liver
    cdef int subject  # of the latest event: a patient, or a liver's blood group
    cdef int first_counted, end_counted, first_unsettled
    cdef WaitingList waiting
    cdef Path* paths  # of each patient's score
    cdef int capacity
    cdef Queue reviews, donations, happenings  # by date
    cdef double next_appointment
    cdef int64_t tallies[TALLIES][BLOOD_GROUPS]
    cdef readonly int second_recipient  # of the latest liver
    cdef bint in_hand  # a liver has come, and Python has yet to place it
    cdef int64_t extra_livers
    cdef readonly int withdrawals  # of patients with clocks, by Python

    cdef public object on_pause  # is called now and then in a long run, with the GIL
    cdef object complain
    cdef int64_t events, next_pause, work_at_start, work_allowed

    cdef int reset(self, Key replication) except -1 nogil
    cdef int wind_up(self) except -1 nogil

    # For `Chronicle`, which drives the same loop
    cdef double next_date(self) noexcept
    cdef int do_next(self) except -1
    cdef int admit(self) except -1
    cdef int offer(self, int blood) except -2
    cdef int give(self, int blood, int recipient, int offers, bint refused) except -1


cdef int run(void** simulations, int count, Key replication) except -1 nogil
cdef int follow(Simulation self, int i) except -1 nogil
cdef int book(Simulation self, Queue* agenda, double time, int i) except -1 nogil
cdef int procure(Simulation self, int64_t number, int blood) except -1 nogil


cdef inline bint has_donor(Referrals referrals, Person* person) noexcept nogil:
    # Whether the patient would reach a living donor's operation, under any strategy.
    return (
        person.worked_up < person.dies_untreated
        and not person.drops_out
        and referrals.groups[person.group].donor_survival >= 0
    )
