"""Evaluate formulas for a block of patients at once, with the processor's vector instructions."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, rint
from libc.stdlib cimport free
from libc.string cimport memset

from .buffers cimport zeroed
from .formulas cimport (
    ABS, ADD, AND, AT_MOST, CENTRE, DIVIDE, EITHER, EQUAL, EXP, FLOOR, LESS, LINEAR_TABLE, LOG,
    LOGISTIC, MAX, MIN, MULTIPLY, MULTIPLY_ADD, NEGATIVE, NOT, OR, ORGAN, POWER, SCRATCH, SKIP_IF,
    SKIP_UNLESS, SQRT, SUBTRACT, UNEQUAL, Formula, Instruction, Operand, look_up, operate,
    unchecked,
)

import numpy as np

cdef extern from *:
    """
    /* Where it can, the compiler makes a version for each width, and the loader picks one. */
    #if defined(HAVE_CLONES) || defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define CLONED __attribute__((target_clones("avx512f", "avx2", "default"))) static
    CLONED void arithmetic(int, double*, const double*, const double*, const double*, int);
    CLONED void gather(double*, const double*, const int*, int, int);
    CLONED void mask_block(double*, const int*, const unsigned long long*, int);
    CLONED int round_block(double*, const double*, double, double);
    CLONED void search_block(const double*, int, double*);
    #endif
    """

cdef enum:
    LANES = 16  # running minima, so that none waits for another


@cython.final
cdef class BlockFormulas:
    """Formulas that were compiled together, and read blocks of the patients' and centres' parts.

    The plan gives their `rules`, the formulas `of_liver`, and how many `columns` the centres have.
    """

    def __cinit__(self, Formulas formulas not None, plan):
        cdef int steps = formulas.formulas[<int>plan.rules.start].count
        self.formulas, self.first, self.columns = formulas, plan.rules.start, plan.columns
        self.first_part, self.parts = plan.of_liver.start, len(plan.of_liver)
        self.memory = zeroed((steps + self.parts + self.columns) * BLOCK + 8, sizeof(double))
        self.scratch = aligned(self.memory)
        self.sources[<int>ORGAN] = self.of_liver = self.scratch + steps * BLOCK
        self.sources[<int>CENTRE] = self.gathered = self.of_liver + self.parts * BLOCK
        self.results = <const double**>zeroed(steps, sizeof(double*))
        self.by_centre = <const double**>zeroed(self.columns, sizeof(double*))
        self.strides = <int*>zeroed(self.columns, sizeof(int))
        self.is_gathered = <char*>zeroed(self.columns, 1)
        self.exp, self.log = Vectorised(np.exp), Vectorised(np.log)
        self.power = Vectorised(np.power)

    def __dealloc__(self):
        free(self.memory)
        free(self.results)
        free(self.by_centre)
        free(self.strides)
        free(self.is_gathered)

    cdef int look_at_liver(self) except -1 nogil:
        # Fill a block with each part of the liver that the plain formulas are looking at.
        cdef int part, row
        cdef double value
        for part in range(self.parts):
            value = unchecked(self.formulas, self.first_part + part)
            for row in range(0 if value == self.of_liver[part * BLOCK] else BLOCK):
                self.of_liver[part * BLOCK + row] = value
        return 0

    cdef int run(self, const int* centres, int count) except -1 nogil:
        cdef const Formula* formula = &self.formulas.formulas[self.first]
        cdef const Instruction* step
        cdef const double* a
        cdef int s = 0
        self.centres, self.count = centres, count
        memset(self.is_gathered, False, self.columns)
        while s < formula.count:
            step = &self.formulas.instructions[formula.first + s]
            a = block_of(self, step.a)
            # Only a test of the liver alone can skip a branch, as it is the same in every row.
            if step.op == SKIP_IF or step.op == SKIP_UNLESS:
                if not isnan(a[0]) and (a[0] != 0) == (step.op == SKIP_IF):
                    s += step.c.index
            elif step.op == EITHER and step.a.source == ORGAN and not isnan(a[0]):
                self.results[s] = block_of(self, step.b if a[0] != 0 else step.c)
            else:
                self.results[s] = &self.scratch[s * BLOCK]
                execute(self, step, a, &self.scratch[s * BLOCK])
            s += 1
        return 0

    cdef const double* result(self, int number) noexcept nogil:
        return block_of(self, self.formulas.formulas[self.first + number].result)


cdef inline const double* block_of(BlockFormulas self, Operand operand) noexcept nogil:
    cdef int i = operand.index
    if operand.source == SCRATCH:
        return self.results[i]
    if operand.source == CENTRE and not self.is_gathered[i]:
        gather(
            &self.gathered[i * BLOCK], self.by_centre[i], self.centres, self.strides[i], self.count
        )
        self.is_gathered[i] = True
    return &self.sources[operand.source][i * BLOCK]


cdef inline int execute(
    BlockFormulas self, const Instruction* step, const double* a, double* out
) except -1 nogil:
    cdef const double* operands[2]
    cdef const double* table
    cdef int i, count = self.count
    if step.op >= LINEAR_TABLE:
        table = &self.formulas.numbers[self.formulas.formulas[self.first].first_number]
        table += step.b.index
        for i in range(count):
            out[i] = look_up(table, a[i], step.op == LINEAR_TABLE)
        return 0
    operands[0], operands[1] = a, block_of(self, step.b)
    if step.op == EXP:
        self.exp.fill(out, operands, count)
    elif step.op == LOG:
        self.log.fill(out, operands, count)
    elif step.op == POWER:
        self.power.fill(out, operands, count)
    elif step.op == LOGISTIC:
        arithmetic(NEGATIVE, out, a, a, a, count)
        self.exp.apply(out, count)
        arithmetic(LOGISTIC, out, out, out, out, count)
    else:
        arithmetic(step.op, out, a, operands[1], block_of(self, step.c), (count + 7) & ~7)
    return 0


cdef bint to_keys(double* keys, const double* values, double scale, double largest) noexcept nogil:
    # Round a whole block, times `scale`. Returns whether no value is NaN or above `largest`.
    return round_block(keys, values, scale, largest)


cdef void lowest_keys(const double* keys, int count, double* lowest) noexcept nogil:
    # Those of the row that sorts first, by `count` blocks of keys.
    search_block(keys, count, lowest)


cdef void drop_rows(double* keys, const int* bits, const void* kept, int words) noexcept nogil:
    # Make a row's key infinite, unless its bit is in the set `kept`.
    mask_block(keys, bits, <const unsigned long long*>kept, words)


cdef void mask_block "mask_block"(
    double* keys, const int* bits, const unsigned long long* kept, int words
) noexcept nogil:
    cdef unsigned long long bit, dropped
    cdef Py_ssize_t row, word
    for word in range(words):
        dropped = ~kept[word]
        for row in range(BLOCK):
            bit = bits[row] - 64 * word
            keys[row] = INFINITY if (dropped >> (bit & 63)) & (bit < 64) else keys[row]


cdef int round_block "round_block"(
    double* keys, const double* values, double scale, double largest
) noexcept nogil:
    cdef long long faults = 0
    cdef Py_ssize_t row
    for row in range(BLOCK):
        keys[row] = rint(values[row] * scale)
        faults += not fabs(values[row]) <= largest
    return faults == 0


cdef void search_block "search_block"(const double* keys, int count, double* lowest) noexcept nogil:
    cdef double left[BLOCK]  # the present key, of the rows that are still level with the first
    cdef double low[LANES]
    cdef const double* level = keys
    cdef double least
    cdef Py_ssize_t k, row, lane
    for k in range(count):
        for lane in range(LANES):
            low[lane] = level[lane]
        for row in range(1, BLOCK // LANES):
            for lane in range(LANES):
                low[lane] = min(low[lane], level[row * LANES + lane])
        for lane in range(LANES // 2):
            low[lane] = min(low[lane], low[LANES // 2 + lane])
        for lane in range(LANES // 4):
            low[lane] = min(low[lane], low[LANES // 4 + lane])
        lowest[k] = least = min(min(low[0], low[2]), min(low[1], low[3]))
        keys += BLOCK
        for row in range(BLOCK if k + 1 < count else 0):
            left[row] = max(keys[row], -INFINITY if level[row] == least else INFINITY)
        level = left


cdef void gather "gather"(
    double* out, const double* values, const int* centres, int stride, int count
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(count):
        out[row] = values[centres[row] * stride]


cdef void arithmetic "arithmetic"(
    int op, double* out, const double* a, const double* b, const double* c, int count
) noexcept nogil:
    # Naming each common operation gives it a loop of its own, which the compiler can vectorise.
    cdef Py_ssize_t i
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
    elif op == UNEQUAL:
        each(UNEQUAL, out, a, b, c, count)
    elif op == NOT:
        each(NOT, out, a, b, c, count)
    elif op == AND:
        each(AND, out, a, b, c, count)
    elif op == OR:
        each(OR, out, a, b, c, count)
    elif op == EITHER:
        each(EITHER, out, a, b, c, count)
    elif op == FLOOR:
        each(FLOOR, out, a, b, c, count)
    elif op == ABS:
        each(ABS, out, a, b, c, count)
    elif op == SQRT:
        each(SQRT, out, a, b, c, count)
    elif op == MIN:
        each(MIN, out, a, b, c, count)
    elif op == MAX:
        each(MAX, out, a, b, c, count)
    elif op == LOGISTIC:  # all but its exponential
        for i in range(count):
            out[i] = 1 / (1 + a[i])
    else:
        each(op, out, a, b, c, count)


cdef inline void each(
    int op, double* out, const double* a, const double* b, const double* c, int count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = operate(op, a[i], b[i], c[i])
