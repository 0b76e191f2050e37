from libc.math cimport rint
from libc.stdint cimport int64_t, uint64_t

from .attributes cimport Attributes, Organ, PatientState, hazards_of, in_slot, look_at_offer
from .buffers cimport prefetch_span
from .formulas cimport NONE, evaluate
from .queues cimport Queue
from .waiting_list cimport WaitingList

ctypedef uint64_t Bits  # a set of centres has a bit for each, in one or more of these words


cdef struct Member:
    # Of the active list
    int listing, slot


cdef struct Position:
    # Where one patient is filed, if their listing is not 0, and when to look at them again
    double recheck
    int listing, shelf, place  # tiers: a profile and a centre's bit; columns: a queue and a row


cdef struct Candidate:
    # The best of some patients who are yet to be listed for a liver. Sort keys follow it in memory.
    Member member
    const Member* rest  # where to look for the next best
    int count, place, bit
    short known  # in tiers: how many of the keys all those patients share
    bint stale  # the keys are only a bound: none of those patients ranks ahead of them


cdef class Ranking:
    cdef Attributes attributes
    cdef int suitable, first_class, class_count, first_rank
    cdef int keys  # one for the class and blood group, and then one for each rank

    cdef Position* positions  # by patient
    cdef int patients, capacity, active
    cdef Queue rechecks
    cdef int64_t revision  # of the statistics, when the patients were filed
    cdef int64_t work  # in units of about one nanosecond

    # A centre gets a bit with its first patient, so that donors' hospitals take no room.
    cdef int* bit_of
    cdef int* centre_of
    cdef int bits, words

    # The match in hand
    cdef WaitingList* waiting
    cdef Organ* organ
    cdef double now
    cdef Bits* wanted  # the centres that have not refused
    cdef char* candidates
    cdef Candidate** heap
    cdef int made, heaped, candidate_capacity, heap_capacity

    cdef int clear(self) except -1 nogil
    cdef int touch_all(self, WaitingList* waiting) except -1 nogil
    cdef int begin(self, WaitingList* waiting, Organ* organ, double now) except -1 nogil
    cdef int find_keys(
        self, const PatientState* patient, int queue, int known, double* keys
    ) except -1 nogil

    # For a subclass to define
    cdef double file(
        self, Position* position, const PatientState* patient, Member member, int queue
    ) except -1 nogil
    cdef int unfile(self, Position* position) except -1 nogil
    cdef int open(self) except -1 nogil
    cdef int next(self) except -2 nogil


# Sort keys run lowest first. Ties go to the earlier listing.

cdef inline double class_key(double class_number, bint unlike_blood) noexcept nogil:
    return 2 * class_number + unlike_blood


cdef inline double rank_key(double value) noexcept nogil:
    return -rint(value * 1e9)


cdef inline int compare(const double* a, const double* b, int keys) noexcept nogil:
    cdef int k
    for k in range(keys):
        if a[k] != b[k]:
            return -1 if a[k] < b[k] else 1
    return 0


cdef inline Bits bit_in_word(int bit) noexcept nogil:
    return <Bits>1 << (bit & 63)


cdef inline bint is_wanted(Ranking self, int bit) noexcept nogil:
    return self.wanted[bit >> 6] & bit_in_word(bit) != 0


cdef inline void refuse(Ranking self, int bit) noexcept nogil:
    self.wanted[bit >> 6] &= ~bit_in_word(bit)


cdef inline bint look_if_listed(Ranking self, const PatientState* patient) noexcept nogil:
    # Let formulas see the patient with the liver, unless they may not be offered it again.
    if patient.excluded == self.attributes.journey:
        return False
    look_at_offer(self.attributes, patient, self.organ, self.now)
    return True


cdef inline int is_suitable(Ranking self, const PatientState* patient) except -1 nogil:
    return look_if_listed(self, patient) and (
        self.suitable == NONE or evaluate(self.attributes.formulas, self.suitable) != 0
    )


# The candidates are in a binary heap, with the best first.

cdef inline double* keys_of(const Candidate* candidate) noexcept nogil:
    return <double*>(candidate + 1)


cdef inline Candidate* candidate_at(Ranking self, int number) noexcept nogil:
    return <Candidate*>(self.candidates + number * (sizeof(Candidate) + self.keys * sizeof(double)))


cdef inline bint ahead(Ranking self, const Candidate* a, const Candidate* b) noexcept nogil:
    cdef int order = compare(keys_of(a), keys_of(b), self.keys)
    return order < 0 if order else a.member.listing < b.member.listing


cdef inline void push_candidate(Ranking self, Candidate* candidate) noexcept nogil:
    cdef int hole = self.heaped
    self.heaped += 1
    while hole > 0 and ahead(self, candidate, self.heap[(hole - 1) >> 1]):
        self.heap[hole], hole = self.heap[(hole - 1) >> 1], (hole - 1) >> 1
    self.heap[hole] = candidate


cdef inline void replace_best(Ranking self, bint keep) noexcept nogil:
    # Drop the best candidate or, if its keys have become worse, move it to its new place.
    cdef int hole = 0, child = 1
    self.heaped -= not keep
    cdef Candidate* candidate = self.heap[0 if keep else self.heaped]
    while child < self.heaped:
        child += child + 1 < self.heaped and ahead(self, self.heap[child + 1], self.heap[child])
        if not ahead(self, self.heap[child], candidate):
            break
        self.heap[hole], hole, child = self.heap[child], child, 2 * child + 1
    self.heap[hole] = candidate


cdef inline void fetch(Ranking self, const Candidate* candidate) noexcept nogil:
    # On a long list, a patient takes longer to fetch from memory than to deal with.
    cdef PatientState* patient = in_slot(self.attributes, candidate.member.slot)
    prefetch_span(&patient.spell.start, hazards_of(self.attributes, patient))
