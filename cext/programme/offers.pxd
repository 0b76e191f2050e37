cimport cython
from libc.stdint cimport int64_t

from .charts cimport Charts, Organ
from .rows cimport Rows
from .streams cimport Key
from .waiting_list cimport WaitingList


cdef struct MatchList:
    # A heap of rows, each a candidate's sort keys, lowest first, and then their number
    double* rows
    double** heap
    int width, count, capacity


@cython.final
cdef class Offers:
    cdef Charts charts
    cdef int* classes
    cdef int* ranks
    cdef int suitable, class_count, rank_count, considered, accepted, split
    cdef double most
    cdef Key* centre_labels
    cdef Key considered_purpose, accepted_purpose, split_purpose

    cdef MatchList match
    cdef signed char* considers  # by centre, for the liver in hand
    cdef Organ second  # its second part
    cdef int made  # offers of the liver in hand, and of its parts
    cdef bint anyone  # stood on its match list
    cdef int64_t work
    cdef readonly Rows log  # of those offers, if Python is watching

    cdef int rank(self, WaitingList* waiting, Organ* organ, int but, double now) except -1 nogil
    cdef int next_candidate(self) noexcept nogil
    cdef int place(self, WaitingList* waiting, Organ* organ, int but, double now) except -2 nogil
    cdef int place_second(self, WaitingList* waiting, int first, double now) except -2 nogil
