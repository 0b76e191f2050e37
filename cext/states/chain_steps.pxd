# One step of a cohort: a whole cycle, a step of the sojourn-density method, or a round of a test.
#
# A state has a cell for each number of steps spent in it, and its last cell keeps those who stay
# longer. A step moves each cell's mass on by one, less what leaves. No matrix is ever formed.
#
# A fixed or capped stay may end a share f of the way through a step. Then f of the cell stay for
# the whole step, and the others for none of it, which keeps the mean stay. Both parts meet the
# hazards of the share f, and whoever outlasts those makes the move that is due.
#
# Those who enter a state in the course of a step are spread over it. Those who enter on a point of
# the grid, as at the start, are not. Where that matters, they are kept in the state's `exact` twin.

from libc.math cimport expm1

cdef enum:
    LIFE_YEARS = 0
    QALYS = 1
    COST = 2
    DISCOUNTED = 3  # added to any of these
    PAYOFFS = 6
    MOST_PASSES = 20_000  # of moves made one after another, with no step between them

cdef enum Timing:
    IN_STEP
    SECOND  # in the same step as the move before
    ON_POINT

# A ledger has, for each step, a page for its first point and one for its course. A page has these
# parts, each with a cost and QALYs for every state and test.
cdef enum:
    HELD  # for time spent, after a point or in a step
    HELD_BEFORE
    ONCE
    PARTS


cdef struct Table:  # values by draw, age, step and cell; a stride of 0 repeats them
    const double* first
    const double* row  # where the current draw and age begin
    Py_ssize_t by_draw, by_age, by_step, last_cell


cdef struct Move:
    Py_ssize_t to
    bint pays, by_stay  # whether its ending, if it has one, is counted from entry
    Table chance, cost, qalys


cdef struct State:
    Py_ssize_t cells, move_count
    Py_ssize_t place, twin  # in the results; and the state that takes those who enter on a point
    bint exact, used
    bint alive, hazards  # if not hazards, its moves' chances are probabilities
    double* mass
    Move* moves
    Table start, cost, utility
    bint split  # whether the time that a cycle's point stands for pays otherwise before it
    Table cost_before, utility_before
    bint ends
    Table lasts, due  # the steps until a stay must end, from -1 to 1, and the move that ends it
    double arrived, landed, later, entered, years


cdef struct Result:  # of a test, in one state. A false positive leads `to` -1.
    Py_ssize_t state, to
    Table positive, entry_cost, entry_qalys


cdef struct Test:
    Py_ssize_t result_count, place
    const unsigned char* due
    Result* results
    Table adherence, cost, work_up_cost, work_up_qalys
    double taken, false_positives


cdef struct Cohort:
    State* states
    Py_ssize_t state_count, steps
    Py_ssize_t work, stuck  # cells visited lately; and a state whose moves never end, or -1
    bint continuous, ends
    double step_length
    const double* years
    const double* years_before  # how much of a cycle's point's years lies before it
    Table discounts[4]
    bint from_start  # whether the time before a point is discounted from the point before
    bint weighs_moves
    double* ledger  # or NULL
    Py_ssize_t lines  # in each part of it


cdef struct Paid:
    double life_years, qalys, cost
    double life_years_before, qalys_before, cost_before  # the part of those that is before a point
    double move_weight
    double* page
    Py_ssize_t lines


cdef inline Paid opened(
    const Cohort* cohort, Py_ssize_t step, bint in_step, bint plain
) noexcept nogil:
    cdef Paid paid = Paid(0, 0, 0, 0, 0, 0, 1, NULL, cohort.lines)
    if plain:
        return paid
    if cohort.weighs_moves:  # as the point at which they are first seen
        paid.move_weight = cohort.years[min(step + in_step, cohort.steps)] / cohort.step_length
    if cohort.ledger:
        paid.page = cohort.ledger + (2 * step + in_step) * PARTS * cohort.lines * 2
    return paid


cdef inline void add_payoffs(
    Paid* paid, int part, Py_ssize_t component, double cost, double qalys
) noexcept nogil:
    paid.cost += cost
    paid.qalys += qalys
    if paid.page:
        paid.page[2 * (part * paid.lines + component)] += cost
        paid.page[2 * (part * paid.lines + component) + 1] += qalys


cdef inline double at(const Table* table, Py_ssize_t step, Py_ssize_t cell) noexcept nogil:
    return table.row[step * table.by_step + min(cell, table.last_cell)]


