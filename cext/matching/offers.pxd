cimport cython

from .attributes cimport Attributes, Organ
from .journeys cimport JourneyFormulas
from .match_lists cimport MatchList
from .rows cimport Rows
from .streams cimport Key
from .waiting_list cimport WaitingList


cdef struct OfferRules:
    # Each is a formula, or NONE.
    int considered, accepted, split, hours_to_consider, hours_to_answer, deadline, rescue


@cython.final
cdef class Offers:
    cdef Attributes attributes
    cdef OfferRules rules
    cdef double most
    cdef Key considered_purpose, accepted_purpose, split_purpose
    cdef Key* centre_labels
    cdef readonly MatchList match
    cdef JourneyFormulas chances  # `considered` at every centre; None if it is worked out singly

    # The journey in hand: of a liver, or of its second part
    cdef Organ* organ
    cdef double now, deadline
    cdef int offers
    cdef Key considered_stream
    cdef char* asked  # by centre: whether it has considered the liver in this round
    cdef Organ second
    cdef int made  # offers of the liver and of its second part
    cdef bint anyone  # was on a match list for it

    # Python may take part.
    cdef object ask  # has the last word on each centre's and each patient's answer
    cdef object reorder  # takes a match list, and returns an iterator over some of its patients
    cdef object reordered
    cdef readonly Rows log  # of the offers

    cdef int place(self, WaitingList* waiting, double now) except -2 nogil
    cdef int place_second(self, WaitingList* waiting, int first) except -2 nogil
