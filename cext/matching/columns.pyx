"""A ranking for rules that must look at everyone, such as the survival benefit of each transplant.

What the rules read of a patient alone is kept in columns. For each liver, the rest is evaluated
over those columns, a block at a time. Sorting everyone would then take longer than that did. So a
block's patients are dealt into four lots, and a lot is searched only when its best could be next.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .attributes cimport (
    CLOSED, DATE, DATE_LISTED, DATE_REFERRED, DISTANCE, ORGAN_BLOOD, Attributes, PatientState,
    centre_facts, distance, in_slot, look_at_liver,
)
from .blocks cimport BLOCK, BlockFormulas, broadcast
from .buffers cimport reserve, zeroed
from .formulas cimport CENTRE, ORGAN, PATIENT, unchecked
from .ranking cimport (
    Candidate, Member, Position, Ranking, candidate_at, class_key, is_suitable, is_wanted, keys_of,
    push_candidate, rank_key, replace_best,
)
from .waiting_list cimport QUEUES, unlike_blood

cdef enum:
    LOTS = 4  # in a block; row r is in lot r % LOTS


cdef struct Block:
    # Up to BLOCK patients of one ABO queue. Their columns follow this in memory.
    Member members[BLOCK]
    int bits[BLOCK]  # of their centres
    int patients[BLOCK]


cdef struct Blocks:
    char* data
    int patients, capacity


cdef struct Parts:
    # Consecutive formulas, which give the parts of the rules that read only one side
    int first, count


@cython.final
cdef class ColumnRanking(Ranking):
    cdef Parts of_patient, of_journey, of_liver
    cdef BlockFormulas rules  # minus the number of the class, and then each rank: highest first
    cdef double largest
    cdef Blocks queues[QUEUES]
    cdef size_t block_size

    # For the liver in hand
    cdef double* liver_parts  # a block of copies of each
    cdef double* journey_parts  # by part and centre
    cdef double* gathered  # those of one block's patients
    cdef double* values  # of the rules: by block, key and row
    cdef int value_capacity

    def __cinit__(self, plan, era, Attributes attributes not None):
        columns = era.columns
        self.of_patient = Parts(columns.of_patient.start, len(columns.of_patient))
        self.of_journey = Parts(columns.of_journey.start, len(columns.of_journey))
        self.of_liver = Parts(columns.of_liver.start, len(columns.of_liver))
        self.rules, self.largest = BlockFormulas(attributes.formulas, columns.rules), columns.largest
        self.block_size = sizeof(Block) + self.of_patient.count * BLOCK * sizeof(double)
        self.liver_parts = <double*>zeroed(self.of_liver.count * BLOCK, sizeof(double))
        self.gathered = <double*>zeroed(self.of_journey.count * BLOCK, sizeof(double))
        self.journey_parts = <double*>zeroed(self.of_journey.count, 8 * attributes.centres)
        self.rules.sources[<int>ORGAN] = self.liver_parts
        self.rules.sources[<int>CENTRE] = self.gathered

    def __dealloc__(self):
        cdef int queue
        for queue in range(QUEUES):
            free(self.queues[queue].data)
        free(self.liver_parts)
        free(self.journey_parts)
        free(self.gathered)
        free(self.values)

    cdef double file(
        self, Position* position, const PatientState* patient, Member member, int queue
    ) except -1 nogil:
        cdef Blocks* blocks = &self.queues[queue]
        if position.listing == 0 or position.shelf != queue:
            if position.listing:
                self.unfile(position)
            if blocks.patients % BLOCK == 0:
                reserve(&blocks.data, &blocks.capacity, blocks.patients // BLOCK + 1, self.block_size)
                memset(block_with(self, queue, blocks.patients), 0, self.block_size)
            position.shelf, position.place = queue, blocks.patients
            blocks.patients += 1
        cdef Block* block = block_with(self, queue, position.place)
        cdef int part, row = position.place % BLOCK
        block.members[row], block.bits[row] = member, self.bit_of[patient.centre]
        self.attributes.clocks[<int>DATE_REFERRED] = patient.referred
        self.attributes.clocks[<int>DATE_LISTED] = patient.spell.start
        for part in range(self.of_patient.count):
            columns_of(block)[part * BLOCK + row] = value_of(self, self.of_patient, part)
        block.patients[row] = patient.index
        return INFINITY

    cdef int unfile(self, Position* position) except -1 nogil:
        # The last row takes the place of this one.
        self.queues[position.shelf].patients -= 1
        cdef int last = self.queues[position.shelf].patients
        cdef Block* block = block_with(self, position.shelf, position.place)
        cdef Block* source = block_with(self, position.shelf, last)
        cdef int part, row = position.place % BLOCK
        last %= BLOCK
        block.members[row], block.bits[row] = source.members[last], source.bits[last]
        block.patients[row] = source.patients[last]
        for part in range(self.of_patient.count):
            columns_of(block)[part * BLOCK + row] = columns_of(source)[part * BLOCK + last]
        self.positions[block.patients[row]].place = position.place
        return 0

    cdef int open(self) except -1 nogil:
        cdef int queue, block, number = 0, blood = <int>self.organ.facts[<int>ORGAN_BLOOD]
        cdef size_t size = self.keys * BLOCK * sizeof(double)
        reserve(&self.values, &self.value_capacity, self.active // BLOCK + QUEUES, size)
        work_out_parts(self)
        for queue in range(QUEUES):
            if self.waiting.tiers[blood][queue] == UINT64_MAX:
                continue
            for block in range((self.queues[queue].patients + BLOCK - 1) // BLOCK):
                rank_block(self, queue, block * BLOCK, number)
                number += 1
        self.work += 2 * self.active
        return 0

    cdef int next(self) except -2 nogil:
        cdef Candidate* best
        while self.heaped:
            best = self.heap[0]
            self.work += 30
            if best.stale or not is_wanted(self, best.bit):
                replace_best(self, search_lot(self, best))
                continue
            best.stale = True
            if is_suitable(self, in_slot(self.attributes, best.member.slot)):
                return best.member.slot
        return CLOSED


cdef inline Block* block_with(ColumnRanking self, int queue, int place) noexcept nogil:
    return <Block*>(self.queues[queue].data + (place // BLOCK) * self.block_size)


cdef inline double* columns_of(const Block* block) noexcept nogil:
    return <double*>(block + 1)


cdef inline double value_of(ColumnRanking self, Parts parts, int part) except? -1 nogil:
    return unchecked(self.attributes.formulas, parts.first + part)


cdef int work_out_parts(ColumnRanking self) except -1 nogil:
    # Those that read only the liver, and those that read only it and a centre.
    cdef int part, bit, centre
    look_at_liver(self.attributes, self.organ, self.now)
    self.attributes.clocks[<int>DATE] = self.now
    for part in range(self.of_liver.count):
        broadcast(value_of(self, self.of_liver, part), &self.liver_parts[part * BLOCK], BLOCK)
    for bit in range(self.bits if self.of_journey.count else 0):
        centre = self.centre_of[bit]
        self.attributes.formulas.sources[<int>CENTRE] = centre_facts(self.attributes, centre)
        self.organ.facts[<int>DISTANCE] = distance(self.attributes, self.organ, centre)
        for part in range(self.of_journey.count):
            self.journey_parts[part * self.bits + bit] = value_of(self, self.of_journey, part)
    return 0


cdef int rank_block(ColumnRanking self, int queue, int first, int number) except -1 nogil:
    # Evaluate the rules, and make each lot a candidate, with the best of each key as its bound.
    cdef Block* block = block_with(self, queue, first)
    cdef int count = min(self.queues[queue].patients - first, <int>BLOCK)
    cdef int part, row, k, lot, lots = min(count, <int>LOTS)
    cdef bint unlike = unlike_blood(self.waiting, <int>self.organ.facts[<int>ORGAN_BLOOD], queue)
    cdef double best[LOTS]
    cdef double* values
    cdef Candidate* candidate
    for part in range(self.of_journey.count):
        values = &self.journey_parts[part * self.bits]
        for row in range(count):
            self.gathered[part * BLOCK + row] = values[block.bits[row]]
    self.rules.sources[<int>PATIENT] = columns_of(block)
    self.rules.run(count)
    for k in range(self.keys):
        values = &self.values[(<Py_ssize_t>number * self.keys + k) * BLOCK]
        memcpy(values, self.rules.result(k), BLOCK * sizeof(double))
        if not find_highest(values, count, best) <= self.largest:
            check_rows(self, block, queue, count, values - k * BLOCK, k)
            find_highest(values, count, best)
        for lot in range(lots):
            keys_of(candidate_at(self, self.made + lot))[k] = key_of(k, best[lot], unlike)
    for lot in range(lots):
        candidate = candidate_at(self, self.made)
        candidate[0] = Candidate(
            Member(0, 0), &block.members[0], count, number * BLOCK + lot, 0, unlike, True
        )
        push_candidate(self, candidate)
        self.made += 1
    return 0


cdef inline double key_of(int k, double value, bint unlike) noexcept nogil:
    return rank_key(value) if k else class_key(-value, unlike)


cdef inline double find_highest(double* values, int count, double* best) noexcept nogil:
    # Of each lot. Returns a sum of the values' sizes, which is NaN or huge if any value is.
    cdef double high[2 * LOTS]
    cdef double size[2 * LOTS]
    cdef int row, lane
    for row in range(count, (count + 2 * LOTS - 1) // (2 * LOTS) * 2 * LOTS):
        values[row] = values[min(row % LOTS, count - 1)]
    for lane in range(2 * LOTS):
        high[lane], size[lane] = -INFINITY, 0
    for row in range((count + 2 * LOTS - 1) // (2 * LOTS)):
        for lane in range(2 * LOTS):
            high[lane] = max(high[lane], values[2 * LOTS * row + lane])
            size[lane] += fabs(values[2 * LOTS * row + lane])
    for lane in range(LOTS):
        best[lane] = max(high[lane], high[LOTS + lane])
        size[0] = size[0] + size[LOTS + lane] + (size[lane] if lane else 0)
    return size[0]


cdef int check_rows(
    ColumnRanking self, const Block* block, int queue, int count, double* values, int k
) except -1 nogil:
    # A faulty rule stops the run only if the liver suits someone for whom it is faulty.
    cdef double* spare_keys = keys_of(candidate_at(self, self.active))
    cdef int row
    for row in range(count):
        if not fabs(values[k * BLOCK + row]) <= self.largest:
            self.find_keys(in_slot(self.attributes, block.members[row].slot), queue, 0, spare_keys)
            values[k * BLOCK + row] = -self.largest
    return 0


cdef bint search_lot(ColumnRanking self, Candidate* candidate) noexcept nogil:
    # Find the lot's best patient, among those who are left. Returns whether there is one.
    cdef const Block* block = <const Block*>candidate.rest
    cdef double* values = &self.values[<Py_ssize_t>(candidate.place // BLOCK) * self.keys * BLOCK]
    cdef int k, best = -1, row = candidate.place % BLOCK
    while row < candidate.count:
        if values[row] > -INFINITY and is_wanted(self, block.bits[row]):
            if best < 0 or row_is_ahead(self, block, values, row, best):
                best = row
        row += LOTS
    if best < 0:
        return False
    candidate.member, candidate.bit, candidate.stale = block.members[best], block.bits[best], False
    for k in range(self.keys):
        keys_of(candidate)[k] = key_of(k, values[k * BLOCK + best], candidate.known)
    values[best] = -INFINITY  # so that the next search passes over them
    return True


cdef inline bint row_is_ahead(
    ColumnRanking self, const Block* block, const double* values, int row, int other
) noexcept nogil:
    cdef double ours, theirs
    cdef int k
    for k in range(self.keys):
        ours, theirs = values[k * BLOCK + row], values[k * BLOCK + other]
        if ours != theirs and (fabs(ours - theirs) > 2e-9 or rank_key(ours) != rank_key(theirs)):
            return ours > theirs
    return block.members[row].listing < block.members[other].listing
