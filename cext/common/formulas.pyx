"""Evaluate a scenario's formulas without Python.

A formula is a straight run of instructions, each of which writes the next cell of a scratch row.
There are no jumps or loops, so none can hang. NaN is passed on by everything that its value would
have decided, and is refused at the end.
"""

cimport cython
from libc.math cimport NAN, ceil, exp, expm1, fabs, floor, isnan, log, log1p, pow, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from .buffers cimport doubles, passed, resized
from .vector cimport Vectorised

cdef extern from "<math.h>":
    bint isunordered(double, double) noexcept nogil

cdef double ROUNDING = 1e-9  # what comparisons and bounds forgive
cdef double SUM_ROUNDING = 1e-6


@cython.final
cdef class Formulas:
    """Whoever asks for a value first points `sources` at the rows that it is to read."""

    def __cinit__(self, plan):
        cdef int i
        cdef bytes code = plan.code
        self.instructions = <Instruction*>resized(NULL, len(code), 1)
        memcpy(self.instructions, <char*>code, len(code))
        self.numbers = doubles(plan.numbers)
        self.formulas = <Formula*>resized(NULL, len(plan.formulas), sizeof(Formula))
        for i, (first, count, numbers, source, index, low, high) in enumerate(plan.formulas):
            self.formulas[i] = Formula(first, count, numbers, Operand(source, index), low, high)
        self.options = <Option*>resized(NULL, len(plan.options), sizeof(Option))
        for i, (value, share) in enumerate(plan.options):
            self.options[i] = Option(value, share)
        self.choices = <Choice*>resized(NULL, len(plan.choices), sizeof(Choice))
        for i, (first, count) in enumerate(plan.choices):
            self.choices[i] = Choice(first, count)
        self.specials = [Vectorised(function) for function in plan.specials]
        self.special = <void**>resized(NULL, len(self.specials), sizeof(void*))
        for i, function in enumerate(self.specials):
            self.special[i] = <void*>function
        longest = max([formula[1] for formula in plan.formulas], default=0)
        self.scratch = <double*>resized(NULL, longest, sizeof(double))
        self.sources[<int>SCRATCH] = self.scratch
        self.widths, self.complain = plan.widths, plan.complain

    def __dealloc__(self):
        free(self.instructions)
        free(self.numbers)
        free(self.formulas)
        free(self.options)
        free(self.choices)
        free(self.special)
        free(self.scratch)

    cdef double value(self, int number) except? -1 nogil:
        cdef const Formula* formula = &self.formulas[number]
        cdef double value = run(self, formula)
        if not formula.low - ROUNDING <= value <= formula.high + ROUNDING:
            self.stop(number, NONE, value)
        return min(max(value, formula.low), formula.high)

    cdef double unchecked(self, int number) except? -1 nogil:
        return run(self, &self.formulas[number])

    cdef double choose(self, int choice, double u) except? -1 nogil:
        # The value of the option on which `u` falls. One that takes the rest comes last.
        cdef const Option* options = &self.options[self.choices[choice].first]
        cdef double share, total = 0
        cdef int i, chosen = 0
        for i in range(self.choices[choice].count):
            share = max(1 - total, 0.0)
            if options[i].share != NONE:
                share = self.value(options[i].share)
            if share > 0 and total <= u:
                chosen = i
            total += share
        if fabs(total - 1) > SUM_ROUNDING:
            self.stop(NONE, choice, total)
        return options[chosen].value

    cdef int stop(self, int formula, int choice, double value) except -1 with gil:
        rows = [
            [self.sources[source][i] for i in range(width)] if self.sources[source] else None
            for source, width in enumerate(self.widths)
        ]
        raise self.complain(formula, choice, value, rows)


cdef inline double run(Formulas self, const Formula* formula) except? -1 nogil:
    cdef const Instruction* instructions = &self.instructions[formula.first]
    cdef double* scratch = self.scratch
    cdef Py_ssize_t i
    self.sources[<int>NUMBERS] = &self.numbers[formula.first_number]
    for i in range(formula.count):
        scratch[i] = execute(self, &instructions[i])
    return read(self, formula.result)


cdef inline double read(Formulas self, Operand operand) noexcept nogil:
    return self.sources[operand.source][operand.index]


cdef inline double execute(Formulas self, const Instruction* step) except? -1 nogil:
    cdef double a = read(self, step.a), b = read(self, step.b)
    if step.op == ADD:
        return a + b
    elif step.op == SUBTRACT:
        return a - b
    elif step.op == MULTIPLY:
        return a * b
    elif step.op == DIVIDE:
        return a / b
    elif step.op == POWER:
        return pow(a, b)
    elif step.op == NEGATIVE:
        return -a
    elif step.op == LESS:
        return truth(b - a > ROUNDING / 2, a, b)
    elif step.op == AT_MOST:
        return truth(a == b or a - b <= ROUNDING / 2, a, b)
    elif step.op == EQUAL:
        return truth(a == b or fabs(a - b) <= ROUNDING / 2, a, b)
    elif step.op == UNEQUAL:
        return truth(fabs(a - b) > ROUNDING / 2, a, b)
    elif step.op == AND:
        return 0 if a == 0 else truth(b != 0, a, b)
    elif step.op == OR:
        return truth(b != 0, a, b) if a == 0 else truth(True, a, a)
    elif step.op == NOT:
        return truth(a == 0, a, a)
    elif step.op == EITHER:
        return NAN if isnan(a) else b if a != 0 else read(self, step.c)
    elif step.op == EXP:
        return exp(a)
    elif step.op == LOG:
        return log(a)
    elif step.op == SQRT:
        return sqrt(a)
    elif step.op == ABS:
        return fabs(a)
    elif step.op == FLOOR:
        return floor(a + ROUNDING / 2)
    elif step.op == CEIL:
        return ceil(a - ROUNDING / 2)
    elif step.op == LOGISTIC:
        return 1 / (1 + exp(-a))
    elif step.op == MIN:
        return a if a < b or isnan(a) else b
    elif step.op == MAX:
        return a if a > b or isnan(a) else b
    elif step.op == EXPM1:
        return expm1(a)
    elif step.op == LOG1P:
        return log1p(a)
    elif step.op == LINEAR_TABLE or step.op == STEP_TABLE:
        return look_up(&self.sources[<int>NUMBERS][step.b.index], a, step.op == LINEAR_TABLE)
    return (<Vectorised>self.special[step.op - <int>SPECIAL]).of(a, b, read(self, step.c))


cdef inline double truth(bint holds, double a, double b) noexcept nogil:
    return NAN if isunordered(a, b) else <double>holds


cdef double look_up(const double* table, double age, bint linear) noexcept nogil:
    # A table is its length, its ages and its values. Outside it, the nearest value holds.
    cdef int count = <int>table[0]
    cdef const double* ages = table + 1
    cdef const double* values = ages + count
    cdef int row = passed(ages, count, age if linear else age + ROUNDING / 2) - 1
    if isnan(age):
        return NAN
    if not linear or row < 0 or row == count - 1:
        return values[max(row, 0)]
    return values[row] + (values[row + 1] - values[row]) * (
        (age - ages[row]) / (ages[row + 1] - ages[row])
    )
