from cpython.object cimport PyObject
from libc.stdint cimport int64_t

from .charts cimport Chart
from .streams cimport Key

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(PyObject*)


cdef inline list flat_list():
    # For numbers and text alone. Python's collector would spend most of a run looking through them.
    cdef list values = []
    PyObject_GC_UnTrack(<PyObject*>values)
    return values


cdef class Record:
    cdef object chronicle  # a weak reference
    cdef readonly int serial
    cdef readonly str blood, state
    cdef list events  # each one's time and kind, in turn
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
    cdef list states  # when each was entered, and its name, in turn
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
    cdef list answers  # a patient's serial, the centre if it answered, distance and answer
    cdef int offers
    cdef bint taken
    cdef int64_t number
    cdef Key key
