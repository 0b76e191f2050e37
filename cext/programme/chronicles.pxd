from libc.stdint cimport int64_t

from .cases cimport Case, Giver, Graft, Record
from .charts cimport Organ
from .simulation cimport Simulation

cpdef enum Settle:
    NO_ONE
    COUNTED
    EVERYONE  # who is referred by the end of counting

cdef enum:
    # Kinds of record, as bits
    PATIENTS = 1
    DONORS = 2
    ORGANS = 4


cdef class Chronicle:
    cdef readonly Simulation simulation
    cdef object __weakref__, reference
    cdef list bloods, groups, diagnoses, states
    cdef readonly list records, departed, news
    cdef list cases  # by their index in the simulation
    cdef dict listed
    cdef list diary
    cdef int64_t entries
    cdef int heard, first_open
    cdef bint has_news
    cdef readonly int64_t changes
    cdef readonly int counted_alive  # and counted donors who are yet to come forward
    cdef public int transplants, retransplants, waitlist_deaths, removals, exported, discarded

    cdef Graft in_hand, second
    cdef public object decide

    cdef int note(self, Record record, str kind) except -1
    cdef int expect(self, double time, Record record, object donor_dies) except -1
    cdef int expect_death(self, Case case) except -1
    cdef int read(self, Case case) except -1
    cdef int catch_up(self, Case case) except -1
    cdef int enter(self, Case case, str state, bint on_list) except -1
    cdef int strike_off(self, Case case, str state) except -1
    cdef Case referred(self)
    cdef Graft arrived(self, int64_t number, int blood)
