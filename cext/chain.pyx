"""Carry a cohort through its states, in whole cycles or by the sojourn-density method.

A state has a cell for each number of steps spent in it, and its last cell keeps those who stay
longer. A step moves each cell's mass on by one, less what leaves. No matrix is ever formed.
"""

cimport cython
from libc.math cimport expm1, fabs

import numpy as np

cdef enum:
    LIFE_YEARS = 0
    QALYS = 1
    COST = 2
    DISCOUNTED = 3  # added to any of these
    PAYOFFS = 6

cdef double NEGLIGIBLE = 1e-100  # left where it is, since arithmetic on far less is very slow


cdef struct Table:  # values by draw, age, step and cell; a stride of 0 repeats them
    const double* first
    const double* row  # where the current draw and age begin
    Py_ssize_t by_draw, by_age, by_step, last_cell


cdef struct Move:
    Py_ssize_t to
    bint pays
    Table chance, cost, qalys


cdef struct State:
    Py_ssize_t cells, move_count
    bint alive, hazards  # if not hazards, its moves' chances are probabilities
    double* mass
    Move* moves
    Table start, cost, utility
    double arrived, second_moves, entered, years


cdef struct Result:  # of a test, in one state. A false positive leads `to` -1.
    Py_ssize_t state, to
    Table positive, cost, qalys


cdef struct Test:
    Py_ssize_t result_count
    const unsigned char* due
    Result* results
    Table adherence, cost
    double taken, false_positives


cdef struct Paid:
    double life_years, qalys, cost


cdef inline double at(const Table* table, Py_ssize_t step, Py_ssize_t cell) noexcept nogil:
    return table.row[step * table.by_step + min(cell, table.last_cell)]


cdef inline double leaving_per_hazard(double x) noexcept nogil:
    # (1 - exp(-x)) / x. The series is exact to rounding where it is used, and several times faster.
    if x > 0.03:
        return -expm1(-x) / x
    return 1 - x * (1 / 2.0 - x * (1 / 6.0 - x * (1 / 24.0 - x * (
        1 / 120.0 - x * (1 / 720.0 - x * (1 / 5040.0 - x * (1 / 40320.0)))))))


