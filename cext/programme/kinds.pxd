# Things of one kind agree in a tag and in the values of some formulas. Kinds are numbered as they
# are met. Once there are too many, a newcomer's values are put down as NaN, which means unknown.

from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy

from .buffers cimport resized, zeroed
from .formulas cimport Formulas
from .streams cimport bits

cdef enum:
    TAGS = 16  # at most, and so the most kinds that can be unknown


cdef struct Kinds:
    double* rows  # of each kind: the values, and then the tag
    short* slots  # a hash table of kinds, each plus 1
    int first_formula, formulas, count, most, slot_count


cdef inline int make_kinds(Kinds* kinds, formulas, int most) except -1:
    kinds.first_formula, kinds.formulas, kinds.most = formulas.start, len(formulas), most
    kinds.rows = <double*>resized(NULL, (most + TAGS + 1) * (kinds.formulas + 1), sizeof(double))
    kinds.slot_count = 2 << (<object>(most + TAGS)).bit_length()
    kinds.slots = <short*>zeroed(kinds.slot_count, sizeof(short))
    return 0


cdef inline void free_kinds(Kinds* kinds) noexcept nogil:
    free(kinds.rows)
    free(kinds.slots)


cdef inline double* values_of(const Kinds* kinds, int kind) noexcept nogil:
    return &kinds.rows[kind * (kinds.formulas + 1)]


cdef inline int tag_of(const Kinds* kinds, int kind) noexcept nogil:
    return <int>values_of(kinds, kind)[kinds.formulas]


cdef inline int kind_of(Kinds* kinds, Formulas formulas, int tag) except -1 nogil:
    # Of whatever the formulas are looking at.
    cdef double* row = values_of(kinds, kinds.count)
    cdef int f
    for f in range(kinds.formulas):
        row[f] = formulas.unchecked(kinds.first_formula + f)
    row[kinds.formulas] = tag
    cdef short* slot = slot_for(kinds, row)
    if slot[0] == 0 and kinds.count >= kinds.most:
        return unknown_kind(kinds, tag)
    return number(kinds, slot)


cdef inline int unknown_kind(Kinds* kinds, int tag) noexcept nogil:
    cdef double* row = values_of(kinds, kinds.count)
    cdef int f
    for f in range(kinds.formulas):
        row[f] = NAN
    row[kinds.formulas] = tag
    return number(kinds, slot_for(kinds, row))


cdef inline int number(Kinds* kinds, short* slot) noexcept nogil:
    if slot[0] == 0:
        kinds.count += 1
        slot[0] = kinds.count
    return slot[0] - 1


cdef inline short* slot_for(Kinds* kinds, const double* row) noexcept nogil:
    cdef uint64_t word, at = 0
    cdef int f
    for f in range(kinds.formulas + 1):
        memcpy(&word, &row[f], sizeof(word))
        at = bits(at ^ word, 0)
    cdef size_t size = (kinds.formulas + 1) * sizeof(double)
    cdef short* slot
    while True:
        slot, at = &kinds.slots[at & (kinds.slot_count - 1)], at + 1
        if slot[0] == 0 or memcmp(values_of(kinds, slot[0] - 1), row, size) == 0:
            return slot