cdef inline double leaving_per_hazard(double x) noexcept nogil:
    # (1 - exp(-x)) / x. The series is exact to rounding where it is used, and several times faster.
    if x > 0.03:
        return -expm1(-x) / x
    return 1 - x * (1 / 2.0 - x * (1 / 6.0 - x * (1 / 24.0 - x * (
        1 / 120.0 - x * (1 / 720.0 - x * (1 / 5040.0 - x * (1 / 40320.0)))))))


cdef inline void cycle(Cohort* cohort, Py_ssize_t step, bint plain, double* totals) noexcept nogil:
    # Count everyone where they are, then let each make one move at most.
    cdef Py_ssize_t s
    cdef State* state
    cdef Paid staying = opened(cohort, step, False, plain)
    cdef Paid moving = opened(cohort, step, True, plain)
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        # With a constant, the compiler makes a lean copy for the usual state. A PSA lives here.
        if not state.split:
            turn(cohort, state, step, False, &staying, &moving)
        elif state.used:
            turn(cohort, state, step, True, &staying, &moving)
    pay_on_point(cohort, &staying, step, totals)
    if step < cohort.steps:
        pay(&moving, &cohort.discounts[2], step, totals)
        admit(cohort)


cdef inline void turn(
    Cohort* cohort, State* state, Py_ssize_t step, bint split, Paid* staying, Paid* moving
) noexcept nogil:
    cdef Py_ssize_t cell
    cdef double mass, part = 1, years = cohort.years[step]
    if split:
        years -= cohort.years_before[step]
    for cell in range(min(state.cells - 1, step), -1, -1):
        mass = state.mass[cell]
        if split:
            spend_before(cohort, state, step, cell, mass, staying)
            part = lasting(state, step, cell, 1)
        spend(state, step, cell, mass * years, staying)
        if step < cohort.steps:
            state.mass[cell] = 0
            mass -= leave(cohort, state, step, cell, mass, part, IN_STEP, moving)
            state.mass[min(cell + 1, state.cells - 1)] += mass


cdef inline void flow(Cohort* cohort, Py_ssize_t step, double* totals) noexcept nogil:
    # Those who move in a step do so all through it. Entering half of them at its start, to
    # face the new state's hazards, and half at its end makes the method second order.
    cdef Py_ssize_t s, cell
    cdef State* state
    cdef double mass, left, part, years = cohort.years[step], whole = part_of(cohort, step)
    cdef Paid paid = opened(cohort, step, True, False)
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        if not state.used:
            continue
        for cell in range(min(state.cells - 1, step), -1, -1):
            mass, state.mass[cell] = state.mass[cell], 0
            part = lasting(state, step, cell, whole)
            left = leave(cohort, state, step, cell, mass, part, IN_STEP, &paid)
            spend(state, step, cell, (mass - left / 2) * years, &paid)
            state.mass[min(cell + 1, state.cells - 1)] += mass - left
    while halve_arrivals(cohort) > 1e-18:  # again only for second moves into stays that end
        pass_on(cohort, step, True, totals)
        for s in range(cohort.state_count):
            state = &cohort.states[s]
            mass, state.landed = state.landed, 0
            part = lasting(state, step, 0, whole)
            left = leave(cohort, state, step, 0, mass, part, SECOND, &paid)
            spend(state, step, 0, (mass - left / 2) * years, &paid)
            state.mass[min(1, state.cells - 1)] += mass - left
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        state.arrived += state.later
        state.later = 0
    pay(&paid, &cohort.discounts[2], step, totals)
    admit(cohort)


cdef inline double halve_arrivals(Cohort* cohort) noexcept nogil:
    cdef Py_ssize_t s
    cdef double total = 0
    for s in range(cohort.state_count):
        cohort.states[s].arrived /= 2
        cohort.states[s].later += cohort.states[s].arrived
        total += cohort.states[s].arrived
    return total


cdef inline double part_of(const Cohort* cohort, Py_ssize_t step) noexcept nogil:
    # The horizon may cut the last step short.
    if cohort.continuous and step < cohort.steps:
        return cohort.years[step] / cohort.step_length
    return 1


cdef inline double lasting(
    const State* state, Py_ssize_t step, Py_ssize_t cell, double part
) noexcept nogil:
    return min(part, at(&state.lasts, step, cell)) if state.ends else part


cdef inline double leave(
    Cohort* cohort, State* state, Py_ssize_t step, Py_ssize_t cell, double mass, double part,
    Timing timing, Paid* paid,
) noexcept nogil:
    # Send a cell's leavers on their way, over `part` of a step, and return their mass.
    cdef Py_ssize_t m
    cdef double moved, hazard = 0, left = 0
    if mass < 1e-100 or part <= 0:  # left where it is, since arithmetic on far less is very slow
        return 0
    if state.hazards:
        for m in range(state.move_count):
            hazard += at(&state.moves[m].chance, step, cell)
        mass *= part * leaving_per_hazard(part * hazard)
    for m in range(state.move_count):
        moved = mass * at(&state.moves[m].chance, step, cell)
        left += moved
        send(cohort, &state.moves[m], step, cell, moved, timing, paid)
    return left


