from cpython.object cimport PyObject
from libc.stdint cimport int64_t

from .streams cimport Key

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(PyObject*)


cdef inline list flat_list():
    # For numbers and text alone. Python's collector would spend most of a run looking through them.
    cdef list values = []
    PyObject_GC_UnTrack(<PyObject*>values)
    return values


cdef class Record:
    cdef object stepper  # a weak reference
    cdef readonly int serial
    cdef readonly str blood, state
    cdef list events  # each one's time and kind, in turn
    cdef readonly bint counted
    cdef readonly int centre
    cdef readonly list facts
    cdef int kind, blood_number

    cdef Record copy(self)
    cdef int relink(self, list records) except -1


cdef class PatientRecord(Record):
    cdef readonly int index
    cdef readonly int64_t person
    cdef readonly object group, diagnosis, referred, listed, first_listed, waited_until
    cdef readonly object score, own_score
    cdef readonly bint alive, on_list, urgent, followed
    cdef list states  # when each was entered, and its name, in turn
    cdef readonly OrganRecord organ
    cdef int slot  # of their attributes, or CLOSED
    cdef bint by_states
    cdef int spell, reviews, state_number, entries


cdef class DonorRecord(Record):
    cdef readonly bint living
    cdef readonly OrganRecord organ
    cdef readonly PatientRecord patient


cdef class OrganRecord(Record):
    cdef readonly DonorRecord donor
    cdef readonly PatientRecord recipient
    cdef readonly str part
    cdef list answers  # a patient's serial, the centre if it answered, and the terms
    cdef int offers, source
    cdef bint taken
    cdef int64_t number
    cdef Key key