@cython.final
cdef class Chain:
    """One group under one strategy. Tables are indexed by age, step, cell and draw.

    `years` is the time that each step counts for, or in whole cycles, each point between steps.
    `discounts` are for cost and health at those points, then for cost and health in each step.
    """

    cdef readonly double drift  # the most that the total mass has strayed, at any step
    cdef Py_ssize_t state_count, states_added, test_count, ages, draws, steps, table_count
    cdef bint continuous
    cdef double step_length
    cdef const double[::1] years
    cdef State* states
    cdef Test** tests
    cdef Table** tables
    cdef Table discounts[4]
    cdef list kept, test_list, table_list

    def __init__(self, states, ages, draws, step_length, years, continuous, discounts):
        self.state_count, self.ages, self.draws = states, ages, draws
        self.step_length, self.years, self.continuous = step_length, years, continuous
        self.steps = len(years) - (not continuous)
        self.kept, self.test_list, self.table_list = [], [], []
        self.states = <State*>self.allocate(states, sizeof(State))
        for i in range(4):
            self.bind(&self.discounts[i], discounts[i], self.steps + (i < 2))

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
        if not 0 <= state < self.state_count:
            raise IndexError(f"there is no state {state}")
        return state

    def add_state(self, cells, alive, hazards, start, cost, utility, moves):
        """Each move is (destination, chance, cost, QALYs)."""
        cdef State* state = &self.states[self.known(self.states_added)]
        cdef Move* move
        state.cells, state.alive, state.hazards = max(cells, 1), alive, hazards
        state.mass = <double*>self.allocate(state.cells, sizeof(double))
        self.bind(&state.start, start, 1)
        self.bind(&state.cost, cost, len(self.years))
        self.bind(&state.utility, utility, len(self.years))
        state.move_count = len(moves)
        state.moves = <Move*>self.allocate(len(moves), sizeof(Move))
        for i, (to, chance, move_cost, qalys) in enumerate(moves):
            move = &state.moves[i]
            move.to, move.pays = self.known(to), move_cost.any() or qalys.any()
            self.bind(&move.chance, chance, self.steps)
            self.bind(&move.cost, move_cost, self.steps)
            self.bind(&move.qalys, qalys, self.steps)
        self.states_added += 1

    def add_test(self, const unsigned char[::1] due, adherence, cost, results):
        """Each result is (state, destination or -1, chance of a positive, its cost, its QALYs)."""
        cdef Test* test = <Test*>self.allocate(1, sizeof(Test))
        cdef Result* result
        if len(due) != self.steps + 1:
            raise IndexError("a test needs a flag for each point of the grid")
        self.kept.append(due)
        test.due, test.result_count = &due[0], len(results)
        self.bind(&test.adherence, adherence, 1)
        self.bind(&test.cost, cost, 1)
        test.results = <Result*>self.allocate(len(results), sizeof(Result))
        for i, (state, to, positive, work_up, qalys) in enumerate(results):
            result = &test.results[i]
            result.state, result.to = self.known(state), -1 if to < 0 else self.known(to)
            self.bind(&result.positive, positive, 1)
            self.bind(&result.cost, work_up, 1)
            self.bind(&result.qalys, qalys, 1)
        self.test_list.append(<size_t>test)

    cdef prepare(self):
        if self.states_added < self.state_count:
            raise IndexError("the chain lacks some of its states")
        self.table_count, self.test_count = len(self.table_list), len(self.test_list)
        self.tables = <Table**>self.allocate(self.table_count, sizeof(Table*))
        for i, address in enumerate(self.table_list):
            self.tables[i] = <Table*><size_t>address
        self.tests = <Test**>self.allocate(self.test_count, sizeof(Test*))
        for i, address in enumerate(self.test_list):
            self.tests[i] = <Test*><size_t>address

    def run(self, bint traced):
        """Return totals by draw and outcome, and a trace of occupancy and entries, if `traced`."""
        self.prepare()
        totals = np.zeros((self.draws, PAYOFFS + 2 * self.state_count + 2 * self.test_count))
        trace = np.zeros((self.steps + 1 if traced else 0, self.state_count, 2))
        cdef double[:, ::1] by_draw = totals
        cdef double[:, :, ::1] by_step = trace
        cdef Py_ssize_t draw, age, step, s
        cdef double whole, mass, total
        with nogil:
            for draw in range(self.draws):
                for age in range(self.ages):
                    whole = self.begin(draw, age)
                    for step in range(self.steps + 1):
                        self.offer_tests(step, &by_draw[draw, 0])
                        total = 0
                        for s in range(self.state_count):
                            mass = occupancy(&self.states[s], step)
                            total += mass
                            if traced:
                                by_step[step, s, 0] += mass
                                by_step[step, s, 1] += self.states[s].entered
                        if not fabs(total - whole) <= self.drift:
                            self.drift = fabs(total - whole)
                        self.advance(step, &by_draw[draw, 0])
                    self.count(&by_draw[draw, PAYOFFS])
        return totals, trace

    def snapshots(self, Py_ssize_t of, Py_ssize_t stride):
        """A state's mass at every `stride`-th step, in bins of as many cells."""
        self.prepare()
        stride = max(stride, 1)
        cdef Py_ssize_t age, step, cell, count = self.steps // stride + 1
        cdef State* state = &self.states[self.known(of)]
        cdef double[:, ::1] mass = np.zeros((count, count + 1))
        cdef double* unused = <double*>self.allocate(PAYOFFS, sizeof(double))
        cdef double above
        for age in range(self.ages):
            self.begin(0, age)
            for step in range(self.steps + 1):
                self.offer_tests(step, unused)
                for cell in range(min(state.cells, step + 1) if step % stride == 0 else 0):
                    above = state.mass[cell] * (cell % stride) / stride  # the next bin's part
                    mass[step // stride, cell // stride] += state.mass[cell] - above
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
        for i in range(self.state_count):
            state = &self.states[i]
            for cell in range(state.cells):
                state.mass[cell] = 0
            state.mass[0] = at(&state.start, 0, 0)
            state.entered = state.years = 0
            whole += state.mass[0]
        for i in range(self.test_count):
            self.tests[i].taken = self.tests[i].false_positives = 0
        return whole

    cdef void count(self, double* counts) noexcept nogil:
        cdef Py_ssize_t i, states = self.state_count
        for i in range(states):
            counts[i] += self.states[i].years
            counts[states + i] += self.states[i].entered
        for i in range(self.test_count):
            counts[2 * states + i] += self.tests[i].taken
            counts[2 * states + self.test_count + i] += self.tests[i].false_positives

    cdef inline void advance(self, Py_ssize_t step, double* totals) noexcept nogil:
        if not self.continuous:
            self.cycle(step, totals)
        elif step < self.steps:
            self.flow(step, totals)

    cdef inline void cycle(self, Py_ssize_t step, double* totals) noexcept nogil:
        # Count everyone where they are, then let each make one move at most.
        cdef Py_ssize_t s, cell
        cdef State* state
        cdef double mass
        cdef Paid staying = Paid(0, 0, 0), moving = Paid(0, 0, 0)
        for s in range(self.state_count):
            state = &self.states[s]
            for cell in range(min(state.cells - 1, step), -1, -1):
                mass = state.mass[cell]
                spend(state, step, cell, mass * self.years[step], &staying)
                if step < self.steps:
                    state.mass[cell] = 0
                    mass -= self.leave(state, step, cell, mass, 1, False, &moving)
                    state.mass[min(cell + 1, state.cells - 1)] += mass
        pay(&staying, &self.discounts[0], step, totals)
        if step < self.steps:
            pay(&moving, &self.discounts[2], step, totals)
            self.admit()

    cdef inline void flow(self, Py_ssize_t step, double* totals) noexcept nogil:
        # Those who move in a step do so all through it. Entering half of them at its start, to
        # face the new state's hazards, and half at its end makes the method second order.
        cdef Py_ssize_t s, cell
        cdef State* state
        cdef double mass, left, years = self.years[step], part = years / self.step_length
        cdef Paid paid = Paid(0, 0, 0)
        for s in range(self.state_count):
            state = &self.states[s]
            for cell in range(min(state.cells - 1, step), -1, -1):
                mass, state.mass[cell] = state.mass[cell], 0
                left = self.leave(state, step, cell, mass, part, False, &paid)
                spend(state, step, cell, (mass - left / 2) * years, &paid)
                state.mass[min(cell + 1, state.cells - 1)] += mass - left
        for s in range(self.state_count):
            state = &self.states[s]
            mass = state.arrived = state.arrived / 2
            left = self.leave(state, step, 0, mass, part, True, &paid)
            spend(state, step, 0, (mass - left / 2) * years, &paid)
            state.mass[min(1, state.cells - 1)] += mass - left
            state.entered += mass
        for s in range(self.state_count):
            state = &self.states[s]
            spend(state, step, 0, state.second_moves * years / 2, &paid)
            state.arrived += state.second_moves
            state.second_moves = 0
        pay(&paid, &self.discounts[2], step, totals)
        self.admit()

    cdef inline double leave(
        self, State* state, Py_ssize_t step, Py_ssize_t cell, double mass, double part,
        bint second, Paid* paid,
    ) noexcept nogil:
        # Send a cell's leavers on their way, over `part` of a step, and return their mass.
        cdef Py_ssize_t m
        cdef Move* move
        cdef double moved, hazard = 0, left = 0
        if mass < NEGLIGIBLE:
            return 0
        if state.hazards:
            for m in range(state.move_count):
                hazard += at(&state.moves[m].chance, step, cell)
            mass *= part * leaving_per_hazard(part * hazard)
        for m in range(state.move_count):
            move = &state.moves[m]
            moved = mass * at(&move.chance, step, cell)
            left += moved
            if second:
                self.states[move.to].second_moves += moved
            else:
                self.states[move.to].arrived += moved
            if move.pays:
                paid.cost += moved * at(&move.cost, step, cell)
                paid.qalys += moved * at(&move.qalys, step, cell)
        return left

    cdef inline void admit(self) noexcept nogil:
        cdef Py_ssize_t s
        for s in range(self.state_count):
            self.states[s].mass[0] += self.states[s].arrived
            self.states[s].entered += self.states[s].arrived
            self.states[s].arrived = 0

    cdef inline void offer_tests(self, Py_ssize_t step, double* totals) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(self.test_count):
            if self.tests[t].due[step]:
                self.offer(self.tests[t], step, totals)

    cdef void offer(self, Test* test, Py_ssize_t step, double* totals) noexcept nogil:
        cdef Py_ssize_t r, cell
        cdef Result* result
        cdef State* state
        cdef double tested, positives, adherence = at(&test.adherence, 0, 0)
        cdef Paid paid = Paid(0, 0, 0)
        for r in range(test.result_count):
            result = &test.results[r]
            state = &self.states[result.state]
            tested = adherence * occupancy(state, step)
            positives = tested * at(&result.positive, 0, 0)
            test.taken += tested
            paid.cost += tested * at(&test.cost, 0, 0) + positives * at(&result.cost, 0, 0)
            paid.qalys += positives * at(&result.qalys, 0, 0)
            if result.to < 0:
                test.false_positives += positives
                continue
            self.states[result.to].arrived += positives
            for cell in range(min(state.cells, step + 1)):
                state.mass[cell] *= 1 - adherence * at(&result.positive, 0, 0)
        pay(&paid, &self.discounts[0], step, totals)
        self.admit()


cdef inline double occupancy(const State* state, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t cell
    cdef double mass = state.mass[0]
    for cell in range(1, min(state.cells, step + 1)):
        mass += state.mass[cell]
    return mass


cdef inline void spend(
    State* state, Py_ssize_t step, Py_ssize_t cell, double years, Paid* paid
) noexcept nogil:
    state.years += years
    paid.life_years += years if state.alive else 0
    paid.qalys += years * at(&state.utility, step, cell)
    paid.cost += years * at(&state.cost, step, cell)


cdef inline void pay(
    const Paid* paid, const Table* discounts, Py_ssize_t step, double* totals
) noexcept nogil:
    cdef double cost = at(&discounts[0], step, 0), health = at(&discounts[1], step, 0)
    totals[LIFE_YEARS] += paid.life_years
    totals[DISCOUNTED + LIFE_YEARS] += paid.life_years * health
    totals[QALYS] += paid.qalys
    totals[DISCOUNTED + QALYS] += paid.qalys * health
    totals[COST] += paid.cost
    totals[DISCOUNTED + COST] += paid.cost * cost
