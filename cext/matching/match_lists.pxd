cimport cython
from libc.stdint cimport int64_t

from .attributes cimport CLOSED, Attributes, Organ, PatientState, in_slot
from .ranking cimport Ranking
from .waiting_list cimport WaitingList


@cython.final
cdef class MatchList:
    cdef Attributes attributes
    cdef object plan
    cdef double* changes  # the years in which the rules change
    cdef int change_count, era
    cdef list rankings  # of each era; None until it comes
    cdef readonly Ranking ranking  # of the present one
    cdef bint may_use_columns
    cdef int64_t work_so_far  # of the ranking, when the latest list was begun
    cdef int64_t lost  # the work that tiers have lately cost beyond what columns would have

    cdef int reset(self) except -1 nogil
    cdef int begin(self, WaitingList* waiting, Organ* organ, double now) except -1 nogil
    cdef void pass_over(self, int centre) noexcept nogil
    cdef list everyone(self)


cdef inline int next_on_list(MatchList self, PatientState** patient) except -1 nogil:
    # Returns whether there is anyone. Formulas are left looking at them and the liver.
    cdef int slot = self.ranking.next()
    if slot != CLOSED:
        patient[0] = in_slot(self.attributes, slot)
    return slot != CLOSED
