cimport cython

from .charts cimport Charts, Organ
from .match_lists cimport MatchList
from .rows cimport Rows
from .streams cimport Key
from .waiting_list cimport WaitingList


@cython.final
cdef class Offers:
    cdef Charts charts
    cdef int considered, accepted, split
    cdef double most
    cdef Key* centre_labels
    cdef Key considered_purpose, accepted_purpose, split_purpose

    cdef MatchList match
    cdef char* asked  # by centre: whether it has considered the liver in hand
    cdef Organ second  # its second part
    cdef int made  # offers of the liver in hand, and of its parts
    cdef bint anyone  # stood on its match list
    cdef object ask  # if Python has the last word on each centre's and each patient's answer
    cdef readonly Rows log  # of those offers, if Python is watching

    cdef int place(self, WaitingList* waiting, Organ* organ, int but, double now) except -2 nogil
    cdef int place_second(self, WaitingList* waiting, int first, double now) except -2 nogil
