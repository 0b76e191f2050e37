cimport cython

from .livers cimport BLOOD_GROUPS, Livers
from .queues cimport Queue
from .referrals cimport Person, Referrals
from .severity cimport Path
from .streams cimport Key
from .waiting_list cimport WaitingList

cpdef enum Pathway:
    NEVER_LISTED
    WAITING_LIST
    LIVING_DONOR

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


@cython.final
cdef class Simulation:
    cdef readonly Referrals referrals
    cdef readonly Livers livers
    cdef int* pathways  # by group
    cdef double counted_from, counted_until
    cdef bint follows_everyone

    cdef readonly double now
    cdef int next_person, next_liver
    cdef int subject  # of the latest event: a patient, or a liver's blood group
    cdef int first_counted, end_counted, first_unsettled
    cdef WaitingList waiting
    cdef Path* paths  # of each patient's score
    cdef int capacity
    cdef Queue reviews, donations  # by date
    cdef double next_appointment
    cdef int exported[BLOOD_GROUPS]
    cdef int used[BLOOD_GROUPS]

    cdef int reset(self, Key replication) except -1 nogil
    cdef int run(self, Key replication) except -1 nogil


cdef inline bint has_donor(Referrals referrals, Person* person) noexcept nogil:
    # Whether the patient would reach a living donor's operation, under any strategy.
    return (
        person.worked_up < person.dies_untreated
        and not person.drops_out
        and referrals.groups[person.group].donor_survival >= 0
    )
