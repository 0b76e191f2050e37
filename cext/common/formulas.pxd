cimport cython
from libc.math cimport NAN, ceil, exp, expm1, fabs, floor, isnan, log, log1p, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .buffers cimport last_passed
from .constants cimport ROUNDING

cdef extern from "<math.h>":
    bint isunordered(double, double) noexcept nogil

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
    MULTIPLY_ADD  # a * b + c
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
    LINEAR_TABLE  # b is the table
    STEP_TABLE
    SKIP_IF  # a is not 0; c's index is the number of instructions to skip
    SKIP_UNLESS
    RECALL  # if the memo at b has a value for a, skip to after the REMEMBER that is c ahead
    REMEMBER  # c, in the memo at b, as the value for a
    END
    SPECIAL  # and upwards: one of the plan's special functions

cdef enum:
    SOURCES = 7
    MEMO_SLOTS = 64
    NONE = -1  # in place of a formula's or a choice's number


cdef struct Operand:
    int source, index


cdef struct Instruction:
    int op
    Operand a, b, c


cdef struct Step:
    # An instruction that is ready to run: it points at its operands, and holds its result.
    int op, skip
    double* a
    double* b
    double* c
    double value


cdef struct Load:
    # A variable is copied here before its formula runs, since its row moves.
    Operand operand
    double value


cdef struct Formula:
    int first, count, first_number  # among the instructions, and the numbers
    Operand result
    int first_step, first_load, end_load
    Operand cell  # of the result
    double low, high


cdef struct Option:
    double value
    int share  # a formula; NONE takes what the others leave


cdef struct Choice:
    int first, count
    int key  # a formula whose few values settle all the shares, or NONE
    int width
    double* memo  # a row for each slot: a key, and the cumulative share at which each option starts


@cython.final
cdef class Formulas:
    cdef Instruction* instructions
    cdef Formula* formulas
    cdef double* numbers
    cdef Step* steps
    cdef Load* loads
    cdef Option* options
    cdef Choice* choices
    cdef const double* sources[SOURCES]
    cdef list specials
    cdef void** special
    cdef int choice_count
    cdef object widths, make_error

    cdef int run(self, const Formula* formula) except -1 nogil
    cdef double choose(self, int choice, double u) except? -1e300 nogil
    cdef int stop(self, int formula, int choice, double value) except -1 with gil


cdef inline double unchecked(Formulas self, int number) except? -1e300 nogil:
    cdef const Formula* formula = &self.formulas[number]
    if formula.count:
        self.run(formula)
    return self.sources[formula.cell.source][formula.cell.index]


cdef inline double evaluate(Formulas self, int number) except? -1e300 nogil:
    # Raises the scenario's error if the value is out of the formula's range.
    cdef const Formula* formula = &self.formulas[number]
    cdef double value = unchecked(self, number)
    if not formula.low - ROUNDING <= value <= formula.high + ROUNDING:
        self.stop(number, NONE, value)
    return min(max(value, formula.low), formula.high)


cdef inline double evaluate_or(Formulas self, int number, double otherwise) except? -1e300 nogil:
    return otherwise if number == NONE else evaluate(self, number)


cdef inline double operate(int op, double a, double b, double c) noexcept nogil:
    # The operations before LINEAR_TABLE. NaN is passed on wherever it would have decided the value.
    if op == ADD:
        return a + b
    elif op == SUBTRACT:
        return a - b
    elif op == MULTIPLY:
        return a * b
    elif op == DIVIDE:
        return a / b
    elif op == MULTIPLY_ADD:
        return a * b + c
    elif op == POWER:
        return pow(a, b)
    elif op == NEGATIVE:
        return -a
    elif op == LESS:
        return truth(b - a > ROUNDING / 2, a, b)
    elif op == AT_MOST:
        return 1 - truth(a - b > ROUNDING / 2, a, b)
    elif op == EQUAL:
        return 1 - truth(fabs(a - b) > ROUNDING / 2, a, b)
    elif op == UNEQUAL:
        return truth(fabs(a - b) > ROUNDING / 2, a, b)
    elif op == AND:
        return (0.0 if a == 0 else NAN) if isunordered(a, b) else one_if(a != 0) * one_if(b != 0)
    elif op == OR:
        return (1.0 if fabs(a) > 0 else NAN) if isunordered(a, b) else one_if(fabs(a) + fabs(b) > 0)
    elif op == NOT:
        return truth(a == 0, a, a)
    elif op == EITHER:
        return NAN if isnan(a) else b if a != 0 else c
    elif op == EXP:
        return exp(a)
    elif op == LOG:
        return log(a)
    elif op == SQRT:
        return sqrt(a)
    elif op == ABS:
        return fabs(a)
    elif op == FLOOR:
        return floor(a + ROUNDING / 2)
    elif op == CEIL:
        return ceil(a - ROUNDING / 2)
    elif op == LOGISTIC:
        return 1 / (1 + exp(-a))
    elif op == MIN:
        return NAN if isnan(a) else a if a < b else b
    elif op == MAX:
        return NAN if isnan(a) else a if a > b else b
    elif op == EXPM1:
        return expm1(a)
    return log1p(a)


cdef inline double truth(bint holds, double a, double b) noexcept nogil:
    return NAN if isunordered(a, b) else one_if(holds)


cdef inline double one_if(bint holds) noexcept nogil:
    return 1.0 if holds else 0.0  # a cast would be slow in vector instructions


cdef inline double look_up(const double* table, double x, bint linear) noexcept nogil:
    # A table is its length, its arguments and its values. Outside it, the nearest value holds.
    cdef int count = <int>table[0]
    cdef const double* arguments = table + 1
    cdef const double* values = arguments + count
    cdef int row = last_passed(arguments, count, x if linear else x + ROUNDING / 2)
    if isnan(x):
        return NAN
    if not linear or x < arguments[0] or row == count - 1:
        return values[row]
    return values[row] + (values[row + 1] - values[row]) * (
        (x - arguments[row]) / (arguments[row + 1] - arguments[row])
    )


cdef inline int memo_slot(double key) noexcept nogil:
    # Adding 1.5 * 2 ** 52 leaves a whole number in the lowest bits, with no cast to overflow.
    cdef int64_t bits
    key += 6755399441055744.0
    memcpy(&bits, &key, sizeof(bits))
    return bits & (MEMO_SLOTS - 1)
