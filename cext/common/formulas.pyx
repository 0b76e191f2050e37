"""Evaluate a scenario's formulas without Python.

A formula is a run of instructions, each of which holds its own result. Some skip forwards, past a
branch that is not taken or a value that is remembered. None goes back, so no formula can hang.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcmp

from .buffers cimport doubles, resized, zeroed
from .constants cimport SAME_TIME
from .vector cimport Vectorised

cdef enum:
    FEW_OPTIONS = 7

cdef double SUM_ROUNDING = 1e-6

MEMO_SIZE, TIME_TOLERANCE = 2 * MEMO_SLOTS, SAME_TIME


@cython.final
cdef class Formulas:
    """Whoever asks for a value first points `sources` at the rows that it is to read."""

    def __cinit__(self, plan):
        cdef int i, count
        cdef bytes code = plan.code
        cdef Py_ssize_t instructions = len(code) // sizeof(Instruction)
        cdef Formula* formula
        self.instructions = <Instruction*>resized(NULL, len(code), 1)
        memcpy(self.instructions, <char*>code, len(code))
        self.numbers = doubles(plan.numbers)
        self.formulas = <Formula*>zeroed(len(plan.formulas), sizeof(Formula))
        self.steps = <Step*>zeroed(instructions + len(plan.formulas), sizeof(Step))
        self.loads = <Load*>zeroed(3 * instructions, sizeof(Load))
        self.sources[<int>NUMBERS], self.sources[<int>SCRATCH] = self.numbers, <double*>self.steps
        for i, (first, count, numbers, source, index, low, high) in enumerate(plan.formulas):
            formula = &self.formulas[i]
            formula.first, formula.count, formula.first_number = first, count, numbers
            formula.result, formula.low, formula.high = Operand(source, index), low, high
            link(self, i)
        self.options = <Option*>resized(NULL, len(plan.options), sizeof(Option))
        for i, (value, share) in enumerate(plan.options):
            self.options[i] = Option(value, share)
        self.choices = <Choice*>zeroed(len(plan.choices), sizeof(Choice))
        self.choice_count = len(plan.choices)
        for i, (first, count, key) in enumerate(plan.choices):
            width = max(count + 1, 2 + FEW_OPTIONS)
            memo = doubles([NAN] * width * (1 if key == NONE else MEMO_SLOTS))
            self.choices[i] = Choice(first, count, key, width, memo)
        self.specials = [Vectorised(function) for function in plan.specials]
        self.special = <void**>resized(NULL, len(self.specials), sizeof(void*))
        for i, function in enumerate(self.specials):
            self.special[i] = <void*>function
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
        free(self.steps)
        free(self.loads)

    cdef int run(self, const Formula* formula) except -1 nogil:
        cdef Step* step = &self.steps[formula.first_step]
        cdef Load* load
        cdef double* memo
        cdef int i
        for i in range(formula.first_load, formula.end_load):
            load = &self.loads[i]
            load.value = self.sources[load.operand.source][load.operand.index]
        while True:
            if step.op < LINEAR_TABLE:
                step.value = operate(step.op, step.a[0], step.b[0], step.c[0])
            elif step.op == END:
                return 0
            elif step.op == SKIP_IF:
                if step.a[0] != 0:
                    step += step.skip
            elif step.op == SKIP_UNLESS:
                if step.a[0] == 0:
                    step += step.skip
            elif step.op == RECALL:
                memo = step.b + 2 * memo_slot(step.a[0])
                if memo[0] == step.a[0]:
                    step += step.skip
                    step.value = memo[1]
            elif step.op == REMEMBER:
                memo = step.b + 2 * memo_slot(step.a[0])
                memo[0] = step.a[0]
                memo[1] = step.value = step.c[0]
            elif step.op < SPECIAL:
                step.value = look_up(step.b, step.a[0], step.op == LINEAR_TABLE)
            else:
                step.value = (<Vectorised>self.special[step.op - <int>SPECIAL]).of(
                    step.a[0], step.b[0], step.c[0]
                )
            step += 1

    cdef double choose(self, int number, double u) except? -1e300 nogil:
        # The value of the option on which `u` falls.
        cdef const Choice* choice = &self.choices[number]
        cdef double key = NAN if choice.key == NONE else unchecked(self, choice.key)
        cdef double* row = choice.memo + memo_slot(key) * choice.width
        cdef int i, chosen = 0
        if row[0] != key:
            add_up_shares(self, number, row + 1)
            row[0] = key
        for i in range(2, 2 + FEW_OPTIONS):  # a loop of one length is not mispredicted
            chosen += row[i] <= u
        for i in range(2 + FEW_OPTIONS, choice.width):
            chosen += row[i] <= u
        return self.options[choice.first + chosen].value

    cdef int stop(self, int formula, int choice, double value) except -1 with gil:
        rows = [
            [self.sources[source][i] for i in range(width)] if self.sources[source] else None
            for source, width in enumerate(self.widths)
        ]
        raise self.make_error(formula, choice, value, rows)


cdef void link(Formulas self, int number) noexcept:
    # Turn a formula's instructions into steps. One without any may read the steps before it.
    cdef Formula* formula = &self.formulas[number]
    cdef const Instruction* instruction
    cdef Step* step
    cdef int i
    if number:
        formula.first_step = self.formulas[number - 1].first_step
        formula.end_load = self.formulas[number - 1].end_load
    formula.first_load = formula.end_load
    if formula.count:
        formula.first_step = formula.first + number
        self.steps[formula.first_step + formula.count].op = END
    for i in range(formula.count):
        instruction = &self.instructions[formula.first + i]
        step = &self.steps[formula.first_step + i]
        step.op, step.skip = instruction.op, instruction.c.index
        step.a = address(self, formula, instruction.a)
        step.b = address(self, formula, instruction.b)
        if not SKIP_IF <= step.op <= RECALL:
            step.c = address(self, formula, instruction.c)
    formula.cell = formula.result
    if formula.cell.source >= NUMBERS:
        formula.cell.index = (
            address(self, formula, formula.result) - self.sources[formula.cell.source]
        )


cdef double* address(Formulas self, Formula* formula, Operand operand) noexcept:
    cdef int i
    if operand.source == NUMBERS:
        return &self.numbers[formula.first_number + operand.index]
    if operand.source == SCRATCH:
        return &self.steps[formula.first_step + operand.index].value
    for i in range(formula.first_load, formula.end_load):
        if memcmp(&self.loads[i].operand, &operand, sizeof(Operand)) == 0:
            return &self.loads[i].value
    self.loads[formula.end_load].operand = operand
    formula.end_load += 1
    return &self.loads[formula.end_load - 1].value


cdef int add_up_shares(Formulas self, int number, double* starts) except -1 nogil:
    # An option that takes the rest comes last. Those after the last with a share never start.
    cdef const Option* options = &self.options[self.choices[number].first]
    cdef double share, total = 0
    cdef int i, last = 0
    for i in range(self.choices[number].count):
        share = evaluate_or(self, options[i].share, max(1 - total, 0.0))
        starts[i], last = total, i if share > 0 else last
        total += share
    for i in range(last + 1, self.choices[number].count):
        starts[i] = NAN
    if fabs(total - 1) > SUM_ROUNDING:
        self.stop(NONE, number, total)
    return 0
