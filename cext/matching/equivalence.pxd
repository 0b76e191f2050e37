# Equivalence classes of patients, centres or livers: those that the rules cannot tell apart.
#
# A class's *profile* is the values of some formulas, and a tag (such as a blood group). Profiles
# are numbered as they are met. Once there are too many, a new one's values are NaN, for unknown.

from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from .buffers cimport zeroed
from .formulas cimport Formulas, unchecked

cdef enum:
    TAGS = 16  # at most, and so the most profiles that can be unknown


cdef struct Profiles:
    double* rows  # of each profile: the values, and then the tag
    short* slots  # a hash table of profiles, each plus 1
    int first_formula, formulas, count, most, slot_count


cdef inline int make_profiles(Profiles* profiles, formulas, int most) except -1:
    profiles.first_formula, profiles.formulas = formulas.start, len(formulas)
    profiles.most = most
    profiles.rows = <double*>zeroed((most + TAGS + 1) * (profiles.formulas + 1), sizeof(double))
    profiles.slot_count = 2 << (<object>(most + TAGS)).bit_length()
    profiles.slots = <short*>zeroed(profiles.slot_count, sizeof(short))
    return 0


cdef inline void free_profiles(Profiles* profiles) noexcept nogil:
    free(profiles.rows)
    free(profiles.slots)


cdef inline double* values_of(const Profiles* profiles, int profile) noexcept nogil:
    return &profiles.rows[profile * (profiles.formulas + 1)]


cdef inline int tag_of(const Profiles* profiles, int profile) noexcept nogil:
    return <int>values_of(profiles, profile)[profiles.formulas]


cdef inline int profile_of(Profiles* profiles, Formulas formulas, int tag) except -1 nogil:
    # Of whatever the formulas are looking at.
    cdef double* row = values_of(profiles, profiles.count)
    cdef int f
    for f in range(profiles.formulas):
        row[f] = unchecked(formulas, profiles.first_formula + f)
    row[profiles.formulas] = tag
    cdef short* slot = slot_for(profiles, row)
    if slot[0] == 0 and profiles.count >= profiles.most:
        return unknown_profile(profiles, tag)
    return numbered(profiles, slot)


cdef inline int unknown_profile(Profiles* profiles, int tag) noexcept nogil:
    cdef double* row = values_of(profiles, profiles.count)
    cdef int f
    for f in range(profiles.formulas):
        row[f] = NAN
    row[profiles.formulas] = tag
    return numbered(profiles, slot_for(profiles, row))


cdef inline int numbered(Profiles* profiles, short* slot) noexcept nogil:
    if slot[0] == 0:
        profiles.count += 1
        slot[0] = profiles.count
    return slot[0] - 1


cdef inline short* slot_for(Profiles* profiles, const double* row) noexcept nogil:
    cdef uint64_t word, at = 0
    cdef int f
    for f in range(profiles.formulas + 1):
        memcpy(&word, &row[f], sizeof(word))
        at = (at + word + (word >> 37)) * 0x9E3779B97F4A7C15ULL
    at >>= 40
    cdef short* slot
    while True:
        slot, at = &profiles.slots[at & (profiles.slot_count - 1)], at + 1
        if slot[0] == 0 or is_same(values_of(profiles, slot[0] - 1), row, profiles.formulas + 1):
            return slot


cdef inline bint is_same(const double* a, const double* b, int count) noexcept nogil:
    # To the bit, so that NaN is the same as NaN.
    cdef uint64_t x, y, differences = 0
    cdef int i
    for i in range(count):
        memcpy(&x, &a[i], sizeof(x))
        memcpy(&y, &b[i], sizeof(y))
        differences |= x ^ y
    return differences == 0