cdef inline void send(
    Cohort* cohort, const Move* move, Py_ssize_t step, Py_ssize_t cell, double moved,
    Timing timing, Paid* paid,
) noexcept nogil:
    cdef State* to = &cohort.states[move.to]
    if timing == ON_POINT:
        cohort.states[to.twin].arrived += moved
    elif timing == SECOND and not to.ends:
        spend(to, step, 0, moved * cohort.years[step] / 2, paid)
        to.later += moved
    else:
        to.arrived += moved
    if move.pays:
        moved *= paid.move_weight
        add_payoffs(
            paid, ONCE, to.place,
            moved * at(&move.cost, step, cell), moved * at(&move.qalys, step, cell),
        )


cdef inline void admit(Cohort* cohort) noexcept nogil:
    cdef Py_ssize_t s
    for s in range(cohort.state_count):
        cohort.states[s].mass[0] += cohort.states[s].arrived
        cohort.states[s].entered += cohort.states[s].arrived
        cohort.states[s].arrived = 0


cdef inline void settle(Cohort* cohort, Py_ssize_t step, bint late, double* totals) noexcept nogil:
    # End the stays that are over by this point; or if `late`, those that are to end early at it.
    cdef Py_ssize_t s, cell
    cdef State* state
    cdef double mass, share, gone
    cdef Paid paid = opened(cohort, step, False, False)
    for s in range(cohort.state_count):
        state = &cohort.states[s]
        for cell in range(min(state.cells, step + 1) if state.ends and state.used else 0):
            if state.mass[cell] and at(&state.lasts, step, cell) < 1:
                share = gone = over(cohort, state, step, cell)
                if late:
                    share = 1 if gone == 1 else 1 - kept(cohort, state, step, cell) / (1 - gone)
                mass = state.mass[cell] * max(share, 0)
                state.mass[cell] -= mass
                end_stay(cohort, state, step, cell, mass, &paid)
    pay_on_point(cohort, &paid, step, totals)
    pass_on(cohort, step, late, totals)
    land(cohort)


cdef inline void pass_on(Cohort* cohort, Py_ssize_t step, bint late, double* totals) noexcept nogil:
    # Let the arrivals land, but for those whose new stay ends at once.
    cdef Py_ssize_t s, passes = 0, busy = 0
    cdef State* state
    cdef double mass, share
    cdef Paid paid = opened(cohort, step, False, False)
    while busy >= 0 and cohort.stuck < 0:
        busy = -1
        for s in range(cohort.state_count):
            state = &cohort.states[s]
            mass, state.arrived, share = state.arrived, 0, 0
            if state.ends and mass > 1e-18:
                share = 1 - kept(cohort, state, step, 0) if late else over(cohort, state, step, 0)
                end_stay(cohort, state, step, 0, mass * share, &paid)
                busy = s if share else busy
            state.entered += mass
            state.landed += mass * (1 - share)
            state.used |= mass > 0
        passes += 1
        if passes > MOST_PASSES:
            cohort.stuck = busy
    cohort.work += passes * cohort.state_count
    pay_on_point(cohort, &paid, step, totals)


cdef inline void land(Cohort* cohort) noexcept nogil:
    cdef Py_ssize_t s
    for s in range(cohort.state_count):
        cohort.states[s].mass[0] += cohort.states[s].landed
        cohort.states[s].landed = 0


cdef inline double kept(
    const Cohort* cohort, const State* state, Py_ssize_t step, Py_ssize_t cell
) noexcept nogil:
    # The share of a cell that stays for the coming step.
    return min(max(at(&state.lasts, step, cell) / part_of(cohort, step), 0), 1)


cdef inline double over(
    const Cohort* cohort, const State* state, Py_ssize_t step, Py_ssize_t cell
) noexcept nogil:
    # The share of a cell whose stay is over by this point.
    cdef double lasts = at(&state.lasts, step, cell)
    if step == cohort.steps:
        lasts += 1 - part_of(cohort, step - 1)
    if on_point(state, step, cell):
        return lasts < -1e-9 or (lasts < 1e-9 and step < cohort.steps)  # none at the horizon
    # A cycle's entrants are all past their cell's time in state; a step's lie on both sides of it.
    return (1 - min(max(lasts, 0), 1)) * (0.5 if cohort.continuous and cell else 1)


