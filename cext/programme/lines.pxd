cimport cython
from libc.stdint cimport int64_t, uint64_t

from .charts cimport Chart, Charts
from .kinds cimport Kinds
from .queues cimport Queue
from .waiting_list cimport WaitingList

ctypedef uint64_t Seats  # a set of centres takes a bit for each, in one or more of these words


cdef struct Ticket:
    Chart* chart
    int listing, patient


cdef struct Line:
    Ticket head  # a copy of the first, which saves a trip to memory
    Ticket* tickets  # the longest wait first
    int count, capacity


cdef struct Standing:
    # Where one patient stands, if their listing is not 0, and when to look at them again
    double alarm
    int listing
    short kind, seat


@cython.final
cdef class Lines:
    cdef Charts charts
    cdef Kinds kinds
    cdef int first_gap, gaps
    cdef double* speeds

    # A centre gets a seat with its first patient, so that donors' hospitals take no room.
    cdef int* seat_of
    cdef int* centre_at
    cdef int seats, words

    cdef Line** of  # by kind and seat
    cdef Seats* occupied  # by kind
    cdef Standing* standings  # by patient
    cdef int patients, capacity, standing
    cdef Queue alarms
    cdef int64_t work

    cdef int reset(self) except -1 nogil
    cdef int update(self, WaitingList* waiting, double now) except -1 nogil


cdef inline Seats bit_of(int seat) noexcept nogil:
    return <Seats>1 << (seat & 63)
