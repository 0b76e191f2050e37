cimport cython

from .arrivals cimport Arrivals
from .streams cimport Key
from .vector cimport Vectorised

cdef enum:
    BLOOD_GROUPS = 4


cdef struct Liver:
    double arrives
    int blood


@cython.final
cdef class Livers:
    cdef Liver* livers
    cdef int count, capacity
    cdef Key replication

    cdef Arrivals arrivals
    cdef Key label, blood_stream
    cdef double blood[BLOOD_GROUPS]
    cdef double* recorded_blood
    cdef Vectorised log

    cdef int restart(self, Key replication) except -1 nogil
    cdef int draw_more(self) except -1 nogil
