cimport cython

from .blocks cimport BlockFormulas
from .ranking cimport Ranking


@cython.final
cdef class JourneyFormulas:
    cdef BlockFormulas rules
    cdef int* columns  # of the centres' facts that they read; NONE for the distance
    cdef int count, centres
    cdef double* values  # by formula, and then by the centre's bit

    cdef int work_out(self, Ranking ranking) except -1 nogil
