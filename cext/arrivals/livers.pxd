cimport cython
from libc.stdint cimport int64_t

from .arrivals cimport Arrivals
from .populations cimport PopulationTable
from .streams cimport Key
from .vector cimport Vectorised

cdef enum:
    BLOOD_GROUPS = 4


cdef struct Liver:
    double arrives
    int64_t number  # within its source
    int blood, source


cdef struct LiverSource:
    # The usual livers, or one of the extra streams
    Arrivals arrivals
    Key label, blood_stream, row_stream, key_stream
    double blood[BLOOD_GROUPS]
    double* recorded_blood
    PopulationTable population


@cython.final
cdef class Livers:
    cdef Liver* livers
    cdef int count, capacity
    cdef Key replication

    cdef LiverSource* sources
    cdef int source_count
    cdef Vectorised log

    cdef int restart(self, Key replication) except -1 nogil
    cdef int draw_more(self) except -1 nogil
    cdef int first_from(self, double date) except -1 nogil
