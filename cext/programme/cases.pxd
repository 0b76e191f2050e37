from libc.stdint cimport int64_t

from .charts cimport Chart
from .streams cimport Key


cdef class Record:
    cdef readonly object chronicle
    cdef readonly int serial
    cdef readonly str blood, state
    cdef readonly list history
    cdef readonly bint counted
    cdef readonly int centre
    cdef readonly list facts
    cdef int kind, blood_number


cdef class Case(Record):
    cdef readonly int index
    cdef readonly int64_t person
    cdef readonly object group, diagnosis, referred, listed, first_listed, waited_until
    cdef readonly object score, own_score
    cdef readonly bint alive, on_list, urgent, followed
    cdef readonly list course
    cdef readonly Graft organ
    cdef Chart* chart
    cdef bint by_states
    cdef int spell, reviews, state_number, entries


cdef class Giver(Record):
    cdef readonly bint living
    cdef readonly Graft organ
    cdef readonly Case patient


cdef class Graft(Record):
    cdef readonly Giver donor
    cdef readonly Case recipient
    cdef readonly str part
    cdef readonly list offers, refusals
    cdef int64_t number
    cdef Key key
