cimport cython
from libc.stdint cimport int64_t

from .arrivals cimport Arrivals
from .populations cimport Table
from .streams cimport Key
from .vector cimport Vectorised

cdef enum:
    BLOOD_GROUPS = 4


cdef struct Liver:
    double arrives
    int64_t number
    int blood


@cython.final
cdef class Livers:
    cdef Liver* livers
    cdef int count, capacity
    cdef Key replication

    cdef Arrivals arrivals
    cdef Key label, blood_stream, row_stream, chart_stream
    cdef double blood[BLOOD_GROUPS]
    cdef double* recorded_blood
    cdef Table population
    cdef Vectorised log

    cdef int restart(self, Key replication) except -1 nogil
    cdef int draw_more(self) except -1 nogil