cdef inline bint on_point(const State* state, Py_ssize_t step, Py_ssize_t cell) noexcept nogil:
    # Whether the stays of a cell all end at one time.
    if state.exact:
        return True
    if at(&state.lasts, step, cell) <= -1:  # they came too late, or the move was barred until now
        return cell > 0
    return not state.moves[<Py_ssize_t>at(&state.due, step, cell)].by_stay


cdef inline void end_stay(
    Cohort* cohort, State* state, Py_ssize_t step, Py_ssize_t cell, double mass, Paid* paid
) noexcept nogil:
    cdef Timing timing = ON_POINT if on_point(state, step, cell) else IN_STEP
    cdef const Move* due = &state.moves[<Py_ssize_t>at(&state.due, step, cell)]
    if timing == ON_POINT and not cohort.continuous:
        spend_before(cohort, state, step, cell, mass, paid)
    cdef double part = lasting(state, step, cell, part_of(cohort, step))
    step = min(step, cohort.steps - cohort.continuous)  # the last row of the tables
    mass -= leave(cohort, state, step, cell, mass, part, timing, paid)
    send(cohort, due, step, cell, max(mass, 0), timing, paid)


cdef inline void offer(Cohort* cohort, Test* test, Py_ssize_t step, double* totals) noexcept nogil:
    cdef Py_ssize_t r, cell
    cdef Result* result
    cdef State* state
    cdef State* to
    cdef double tested, positives, found, adherence = at(&test.adherence, 0, 0)
    cdef Paid paid = opened(cohort, step, False, False)
    for r in range(test.result_count):
        result = &test.results[r]
        state = &cohort.states[result.state]
        tested = adherence * occupancy(state, step)
        positives = tested * at(&result.positive, 0, 0)
        test.taken += tested
        add_payoffs(
            &paid, ONCE, test.place,
            tested * at(&test.cost, 0, 0) + positives * at(&test.work_up_cost, 0, 0),
            positives * at(&test.work_up_qalys, 0, 0),
        )
        if result.to < 0:
            test.false_positives += positives
            continue
        to = &cohort.states[result.to]
        add_payoffs(
            &paid, ONCE, to.place,
            positives * at(&result.entry_cost, 0, 0), positives * at(&result.entry_qalys, 0, 0),
        )
        for cell in range(min(state.cells, step + 1)):
            found = state.mass[cell] * adherence * at(&result.positive, 0, 0)
            state.mass[cell] -= found
            # A cycle's point counts them with the last cycle's entrants, if it can.
            if cohort.continuous or step == 0 or to.ends or (state.exact and cell == 0):
                spend_before(cohort, state, step, cell, found, &paid)
                cohort.states[to.twin].arrived += found
            else:
                to.arrived += found
    pay_on_point(cohort, &paid, step, totals)
    pass_on(cohort, step, False, totals)
    land(cohort)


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
    add_payoffs(
        paid, HELD, state.place,
        years * at(&state.cost, step, cell), years * at(&state.utility, step, cell),
    )


cdef inline void spend_before(
    const Cohort* cohort, State* state, Py_ssize_t step, Py_ssize_t cell, double mass, Paid* paid
) noexcept nogil:
    cdef double years = 0 if state.exact and cell == 0 else mass * cohort.years_before[step]
    state.years += years
    paid.life_years += years if state.alive else 0
    cdef double cost = at(&state.cost_before if state.split else &state.cost, step, cell)
    cdef double utility = at(&state.utility_before if state.split else &state.utility, step, cell)
    add_payoffs(paid, HELD_BEFORE, state.place, years * cost, years * utility)
    if cohort.from_start:
        paid.life_years_before += years if state.alive else 0
        paid.qalys_before += years * utility
        paid.cost_before += years * cost


cdef inline void pay_on_point(
    const Cohort* cohort, const Paid* paid, Py_ssize_t step, double* totals
) noexcept nogil:
    cdef double cost, health
    pay(paid, &cohort.discounts[0], step, totals)
    if cohort.from_start and step:
        cost = at(&cohort.discounts[0], step - 1, 0) - at(&cohort.discounts[0], step, 0)
        health = at(&cohort.discounts[1], step - 1, 0) - at(&cohort.discounts[1], step, 0)
        totals[DISCOUNTED + LIFE_YEARS] += paid.life_years_before * health
        totals[DISCOUNTED + QALYS] += paid.qalys_before * health
        totals[DISCOUNTED + COST] += paid.cost_before * cost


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
