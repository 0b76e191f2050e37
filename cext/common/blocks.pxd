cimport cython

from .formulas cimport SOURCES, Formulas
from .vector cimport Vectorised

cdef enum:
    BLOCK = 128  # numbers, so that all of a formula's blocks fit in the processor's nearest cache


@cython.final
cdef class BlockFormulas:
    cdef Formulas formulas
    cdef int first, first_part, parts  # formulas: its own, and those of the liver alone
    cdef const double* sources[SOURCES]  # as for `Formulas`, but each cell is a block
    cdef const double** results  # of each instruction
    cdef void* memory
    cdef double* scratch
    cdef double* of_liver
    cdef Vectorised exp, log, power

    # A variable of the centres is gathered into a block when it is first needed.
    cdef const double** by_centre  # for each: its first value, which the caller sets
    cdef int* strides  # and the distance to the next centre's
    cdef const int* centres  # of the block's rows
    cdef double* gathered
    cdef char* is_gathered
    cdef int columns, count

    cdef int look_at_liver(self) except -1 nogil
    cdef int run(self, const int* centres, int count) except -1 nogil
    cdef const double* result(self, int number) noexcept nogil


cdef bint to_keys(double* keys, const double* values, double scale, double largest) noexcept nogil
cdef void drop_rows(double* keys, const int* bits, const void* kept, int words) noexcept nogil
cdef void lowest_keys(const double* keys, int count, double* lowest) noexcept nogil


cdef inline double* aligned(void* memory) noexcept nogil:
    # The widest instructions are twice as quick on whole cache lines. Allocate 64 bytes more.
    return <double*>((<size_t>memory + 63) & ~<size_t>63)
