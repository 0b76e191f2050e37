cimport cython

from .formulas cimport SOURCES, Formulas, Instruction
from .vector cimport Vectorised

cdef enum:
    BLOCK = 128  # numbers, so that all of a formula's blocks fit in the processor's nearest cache


@cython.final
cdef class BlockFormulas:
    cdef Formulas formulas
    cdef int first, count
    cdef const double* sources[SOURCES]  # as for `Formulas`, but each cell is a block
    cdef double* scratch
    cdef Vectorised exp, log, power

    cdef int run(self, int count) except -1 nogil
    cdef const double* result(self, int number) noexcept nogil


cdef inline void broadcast(double value, double* block, int count) noexcept nogil:
    # Fill as much of a block as will be read, unless it has this value already.
    cdef int row
    for row in range(0 if value == block[0] else min(count, <int>BLOCK)):
        block[row] = value
