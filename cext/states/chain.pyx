"""Lay out a cohort's tables for `chain_steps`, and carry it through time, draw by draw."""

cimport cython
from libc.math cimport fabs

from .chain_steps cimport (
    PARTS, PAYOFFS, Cohort, Move, Result, State, Table, Test,
    at, cycle, flow, occupancy, offer, settle,
)

import numpy as np

cdef enum:
    CELLS_BETWEEN_PAUSES = 5_000_000


@cython.final
cdef class Chain:
    """One group under one strategy. Tables are indexed by age, step, cell and draw.

    `years` is the time that each step counts for, or in whole cycles, each point between steps,
    and `before` is how much of that lies before the point. It is None in continuous time.
    `discounts` are for cost and health at those points, then for cost and health in each step.
    """

    cdef readonly double drift  # the most that the total mass has strayed, at any step
    cdef Cohort cohort
    cdef Py_ssize_t states_added, test_count, ages, draws, table_count, cells
    cdef Py_ssize_t places
    cdef const double[::1] years, before
    cdef Test** tests
    cdef Table** tables
    cdef list kept, test_list, table_list

    def __init__(self, states, ages, draws, step_length, years, before, discounts):
        """`states` counts the twins too."""
        self.ages, self.draws, self.years = ages, draws, years
        self.cohort.continuous, self.cohort.stuck = before is None, -1
        self.before = np.zeros(len(years) + 1) if before is None else before
        if len(self.before) < len(years):
            raise IndexError("each point needs its years, and those before it")
        self.cohort.state_count, self.cohort.step_length = states, step_length
        self.cohort.years, self.cohort.years_before = &self.years[0], &self.before[0]
        self.cohort.steps = len(years) - (not self.cohort.continuous)
        self.kept, self.test_list, self.table_list = [], [], []
        self.cohort.states = <State*>self.allocate(states, sizeof(State))
        for i in range(4):
            self.bind(&self.cohort.discounts[i], discounts[i], self.cohort.steps + (i < 2))

    def count_cycles(self, bint from_start, bint weighs_moves):
        """Choose how cycles are counted. `from_start` needs four payoffs for every state."""
        self.cohort.from_start = from_start and not self.cohort.continuous
        self.cohort.weighs_moves = weighs_moves and not self.cohort.continuous

    def open_ledger(self):
        """Once all is added, return the array in which `run` will write what is paid, undiscounted.

        Its axes are step; point or course; held, held before or once; state or test; cost or QALYs.
        """
        self.cohort.lines = self.places + len(self.test_list)
        ledger = np.zeros((self.cohort.steps + 1, 2, PARTS, self.cohort.lines, 2))
        self.kept.append(ledger)
        self.cohort.ledger = <double*><size_t>ledger.ctypes.data
        return ledger

    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t size) except NULL:
        # NumPy owns the memory, so it is freed with the chain.
        cdef double[::1] block = np.zeros(count * size // sizeof(double) + 1)
        self.kept.append(block)
        return &block[0]

    cdef bind(self, Table* table, values, Py_ssize_t rows):
        cdef const double[:, :, :, ::1] view = np.ascontiguousarray(values.transpose(3, 0, 1, 2))
        if (
            view.shape[0] not in (1, self.draws)
            or view.shape[1] not in (1, self.ages)
            or not (view.shape[2] == 1 or view.shape[2] >= rows)
            or view.shape[3] < 1
        ):
            raise IndexError(f"a table of shape {values.shape} does not fit the chain")
        table.first = &view[0, 0, 0, 0]
        table.last_cell = view.shape[3] - 1
        table.by_step = view.shape[3] * (view.shape[2] > 1)
        table.by_age = view.shape[3] * view.shape[2] * (view.shape[1] > 1)
        table.by_draw = view.shape[3] * view.shape[2] * view.shape[1] * (view.shape[0] > 1)
        self.kept.append(view)
        self.table_list.append(<size_t>table)

    cdef Py_ssize_t known(self, Py_ssize_t state) except -1:
        if not 0 <= state < self.cohort.state_count:
            raise IndexError(f"there is no state {state}")
        return state

    def add_state(self, cells, alive, hazards, start, payoffs, moves, ending, twin_of):
        """Add a state, or after all the states, the exact twin of one. Return its number.

        `payoffs` are cost and utility, and then, if they differ, the same before a cycle's point.
        Each move is (destination, chance, cost, QALYs). An `ending` has the tables `lasts` and
        `due`, and for each move, whether it is counted from entry.
        """
        cdef State* state = &self.cohort.states[self.known(self.states_added)]
        cdef Move* move
        state.place = state.twin = self.states_added
        state.exact, state.split, state.ends = twin_of is not None, len(payoffs) > 2, bool(ending)
        if state.exact:
            state.place = self.cohort.states[self.known(twin_of)].place
            self.cohort.states[state.place].twin = self.states_added
        else:
            self.places = self.states_added + 1
        state.cells, state.alive = max(cells, 1 + (state.exact or state.ends)), alive
        state.hazards = hazards
        state.mass = <double*>self.allocate(state.cells, sizeof(double))
        self.bind(&state.start, start, 1)
        self.bind(&state.cost, payoffs[0], len(self.years))
        self.bind(&state.utility, payoffs[1], len(self.years))
        if state.split:
            self.bind(&state.cost_before, payoffs[2], len(self.years))
            self.bind(&state.utility_before, payoffs[3], len(self.years))
        state.move_count = len(moves)
        state.moves = <Move*>self.allocate(len(moves), sizeof(Move))
        for i, (to, chance, move_cost, qalys) in enumerate(moves):
            move = &state.moves[i]
            move.to, move.pays = self.known(to), move_cost.any() or qalys.any()
            self.bind(&move.chance, chance, len(self.years))
            self.bind(&move.cost, move_cost, len(self.years))
            self.bind(&move.qalys, qalys, len(self.years))
        if state.ends:
            lasts, due, by_stay = ending
            if not 0 <= due.min() <= due.max() < len(moves):
                raise IndexError("a stay is ended by no known move")
            self.cohort.ends = True
            self.bind(&state.lasts, lasts, self.cohort.steps + 1)
            self.bind(&state.due, due, self.cohort.steps + 1)
            for i in range(len(moves)):
                state.moves[i].by_stay = by_stay[i]
        self.states_added += 1
        self.cells += state.cells
        return self.states_added - 1

    def add_test(self, const unsigned char[::1] due, adherence, cost, work_up, results):
        """Add a test, after all the states. `work_up` is a positive's cost and QALYs.

        Each result is (state, destination or -1, chance of a positive, entry cost, entry QALYs).
        """
        cdef Test* test = <Test*>self.allocate(1, sizeof(Test))
        cdef Result* result
        if len(due) != self.cohort.steps + 1:
            raise IndexError("a test needs a flag for each point of the grid")
        self.kept.append(due)
        test.due, test.result_count = &due[0], len(results)
        self.bind(&test.adherence, adherence, 1)
        self.bind(&test.cost, cost, 1)
        self.bind(&test.work_up_cost, work_up[0], 1)
        self.bind(&test.work_up_qalys, work_up[1], 1)
        test.place = self.places + len(self.test_list)
        test.results = <Result*>self.allocate(len(results), sizeof(Result))
        for i, (state, to, positive, entry_cost, entry_qalys) in enumerate(results):
            result = &test.results[i]
            result.state, result.to = self.known(state), -1 if to < 0 else self.known(to)
            self.bind(&result.positive, positive, 1)
            self.bind(&result.entry_cost, entry_cost, 1)
            self.bind(&result.entry_qalys, entry_qalys, 1)
        self.test_list.append(<size_t>test)

    cdef prepare(self):
        if self.states_added < self.cohort.state_count:
            raise IndexError("the chain lacks some of its states")
        if self.cohort.ledger and self.cohort.lines < self.places + len(self.test_list):
            raise IndexError("the chain has outgrown its ledger")
        self.table_count, self.test_count = len(self.table_list), len(self.test_list)
        self.tables = <Table**>self.allocate(self.table_count, sizeof(Table*))
        for i, address in enumerate(self.table_list):
            self.tables[i] = <Table*><size_t>address
        self.tests = <Test**>self.allocate(self.test_count, sizeof(Test*))
        for i, address in enumerate(self.test_list):
            self.tests[i] = <Test*><size_t>address

    def run(self, bint traced, pause):
        """Return totals by draw and outcome, and a trace of occupancy and entries, if `traced`.

        `pause` is called now and then, and may raise to stop the run. An OverflowError has the
        number of a state in a round of moves that never ends.
        """
        self.prepare()
        cdef Py_ssize_t states = self.places, steps = self.cohort.steps
        totals = np.zeros((self.draws, PAYOFFS + 2 * states + 2 * self.test_count))
        trace = np.zeros((steps + 1 if traced else 0, states, 2))
        cdef double[:, ::1] by_draw = totals
        cdef double[:, :, ::1] by_step = trace
        cdef Py_ssize_t draw, age, step, s
        cdef State* state
        cdef double whole, mass, total
        with nogil:
            for draw in range(self.draws):
                for age in range(self.ages):
                    whole = self.begin(draw, age)
                    for step in range(steps + 1):
                        self.reach(step, &by_draw[draw, 0])
                        total = 0
                        for s in range(self.cohort.state_count):
                            state = &self.cohort.states[s]
                            mass = occupancy(state, step) if state.used else 0
                            total += mass
                            if traced:
                                by_step[step, state.place, 0] += mass
                                by_step[step, state.place, 1] += state.entered
                        if not fabs(total - whole) <= self.drift:
                            self.drift = fabs(total - whole)
                        self.advance(step, &by_draw[draw, 0])
                        self.cohort.work += self.cells
                        if self.cohort.work > CELLS_BETWEEN_PAUSES or self.cohort.stuck >= 0:
                            self.cohort.work = 0
                            with gil:
                                if self.cohort.stuck >= 0:
                                    raise OverflowError(self.cohort.states[self.cohort.stuck].place)
                                pause()
                    self.count(&by_draw[draw, PAYOFFS])
        return totals, trace

    def snapshots(self, Py_ssize_t of, Py_ssize_t stride):
        """A state's mass at every `stride`-th step, in bins of as many cells."""
        self.prepare()
        stride = max(stride, 1)
        cdef Py_ssize_t age, step, cell, count = self.cohort.steps // stride + 1
        cdef State* state = &self.cohort.states[self.known(of)]
        cdef State* twin = &self.cohort.states[state.twin]
        cdef double above, here
        cdef double[:, ::1] mass = np.zeros((count, count + 1))
        cdef double* unused = <double*>self.allocate(PAYOFFS, sizeof(double))
        for age in range(self.ages):
            self.begin(0, age)
            for step in range(self.cohort.steps + 1):
                self.reach(step, unused)
                for cell in range(min(state.cells, step + 1) if step % stride == 0 else 0):
                    here = state.mass[cell]
                    if twin != state and cell < twin.cells:
                        here += twin.mass[cell]
                    above = here * (cell % stride) / stride  # the next bin's part
                    mass[step // stride, cell // stride] += here - above
                    mass[step // stride, cell // stride + 1] += above
                self.advance(step, unused)
        return np.asarray(mass)[:, :count]

    cdef double begin(self, Py_ssize_t draw, Py_ssize_t age) noexcept nogil:
        cdef Py_ssize_t i, cell
        cdef Table* table
        cdef State* state
        cdef double whole = 0
        for i in range(self.table_count):
            table = self.tables[i]
            table.row = table.first + draw * table.by_draw + age * table.by_age
        for i in range(self.cohort.state_count):
            state = &self.cohort.states[i]
            for cell in range(state.cells):
                state.mass[cell] = 0
            state.mass[0] = at(&state.start, 0, 0)
            state.entered = state.years = 0
            state.used = not state.exact or state.mass[0] > 0
            whole += state.mass[0]
        for i in range(self.test_count):
            self.tests[i].taken = self.tests[i].false_positives = 0
        return whole

    cdef void count(self, double* counts) noexcept nogil:
        cdef Py_ssize_t i, states = self.places
        for i in range(self.cohort.state_count):
            counts[self.cohort.states[i].place] += self.cohort.states[i].years
            counts[states + self.cohort.states[i].place] += self.cohort.states[i].entered
        for i in range(self.test_count):
            counts[2 * states + i] += self.tests[i].taken
            counts[2 * states + self.test_count + i] += self.tests[i].false_positives

    cdef inline void advance(self, Py_ssize_t step, double* totals) noexcept nogil:
        if self.cohort.ends and step < self.cohort.steps:
            settle(&self.cohort, step, True, totals)
        if not self.cohort.continuous:
            if self.cohort.ledger or self.cohort.weighs_moves:
                cycle(&self.cohort, step, False, totals)
            else:  # a lean copy, for a PSA
                cycle(&self.cohort, step, True, totals)
        elif step < self.cohort.steps:
            flow(&self.cohort, step, totals)

    cdef inline void reach(self, Py_ssize_t step, double* totals) noexcept nogil:
        cdef Py_ssize_t t
        if self.cohort.ends:
            settle(&self.cohort, step, False, totals)
        for t in range(self.test_count):
            if self.tests[t].due[step]:
                offer(&self.cohort, self.tests[t], step, totals)
