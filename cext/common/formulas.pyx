"""Evaluate a scenario's formulas without Python.

A formula is a run of instructions, each of which writes its own cell of a scratch row. Some skip
forwards, past a branch that is not taken or a value that is remembered. None goes back, so no
formula can hang.
"""

cimport cython
from libc.stdlib cimport free

from .buffers cimport doubles, resized, zeroed
from .constants cimport SAME_TIME
from .vector cimport Vectorised

cdef double SUM_ROUNDING = 1e-6

MEMO_SIZE, TIME_TOLERANCE = 2 * MEMO_SLOTS, SAME_TIME


@cython.final
cdef class Formulas:
    """Whoever asks for a value first points `sources` at the rows that it is to read."""

    def __cinit__(self, plan):
        cdef int i, slot, count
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
        self.choices = <Choice*>zeroed(len(plan.choices), sizeof(Choice))
        self.choice_count = len(plan.choices)
        for i, (first, count, key) in enumerate(plan.choices):
            slots = 1 if key == NONE else MEMO_SLOTS
            self.choices[i] = Choice(first, count, key, <double*>zeroed(slots, 8 * (count + 1)))
            for slot in range(slots):
                self.choices[i].memo[slot * (count + 1)] = NAN
        self.specials = [Vectorised(function) for function in plan.specials]
        self.special = <void**>resized(NULL, len(self.specials), sizeof(void*))
        for i, function in enumerate(self.specials):
            self.special[i] = <void*>function
        longest = max([formula[1] for formula in plan.formulas], default=0)
        self.scratch = <double*>zeroed(longest, sizeof(double))
        self.sources[<int>SCRATCH] = self.scratch
        self.widths, self.make_error = plan.widths, plan.make_error

    def __dealloc__(self):
        cdef int i
        for i in range(self.choice_count):
            free(self.choices[i].memo)
        free(self.instructions)
        free(self.numbers)
        free(self.formulas)
        free(self.options)
        free(self.choices)
        free(self.special)
        free(self.scratch)

    cdef int run(self, const Formula* formula) except -1 nogil:
        cdef const Instruction* step = &self.instructions[formula.first]
        cdef const Instruction* end = step + formula.count
        cdef double* cell = self.scratch
        cdef double* memo
        cdef double a
        cdef int skipped
        while step < end:
            a, skipped = read(self, step.a), 0
            if step.op < LINEAR_TABLE:
                cell[0] = operate(step.op, a, read(self, step.b), read(self, step.c))
            elif step.op == SKIP_IF or step.op == SKIP_UNLESS:
                skipped = step.c.index * ((a != 0) == (step.op == SKIP_IF))
            elif step.op == RECALL or step.op == REMEMBER:
                memo = &self.numbers[formula.first_number + step.b.index + 2 * memo_slot(a)]
                if step.op == REMEMBER:
                    cell[0] = read(self, step.c)
                    memo[0], memo[1] = a, cell[0]
                elif memo[0] == a:
                    skipped = step.c.index
                    cell[skipped] = memo[1]
            elif step.op < SPECIAL:
                cell[0] = look_up(
                    &self.sources[<int>NUMBERS][step.b.index], a, step.op == LINEAR_TABLE
                )
            else:
                cell[0] = (<Vectorised>self.special[step.op - <int>SPECIAL]).of(
                    a, read(self, step.b), read(self, step.c)
                )
            step, cell = step + 1 + skipped, cell + 1 + skipped
        return 0

    cdef double choose(self, int number, double u) except? -1 nogil:
        # The value of the option on which `u` falls.
        cdef const Choice* choice = &self.choices[number]
        cdef double key = NAN if choice.key == NONE else unchecked(self, choice.key)
        cdef double* row = choice.memo + memo_slot(key) * (choice.count + 1)
        cdef int i, chosen = 0
        if row[0] != key:
            add_up_shares(self, number, row + 1)
            row[0] = key
        for i in range(1, choice.count):
            chosen = i if row[1 + i] <= u else chosen
        return self.options[choice.first + chosen].value

    cdef int stop(self, int formula, int choice, double value) except -1 with gil:
        rows = [
            [self.sources[source][i] for i in range(width)] if self.sources[source] else None
            for source, width in enumerate(self.widths)
        ]
        raise self.make_error(formula, choice, value, rows)


cdef inline double read(Formulas self, Operand operand) noexcept nogil:
    return self.sources[operand.source][operand.index]


cdef int add_up_shares(Formulas self, int number, double* starts) except -1 nogil:
    # An option that takes the rest comes last. One with no share starts at NaN, so is never chosen.
    cdef const Option* options = &self.options[self.choices[number].first]
    cdef double share, total = 0
    cdef int i
    for i in range(self.choices[number].count):
        share = evaluate_or(self, options[i].share, max(1 - total, 0.0))
        starts[i] = total if share > 0 else NAN
        total += share
    if fabs(total - 1) > SUM_ROUNDING:
        self.stop(NONE, number, total)
    return 0
