"""Ask every centre at once whether it will consider a liver.

Answers are keyed by liver and centre. So unless questions take time or can start a second round,
their order makes no difference, and the match need never look at a refusing centre's patients.
"""

cimport cython
from libc.stdlib cimport free

from .attributes cimport centre_facts, distance, look_at_liver
from .blocks cimport BLOCK, broadcast
from .buffers cimport integers, zeroed
from .formulas cimport CENTRE, NONE, ORGAN, unchecked
from .ranking cimport Bits
from .streams cimport uniform


@cython.final
cdef class CentrePoll:
    def __cinit__(self, plan, Attributes attributes not None):
        self.attributes, self.considered = attributes, BlockFormulas(attributes.formulas, plan.rule)
        self.first_part, self.parts = plan.of_liver.start, len(plan.of_liver)
        self.columns, self.column_count = integers(plan.columns), len(plan.columns)
        self.of_liver = <double*>zeroed(self.parts * BLOCK, sizeof(double))
        self.of_centres = <double*>zeroed(self.column_count * BLOCK, sizeof(double))
        self.considered.sources[<int>ORGAN] = self.of_liver
        self.considered.sources[<int>CENTRE] = self.of_centres

    def __dealloc__(self):
        free(self.columns)
        free(self.of_liver)
        free(self.of_centres)

    cdef int ask_all(
        self, Ranking ranking, Key stream, const Key* labels, char* asked
    ) except -1 nogil:
        # A centre whose chance is out of range stays unasked, to be reported only if it is reached.
        cdef int part, block, row, count
        cdef const int* centres
        cdef const double* chances
        cdef Bits refused
        cdef bint sound
        look_at_liver(self.attributes, ranking.organ, ranking.now)
        for part in range(self.parts):
            broadcast(
                unchecked(self.attributes.formulas, self.first_part + part),
                &self.of_liver[part * BLOCK], self.attributes.centres,
            )
        for block in range((ranking.bits + BLOCK - 1) // BLOCK):
            centres = &ranking.centre_of[block * BLOCK]
            count = min(ranking.bits - block * BLOCK, <int>BLOCK)
            gather(self, ranking, centres, count)
            self.considered.run(count)
            chances, refused = self.considered.result(0), 0
            for row in range(count):
                sound = asked[centres[row]] = (chances[row] >= 0) & (chances[row] <= 1)
                refused |= <Bits>(sound & (uniform(stream, labels[centres[row]]) >= chances[row])) << (row & 63)
                if row & 63 == 63 or row == count - 1:
                    ranking.wanted[(block * BLOCK + row) >> 6], refused = ~refused, 0
        return 0


cdef inline void gather(CentrePoll self, Ranking ranking, const int* centres, int count) noexcept nogil:
    cdef int c, row
    cdef double* block
    for c in range(self.column_count):
        block = &self.of_centres[c * BLOCK]
        if self.columns[c] == NONE:
            for row in range(count):
                block[row] = distance(self.attributes, ranking.organ, centres[row])
        else:
            for row in range(count):
                block[row] = centre_facts(self.attributes, centres[row])[self.columns[c]]
