cimport cython
from libc.stdint cimport int64_t

from .attributes cimport Attributes, Organ, PatientState
from .rows cimport Rows
from .snapshots cimport Transfer
from .statistics cimport Statistics

cpdef enum Ending:
    TRANSPLANT
    DEATH
    REMOVAL
    STILL_WAITING

cpdef enum Disposition:
    USED
    EXPORTED
    DISCARDED

cpdef enum Count:
    # What a moment adds one to. The plan numbers entries and tests after these.
    NOTHING_COUNTED = -1
    PEOPLE


cdef struct Sharing:
    # Strategies may share a group's lives before listing. A leader, which simulates them, has its
    # own bit in `leads`; a follower has its leader's bit in `follows`.
    int leads, follows


@cython.final
cdef class EventLog:
    cdef Attributes attributes
    cdef readonly Statistics statistics  # None if there are none
    cdef Sharing* sharing
    cdef int first_formula, formula_count  # whose values at the operation end a spell's row
    cdef readonly Rows stays, moments, spells, people, livers
    cdef readonly bint of_everyone, in_detail, runs_ahead
    cdef double present, counted_until
    cdef int replication, liver_cost
    cdef int64_t written

    cdef int transfer(self, Transfer* t) except -1 nogil
    cdef void start_replication(self, int replication) noexcept nogil
    cdef int stay(
        self, PatientState* patient, double start, double end, double cost, double utility,
        bint alive, int table, double origin,
    ) except -1 nogil
    cdef int moment(
        self, PatientState* patient, int count, double time, double cost, double qalys, double years
    ) except -1 nogil
    cdef int rounds(
        self, PatientState* patient, int count, double cost, double every
    ) except -1 nogil
    cdef int arrival(self, PatientState* patient) except -1 nogil
    cdef int begin_spell(self, PatientState* patient, double now) except -1 nogil
    cdef int end_spell(
        self, PatientState* patient, double now, Ending ending, double to, const Organ* organ
    ) except -1 nogil
    cdef int liver(
        self, double now, Disposition disposition, const PatientState* recipient
    ) except -1 nogil
