"""Evaluate formulas for a block of patients at once, with the processor's vector instructions."""

cimport cython
from libc.stdlib cimport free

from .buffers cimport zeroed
from .formulas cimport (
    ADD, AND, AT_MOST, DIVIDE, EITHER, EQUAL, EXP, LESS, LINEAR_TABLE, LOG, LOGISTIC, MAX, MIN,
    MULTIPLY, MULTIPLY_ADD, NEGATIVE, OR, POWER, SCRATCH, SQRT, SUBTRACT, Formula, Operand, look_up,
    operate,
)

import numpy as np

cdef extern from *:
    """
    /* Where it can, the compiler makes a version for each width, and the loader picks one. */
    #if defined(HAVE_CLONES) || defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    __attribute__((target_clones("avx512f", "avx2", "default")))
    static void arithmetic(int, double*, const double*, const double*, const double*, int);
    #endif
    """


@cython.final
cdef class BlockFormulas:
    """`numbers` is a range of formulas that were compiled together, with no skips or constants."""

    def __cinit__(self, Formulas formulas not None, numbers):
        self.formulas, self.first, self.count = formulas, numbers.start, len(numbers)
        self.scratch = <double*>zeroed(formulas.formulas[self.first].count * BLOCK, sizeof(double))
        self.sources[<int>SCRATCH] = self.scratch
        self.exp, self.log, self.power = Vectorised(np.exp), Vectorised(np.log), Vectorised(np.power)

    def __dealloc__(self):
        free(self.scratch)

    cdef int run(self, int count) except -1 nogil:
        cdef const Formula* formula = &self.formulas.formulas[self.first]
        cdef const Instruction* step
        cdef const double* operands[2]
        cdef const double* table
        cdef double* out
        cdef int i, s
        for s in range(formula.count):
            step, out = &self.formulas.instructions[formula.first + s], &self.scratch[s * BLOCK]
            operands[0] = block_of(self, step.a)
            if step.op >= LINEAR_TABLE:
                table = &self.formulas.numbers[formula.first_number + step.b.index]
                for i in range(count):
                    out[i] = look_up(table, operands[0][i], step.op == LINEAR_TABLE)
                continue
            operands[1] = block_of(self, step.b)
            if step.op == EXP:
                self.exp.fill(out, operands, count)
            elif step.op == LOG:
                self.log.fill(out, operands, count)
            elif step.op == POWER:
                self.power.fill(out, operands, count)
            elif step.op == LOGISTIC:
                arithmetic(NEGATIVE, out, operands[0], operands[0], operands[0], count)
                self.exp.apply(out, count)
                for i in range(count):
                    out[i] = 1 / (1 + out[i])
            else:
                arithmetic(step.op, out, operands[0], operands[1], block_of(self, step.c), count)
        return 0

    cdef const double* result(self, int number) noexcept nogil:
        return block_of(self, self.formulas.formulas[self.first + number].result)


cdef inline const double* block_of(BlockFormulas self, Operand operand) noexcept nogil:
    return &self.sources[operand.source][operand.index * BLOCK]


cdef void arithmetic "arithmetic"(
    int op, double* out, const double* a, const double* b, const double* c, int count
) noexcept nogil:
    # Naming each common operation gives it a loop of its own, which the compiler can vectorise.
    if op == ADD:
        each(ADD, out, a, b, c, count)
    elif op == SUBTRACT:
        each(SUBTRACT, out, a, b, c, count)
    elif op == MULTIPLY:
        each(MULTIPLY, out, a, b, c, count)
    elif op == DIVIDE:
        each(DIVIDE, out, a, b, c, count)
    elif op == MULTIPLY_ADD:
        each(MULTIPLY_ADD, out, a, b, c, count)
    elif op == NEGATIVE:
        each(NEGATIVE, out, a, b, c, count)
    elif op == LESS:
        each(LESS, out, a, b, c, count)
    elif op == AT_MOST:
        each(AT_MOST, out, a, b, c, count)
    elif op == EQUAL:
        each(EQUAL, out, a, b, c, count)
    elif op == AND:
        each(AND, out, a, b, c, count)
    elif op == OR:
        each(OR, out, a, b, c, count)
    elif op == EITHER:
        each(EITHER, out, a, b, c, count)
    elif op == SQRT:
        each(SQRT, out, a, b, c, count)
    elif op == MIN:
        each(MIN, out, a, b, c, count)
    elif op == MAX:
        each(MAX, out, a, b, c, count)
    else:
        each(op, out, a, b, c, count)


cdef inline void each(
    int op, double* out, const double* a, const double* b, const double* c, int count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = operate(op, a[i], b[i], c[i])
