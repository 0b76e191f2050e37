cimport cython

cpdef enum Source:
    # Where an instruction finds its operands. Each source is a row of numbers.
    PATIENT
    ORGAN
    CENTRE
    ORGAN_CENTRE
    NOW
    NUMBERS
    SCRATCH

cpdef enum Op:
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    POWER
    NEGATIVE
    LESS
    AT_MOST
    EQUAL
    UNEQUAL
    AND
    OR
    NOT
    EITHER
    EXP
    LOG
    SQRT
    ABS
    FLOOR
    CEIL
    LOGISTIC
    MIN
    MAX
    EXPM1
    LOG1P
    LINEAR_TABLE
    STEP_TABLE
    SPECIAL  # and upwards: one of the plan's special functions

cdef enum:
    SOURCES = 7
    NONE = -1  # in place of a formula's or a choice's number


cdef struct Operand:
    int source, index


cdef struct Instruction:
    int op
    Operand a, b, c


cdef struct Formula:
    int first, count, first_number
    Operand result
    double low, high


cdef struct Option:
    double value
    int share  # a formula; NONE takes what the others leave


cdef struct Choice:
    int first, count


@cython.final
cdef class Formulas:
    cdef Instruction* instructions
    cdef Formula* formulas
    cdef double* numbers
    cdef double* scratch
    cdef Option* options
    cdef Choice* choices
    cdef const double* sources[SOURCES]
    cdef list specials
    cdef void** special
    cdef object widths, complain

    cdef double value(self, int number) except? -1 nogil
    cdef double unchecked(self, int number) except? -1 nogil
    cdef double choose(self, int choice, double u) except? -1 nogil
    cdef int stop(self, int formula, int choice, double value) except -1 with gil
