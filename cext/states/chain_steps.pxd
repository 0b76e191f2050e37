# One step of a cohort: a whole cycle, a step of the sojourn-density method, or a round of a test.
#
# A state has a cell for each number of steps spent in it, and its last cell keeps those who stay
# longer. A step moves each cell's mass on by one, less what leaves. No matrix is ever formed.

from libc.math cimport expm1

cdef enum:
    LIFE_YEARS = 0
    QALYS = 1
    COST = 2
    DISCOUNTED = 3  # added to any of these
    PAYOFFS = 6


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


cdef struct Cohort:
    State* states
    Py_ssize_t state_count, steps
    double step_length
    const double* years
    Table discounts[4]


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


cdef inline void cycle(Cohort* cohort, Py_ssize_t step, double* totals) noexcept nogil:
    # Count everyone where they are, then let each make one move at most.
    cdef Py_ssize_t s, cell
    cdef State* state
    cdef double mass
    cdef Paid staying = Paid(0, 0, 0), moving = Paid(0, 0, 0)
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        for cell in range(min(state.cells - 1, step), -1, -1):
            mass = state.mass[cell]
            spend(state, step, cell, mass * cohort.years[step], &staying)
            if step < cohort.steps:
                state.mass[cell] = 0
                mass -= leave(cohort, state, step, cell, mass, 1, False, &moving)
                state.mass[min(cell + 1, state.cells - 1)] += mass
    pay(&staying, &cohort.discounts[0], step, totals)
    if step < cohort.steps:
        pay(&moving, &cohort.discounts[2], step, totals)
        admit(cohort)


cdef inline void flow(Cohort* cohort, Py_ssize_t step, double* totals) noexcept nogil:
    # Those who move in a step do so all through it. Entering half of them at its start, to
    # face the new state's hazards, and half at its end makes the method second order.
    cdef Py_ssize_t s, cell
    cdef State* state
    cdef double mass, left, years = cohort.years[step], part = years / cohort.step_length
    cdef Paid paid = Paid(0, 0, 0)
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        for cell in range(min(state.cells - 1, step), -1, -1):
            mass, state.mass[cell] = state.mass[cell], 0
            left = leave(cohort, state, step, cell, mass, part, False, &paid)
            spend(state, step, cell, (mass - left / 2) * years, &paid)
            state.mass[min(cell + 1, state.cells - 1)] += mass - left
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        mass = state.arrived = state.arrived / 2
        left = leave(cohort, state, step, 0, mass, part, True, &paid)
        spend(state, step, 0, (mass - left / 2) * years, &paid)
        state.mass[min(1, state.cells - 1)] += mass - left
        state.entered += mass
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        spend(state, step, 0, state.second_moves * years / 2, &paid)
        state.arrived += state.second_moves
        state.second_moves = 0
    pay(&paid, &cohort.discounts[2], step, totals)
    admit(cohort)


cdef inline double leave(
    Cohort* cohort, State* state, Py_ssize_t step, Py_ssize_t cell, double mass, double part,
    bint second, Paid* paid,
) noexcept nogil:
    # Send a cell's leavers on their way, over `part` of a step, and return their mass.
    cdef Py_ssize_t m
    cdef Move* move
    cdef double moved, hazard = 0, left = 0
    if mass < 1e-100:  # left where it is, since arithmetic on far less is very slow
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
            cohort.states[move.to].second_moves += moved
        else:
            cohort.states[move.to].arrived += moved
        if move.pays:
            paid.cost += moved * at(&move.cost, step, cell)
            paid.qalys += moved * at(&move.qalys, step, cell)
    return left


cdef inline void admit(Cohort* cohort) noexcept nogil:
    cdef Py_ssize_t s
    for s in range(cohort.state_count):
        cohort.states[s].mass[0] += cohort.states[s].arrived
        cohort.states[s].entered += cohort.states[s].arrived
        cohort.states[s].arrived = 0


cdef inline void offer(Cohort* cohort, Test* test, Py_ssize_t step, double* totals) noexcept nogil:
    cdef Py_ssize_t r, cell
    cdef Result* result
    cdef State* state
    cdef double tested, positives, adherence = at(&test.adherence, 0, 0)
    cdef Paid paid = Paid(0, 0, 0)
    for r in range(test.result_count):
        result = &test.results[r]
        state = &cohort.states[result.state]
        tested = adherence * occupancy(state, step)
        positives = tested * at(&result.positive, 0, 0)
        test.taken += tested
        paid.cost += tested * at(&test.cost, 0, 0) + positives * at(&result.cost, 0, 0)
        paid.qalys += positives * at(&result.qalys, 0, 0)
        if result.to < 0:
            test.false_positives += positives
            continue
        cohort.states[result.to].arrived += positives
        for cell in range(min(state.cells, step + 1)):
            state.mass[cell] *= 1 - adherence * at(&result.positive, 0, 0)
    pay(&paid, &cohort.discounts[0], step, totals)
    admit(cohort)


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
