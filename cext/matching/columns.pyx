"""A ranking for rules that must look at everyone, such as the survival benefit of each transplant.

What the rules read of a patient alone is kept in columns. For each liver, the rest is evaluated
over those columns, a block at a time. Sorting everyone would take longer than that. So only the
best of each block is a candidate, and a block is searched again when its best has been listed.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport UINT64_MAX, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from .attributes cimport (
    CLOSED, DATE, DATE_LISTED, DATE_REFERRED, ORGAN_BLOOD, Attributes, PatientState,
    in_slot, look_at_liver,
)
from .blocks cimport BLOCK, BlockFormulas, aligned, drop_rows, lowest_keys, to_keys
from .buffers cimport reserve, zeroed
from .formulas cimport PATIENT, unchecked
from .journeys cimport JourneyFormulas
from .ranking cimport (
    Candidate, Member, Position, Ranking, candidate_at, fetch, is_suitable, is_wanted, keys_of,
    push_candidate, replace_best,
)
from .waiting_list cimport QUEUES, unlike_blood


cdef struct Block:
    # Up to BLOCK patients of one ABO queue
    Member members[BLOCK]
    int patients[BLOCK]
    int bits[BLOCK]  # of their centres
    double* columns  # first the order of listing, and then each part of the rules


cdef struct Blocks:
    Block** of
    int patients, count, capacity


@cython.final
cdef class ColumnRanking(Ranking):
    cdef int first_part, parts  # formulas of the patient alone
    cdef JourneyFormulas journeys  # None if the rules read no centre
    cdef BlockFormulas rules  # twice the number of the class, and then each rank
    cdef double largest
    cdef Blocks queues[QUEUES]

    # For the liver in hand
    cdef char* key_memory
    cdef int key_capacity
    cdef double* lowest

    def __cinit__(self, plan, era, Attributes attributes not None):
        cdef int c
        columns, self.largest = era.columns, era.columns.largest
        self.first_part, self.parts = columns.of_patient.start, len(columns.of_patient)
        self.rules = BlockFormulas(attributes.formulas, columns)
        self.journeys = columns.journeys and JourneyFormulas(columns.journeys, attributes)
        for c in range(self.rules.columns):
            self.rules.by_centre[c] = &self.journeys.values[c * attributes.centres]
            self.rules.strides[c] = 1
        self.lowest = <double*>zeroed(self.keys + 1, sizeof(double))

    def __dealloc__(self):
        cdef int queue, block
        for queue in range(QUEUES):
            for block in range(self.queues[queue].count):
                free(self.queues[queue].of[block])
            free(self.queues[queue].of)
        free(self.key_memory)
        free(self.lowest)

    cdef double file(
        self, Position* position, const PatientState* patient, Member member, int queue
    ) except -1 nogil:
        cdef Blocks* blocks = &self.queues[queue]
        if position.listing == 0 or position.shelf != queue:
            if position.listing:
                self.unfile(position)
            if blocks.patients == blocks.count * BLOCK:
                add_block(self, blocks)
            position.shelf, position.place = queue, blocks.patients
            blocks.patients += 1
        cdef Block* block = blocks.of[position.place // BLOCK]
        cdef int part, row = position.place % BLOCK
        block.members[row], block.patients[row] = member, patient.index
        block.bits[row] = self.bit_of[patient.centre]
        block.columns[row] = <double>member.listing * BLOCK + row
        self.attributes.clocks[<int>DATE_REFERRED] = patient.referred
        self.attributes.clocks[<int>DATE_LISTED] = patient.spell.start
        for part in range(self.parts):
            block.columns[(1 + part) * BLOCK + row] = unchecked(
                self.attributes.formulas, self.first_part + part
            )
        return INFINITY

    cdef int unfile(self, Position* position) except -1 nogil:
        # The last row takes the place of this one.
        cdef Blocks* blocks = &self.queues[position.shelf]
        blocks.patients -= 1
        cdef Block* block = blocks.of[position.place // BLOCK]
        cdef Block* source = blocks.of[blocks.patients // BLOCK]
        cdef int part, row = position.place % BLOCK, last = blocks.patients % BLOCK
        block.members[row], block.bits[row] = source.members[last], source.bits[last]
        block.patients[row] = source.patients[last]
        block.columns[row] = <double>block.members[row].listing * BLOCK + row
        for part in range(1, 1 + self.parts):
            block.columns[part * BLOCK + row] = source.columns[part * BLOCK + last]
        self.positions[block.patients[row]].place = position.place
        return 0

    cdef int open(self) except -1 nogil:
        cdef int queue, block, blood = <int>self.organ.facts[<int>ORGAN_BLOOD]
        cdef size_t size = (self.keys + 1) * BLOCK * sizeof(double)
        reserve(&self.key_memory, &self.key_capacity, self.active // BLOCK + QUEUES + 1, size)
        if self.journeys is not None:
            self.journeys.work_out(self)
        look_at_liver(self.attributes, self.organ, self.now)
        self.attributes.clocks[<int>DATE] = self.now
        self.rules.look_at_liver()
        for queue in range(QUEUES):
            if self.waiting.tiers[blood][queue] != UINT64_MAX:
                for block in range((self.queues[queue].patients + BLOCK - 1) // BLOCK):
                    rank_block(self, queue, block, unlike_blood(self.waiting, blood, queue))
        self.work += 2 * self.active
        return 0

    cdef int next(self) except -2 nogil:
        cdef Candidate* best
        while self.heaped:
            best = self.heap[0]
            self.work += 30
            if not is_wanted(self, best.bit):
                drop_rows(
                    keys_for(self, best.place), (<Block*>best.rest).bits, self.wanted,
                    (self.bits + 63) >> 6,
                )
            elif not best.stale:
                best.stale = True
                if is_suitable(self, in_slot(self.attributes, best.member.slot)):
                    return best.member.slot
            replace_best(self, find_best(self, best))
            fetch(self, self.heap[0])
        return CLOSED


cdef int add_block(ColumnRanking self, Blocks* blocks) except -1 nogil:
    reserve(&blocks.of, &blocks.capacity, blocks.count + 1, sizeof(Block*))
    cdef Block* block = <Block*>zeroed(1, sizeof(Block) + 64 + (1 + self.parts) * BLOCK * 8)
    block.columns = aligned(block + 1)
    blocks.of[blocks.count], blocks.count = block, blocks.count + 1
    return 0


cdef inline double* keys_for(ColumnRanking self, int candidate) noexcept nogil:
    # A block for each sort key, and one for the order of listing. A row that is out has infinity.
    return aligned(self.key_memory) + <Py_ssize_t>candidate * (self.keys + 1) * BLOCK


cdef int rank_block(ColumnRanking self, int queue, int number, bint unlike) except -1 nogil:
    cdef Block* block = self.queues[queue].of[number]
    cdef int k, row, count = min(self.queues[queue].patients - number * BLOCK, <int>BLOCK)
    cdef double* keys = keys_for(self, self.made)
    self.rules.sources[<int>PATIENT] = block.columns + BLOCK
    self.rules.run(block.bits, count)
    for k in range(self.keys):
        if not to_keys(&keys[k * BLOCK], self.rules.result(k), -1e9 if k else 1, self.largest):
            check_rows(self, block, queue, count, self.rules.result(k), &keys[k * BLOCK])
    for row in range(count if unlike else 0):
        keys[row] += 1
    for row in range(count, BLOCK):
        keys[row] = INFINITY
    memcpy(&keys[self.keys * BLOCK], block.columns, BLOCK * sizeof(double))
    cdef Candidate* candidate = candidate_at(self, self.made)
    candidate.rest, candidate.count, candidate.place = &block.members[0], count, self.made
    self.made += 1
    if find_best(self, candidate):
        push_candidate(self, candidate)
    return 0


cdef int check_rows(
    ColumnRanking self, const Block* block, int queue, int count, const double* values, double* keys
) except -1 nogil:
    # A faulty rule stops the run only if the liver suits someone for whom it is faulty.
    cdef int row
    for row in range(BLOCK):
        if not fabs(values[row]) <= self.largest:
            keys[row] = self.largest
            if row < count:
                self.find_keys(
                    in_slot(self.attributes, block.members[row].slot), queue, 0, self.lowest
                )
    return 0


cdef inline bint find_best(ColumnRanking self, Candidate* candidate) noexcept nogil:
    # Take the best row that is left in the candidate's block. Returns whether there is one.
    cdef const Block* block = <const Block*>candidate.rest
    cdef double* keys = keys_for(self, candidate.place)
    lowest_keys(keys, self.keys + 1, self.lowest)
    if self.lowest[0] == INFINITY:
        return False
    cdef int k, row = <int64_t>self.lowest[self.keys] % BLOCK
    for k in range(self.keys):
        keys_of(candidate)[k] = self.lowest[k]
    candidate.member, candidate.bit, candidate.stale = block.members[row], block.bits[row], False
    keys[row] = INFINITY
    return True
