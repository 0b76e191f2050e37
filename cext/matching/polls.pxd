cimport cython

from .attributes cimport Attributes
from .blocks cimport BlockFormulas
from .ranking cimport Ranking
from .streams cimport Key


@cython.final
cdef class CentrePoll:
    cdef Attributes attributes
    cdef BlockFormulas considered
    cdef int first_part, parts  # formulas of the liver alone
    cdef int* columns  # of the centres' facts that it reads; NONE for the distance
    cdef int column_count
    cdef double* of_liver
    cdef double* of_centres

    cdef int ask_all(
        self, Ranking ranking, Key stream, const Key* labels, char* asked
    ) except -1 nogil
