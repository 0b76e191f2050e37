"""Lives as states: moves, reviews, tests and operations, in continuous time.

On entering a state, each of its moves draws how much hazard it will take. The first to use that up
is made. A review changes only how fast the rest is used, so a patient keeps their luck.

Only the list needs the event loop. Off it, a life runs ahead as far as its next listing.
"""

cimport cython
from libc.math cimport INFINITY, NAN, ceil, exp, isinf, isnan, log, log1p, sqrt
from libc.stdlib cimport free

from .buffers cimport doubles, passed, resized
from .charts cimport (
    AGE, ENTRY_AGE, FIRST_AGE, GRAFTS, SCORE, STATE, TIME, URGENT, look_at, set_clocks,
)
from .formulas cimport NONE
from .hazards cimport hazard_at, time_at
from .registers cimport DEATH, NOTHING_COUNTED, PEOPLE, REMOVAL, STILL_WAITING, TRANSPLANT
from .severity cimport HIGHEST, LOWEST
from .streams cimport uniform

cdef enum:
    HAPPENINGS = 100_000

MAX_HAPPENINGS = HAPPENINGS  # moves, reviews and tests, in one life
cdef double SAME_TIME = 1e-9


@cython.final
cdef class Courses:
    def __cinit__(self, plan, Register register not None):
        cdef int i
        self.register, self.charts = register, register.charts
        self.times, self.edges = EventTimes(plan.distributions), doubles(plan.edges)
        self.cells = doubles(plan.cells)
        self.horizon, self.reviews_end = plan.horizon, plan.reviews_end
        self.complain = plan.complain
        self.start_purpose, self.score_purpose, self.review_purpose, self.surgery_purpose = (
            plan.purposes
        )
        self.courses = <Course*>resized(NULL, len(plan.courses), sizeof(Course))
        for i, course in enumerate(plan.courses):
            self.courses[i] = course
        self.starts = <Start*>resized(NULL, len(plan.starts), sizeof(Start))
        for i, start in enumerate(plan.starts):
            self.starts[i] = start
        self.states = <State*>resized(NULL, len(plan.states), sizeof(State))
        for i, state in enumerate(plan.states):
            self.states[i] = state
        self.moves = <Move*>resized(NULL, len(plan.moves), sizeof(Move))
        for i, move in enumerate(plan.moves):
            self.moves[i] = move
        self.checks = <Check*>resized(NULL, len(plan.checks), sizeof(Check))
        for i, check in enumerate(plan.checks):
            self.checks[i] = check

    def __dealloc__(self):
        free(self.courses)
        free(self.starts)
        free(self.states)
        free(self.moves)
        free(self.checks)
        free(self.edges)
        free(self.cells)

    # Each of these leaves the chart closed, or `due` for the event loop.

    cdef int begin(self, Chart* chart) except -1 nogil:
        cdef double now = chart.referred
        chart.awaited = chart.counted or (
            self.register.of_everyone and now < self.register.counted_until
        )
        self.awaited += chart.awaited
        chart.review_due, chart.last_tested = INFINITY, -INFINITY
        chart.ends = min(self.horizon, now + self.courses[chart.group].horizon)
        new_leg(self, chart)
        look_at(self.charts, chart, &chart.graft, now)
        cdef double u = uniform(chart.key ^ self.start_purpose, 0)
        cdef int path = <int>choose(self, self.courses[chart.group].start, u)
        cdef const Start* start = &self.starts[path]
        self.register.moment(chart, PEOPLE, now, start.cost, start.qalys, start.life_years)
        enter(self, chart, start.state, now, 0, 0, False)
        self.register.arrival(chart)
        return run_ahead(self, chart, now)

    cdef int go_on(self, Chart* chart) except -1 nogil:
        cdef double now = chart.due
        if concerns_list(self, chart):
            new_leg(self, chart)
        happen(self, chart)
        return run_ahead(self, chart, now)

    cdef int operate(self, Chart* chart, const Organ* organ, double now) except -1 nogil:
        cdef const State* state = &self.states[chart.state]
        new_leg(self, chart)
        pay_up_to(self, chart, now)
        look_at(self.charts, chart, organ, now)
        cdef double cost = value(self, state.surgery_cost, 0)
        cdef double u = uniform(chart.key ^ self.surgery_purpose, <int>chart.facts[<int>GRAFTS])
        cdef int to = <int>choose(self, state.after_surgery, u)
        self.register.end_spell(chart, now, TRANSPLANT, self.states[to].label, organ)
        self.charts.graft(chart, organ)
        chart.facts[<int>GRAFTS] += 1
        enter(self, chart, to, now, cost, 0, True)
        return run_ahead(self, chart, now)

    cdef int move(self, Chart* chart, int to, double now) except -1 nogil:
        # At Python's bidding, as are the next two.
        self.interrupt(chart, now)
        chart.withdrawn = False
        enter(self, chart, to, now, 0, 0, True)
        return run_ahead(self, chart, now)

    cdef int interrupt(self, Chart* chart, double now) except -1 nogil:
        # Before a fact is changed.
        new_leg(self, chart)
        return pay_up_to(self, chart, now)

    cdef int redraw(self, Chart* chart, Key occasion, double now) except -1 nogil:
        # After it. The hazard that a move has yet to take is memoryless, so it may be drawn anew.
        cdef const State* state = &self.states[chart.state]
        cdef int m
        for m in range(state.moves):
            chart.hazards[m] = -log(
                uniform(chart.key ^ self.moves[state.first_move + m].purpose, occasion)
            )
        find_move(self, chart, now)
        return run_ahead(self, chart, now)

    cdef int finish(self, Chart* chart, double now) except -1 nogil:
        # Close a life at the horizon, at death, or when nobody needs to know any more of it.
        now = min(now, chart.ends)
        if chart.awaited:
            if isinf(now):
                stop(self, "endless", chart)
            pay_up_to(self, chart, now)
        if chart.spell.lasts and now == chart.ends < self.horizon:
            self.register.end_spell(chart, now, REMOVAL, NAN, NULL)
        elif chart.spell.lasts:
            self.register.end_spell(chart, now, STILL_WAITING, NAN, NULL)
        self.awaited -= chart.awaited
        self.charts.close(chart)
        return 0


cdef int run_ahead(Courses self, Chart* chart, double now) except -1 nogil:
    cdef const State* state
    cdef double last
    cdef bint stays
    while self.charts.of[chart.patient] != NULL:
        state = &self.states[chart.state]
        last = chart.ends if chart.counted else min(chart.ends, self.register.counted_until)
        if state.dead:
            stays = not isinf(last) and self.charts.present <= now < last
            return self.finish(chart, last if stays else now)
        if now >= last and chart.awaited and not chart.spell.lasts:
            pay_up_to(self, chart, now)
            chart.awaited, self.awaited = False, self.awaited - 1
        if state.listing != UNLISTED:
            break
        if chart.awaited and chart.due == INFINITY:
            return self.finish(chart, last)
        if not self.register.runs_ahead:
            break
        if not (chart.awaited or state.may_be_listed) or chart.due == INFINITY:
            return self.finish(chart, now)
        if concerns_list(self, chart):
            break
        now = chart.due
        happen(self, chart)
    return 0


cdef inline bint concerns_list(Courses self, const Chart* chart) noexcept nogil:
    # Whether the next happening is on the list, or leads to it.
    cdef int to = chart.state
    cdef const Check* check = &self.checks[chart.next_check]
    if self.states[to].listing == UNLISTED and chart.due < chart.ends:
        if chart.due == chart.move_due:
            to = self.moves[chart.next_move].to
        elif check.leads_to != NONE and attends(check, chart, round_of(check, chart)):
            to = check.leads_to if is_positive(check, chart, round_of(check, chart)) else to
    return self.states[to].listing != UNLISTED


cdef int happen(Courses self, Chart* chart) except -1 nogil:
    # At one instant, a move comes first, then a review, then a test.
    cdef const Move* move
    cdef double now = chart.due
    chart.happenings += 1
    self.work += 1
    if chart.happenings > HAPPENINGS:
        stop(self, "restless", chart)
    if now >= chart.ends:
        return self.finish(chart, now)
    if now == chart.move_due:
        move = &self.moves[chart.next_move]
        pay_up_to(self, chart, now)
        look_at(self.charts, chart, &chart.graft, now)
        return enter(
            self, chart, move.to, now, value(self, move.cost, 0), value(self, move.qalys, 0), True
        )
    return review(self, chart, now) if now == chart.review_due else test(self, chart, now)


cdef int enter(
    Courses self, Chart* chart, int to, double now, double cost, double qalys, bint moved
) except -1 nogil:
    cdef const State* state = &self.states[to]
    cdef int m
    if chart.spell.lasts and state.listing == UNLISTED:
        self.register.end_spell(chart, now, DEATH if state.dead else REMOVAL, state.label, NULL)
    chart.state, chart.entered = to, now
    chart.facts[<int>STATE], chart.facts[<int>URGENT] = state.label, state.listing == URGENTLY
    chart.facts[<int>ENTRY_AGE] = chart.facts[<int>FIRST_AGE] + now - chart.referred
    cost, qalys = cost + state.entry_cost, qalys + state.entry_qalys
    if moved or cost or qalys:
        self.register.moment(
            chart, state.entered if moved else NOTHING_COUNTED, now, cost, qalys, 0
        )
    if state.listing == UNLISTED:
        chart.review_due = INFINITY
    elif not (chart.spell.lasts or chart.withdrawn):
        begin_spell(self, chart, now)
    for m in range(state.moves):
        chart.hazards[m] = -log(
            uniform(chart.key ^ self.moves[state.first_move + m].purpose, chart.entries[to])
        )
    chart.entries[to] += 1
    find_move(self, chart, now)
    find_test(self, chart, now)
    return 0


cdef int begin_spell(Courses self, Chart* chart, double now) except -1 nogil:
    cdef int scores = self.courses[chart.group].scores
    cdef double u = uniform(chart.key ^ self.score_purpose, chart.spell.number)
    chart.spell.start, chart.reviews = now, 0
    look_at(self.charts, chart, &chart.graft, now)
    if not isnan(chart.first_score) and (chart.spell.number == 0 or scores == NONE):
        chart.facts[<int>SCORE] = chart.first_score
    elif scores != NONE:
        chart.facts[<int>SCORE] = choose(self, scores, u)
    self.register.begin_spell(chart, now)
    return book_review(self, chart, now)


cdef int review(Courses self, Chart* chart, double now) except -1 nogil:
    if self.states[chart.state].pays_by_score:
        pay_up_to(self, chart, now)
    look_at(self.charts, chart, &chart.graft, now)
    cdef double u = uniform(
        chart.key ^ self.review_purpose, (<Key>chart.spell.number << 32) + chart.reviews
    )
    cdef double score = chart.facts[<int>SCORE] + choose(self, self.courses[chart.group].changes, u)
    chart.facts[<int>SCORE] = min(max(score, <double>LOWEST), <double>HIGHEST)
    chart.reviews += 1
    book_review(self, chart, now)
    return find_move(self, chart, now)


cdef inline int book_review(Courses self, Chart* chart, double now) except -1 nogil:
    chart.review_due = now + value(self, self.courses[chart.group].review_every, INFINITY)
    if chart.review_due > self.reviews_end:
        chart.review_due = INFINITY
    return 0


cdef int find_move(Courses self, Chart* chart, double now) except -1 nogil:
    # The first move that is made before the next review, if any is.
    cdef const State* state = &self.states[chart.state]
    cdef double due, until = min(chart.review_due, chart.ends)
    cdef int m
    chart.move_due = INFINITY
    look_at(self.charts, chart, &chart.graft, now)
    for m in range(state.moves):
        due = use_up(self, chart, &self.moves[state.first_move + m], &chart.hazards[m], now, until)
        if due < chart.move_due:
            chart.move_due, chart.next_move, until = due, state.first_move + m, due
    set_due(self, chart)
    return 0


cdef double use_up(
    Courses self, Chart* chart, const Move* move, double* left, double now, double until
) except -1 nogil:
    # When a move's hazard is used up. If not by `until`, what is then `left` is kept for later.
    cdef double end, due, ratio, before, origin = zero_of(chart, move.clock)
    cdef int row
    while True:
        end, row, ratio = until, NONE, move.steady
        if isnan(ratio):
            row = row_at(self, chart, &move.table, now, &end)
            if row == NONE:
                end = min(band_end(self, chart, &move.bands, now), until)
                set_clocks(self.charts, chart, middle(now, end))
                ratio = rate_of(self, move) * ratio_of(self, move)
            else:
                ratio = 1 if move.whole else ratio_of(self, move)
        if ratio > 0 and row != NONE:
            due = along(self, chart, &move.table, row, ratio, left, now, end)
            if due <= end and not isinf(due):
                return due
        elif ratio > 0 and move.distribution == NONE:
            due = now + left[0] / ratio
            if due <= end:
                return due
            left[0] = max(left[0] - ratio * (end - now), 0.0)
        elif ratio > 0:
            before = hazard_at(self.times, move.distribution, now - origin)
            if isinf(before):
                return now
            due = origin + time_at(self.times, move.distribution, before + left[0] / ratio)
            if due <= end + SAME_TIME:
                return min(max(due, now), end)
            left[0] -= ratio * (hazard_at(self.times, move.distribution, end - origin) - before)
            left[0] = left[0] if left[0] > 0 else 0
        if end >= until:
            return INFINITY
        now = end


cdef inline double rate_of(Courses self, const Move* move) except -1 nogil:
    cdef double rate = value(self, move.rate, 1)
    return -log1p(-rate) / move.per if move.per else rate


cdef inline double ratio_of(Courses self, const Move* move) except -1 nogil:
    cdef double ratio = value(self, move.hazard_ratio, 1)
    if move.regression != NONE:
        ratio *= exp(min(value(self, move.regression, 0), 100.0))
    return ratio


cdef inline int row_at(
    Courses self, const Chart* chart, const Table* table, double now, double* end
) noexcept nogil:
    # The row that holds now, or NONE. It brings `end` forward to when that row stops holding.
    if table.clock == NONE:
        return NONE
    cdef const double* edges = &self.edges[table.first_edge]
    cdef double origin = zero_of(chart, table.clock)
    cdef int clock, row = 0
    if not origin + edges[0] <= now < origin + edges[table.bands] - SAME_TIME:
        return NONE
    for clock in range(3):
        if table.others.count[clock]:
            row = row * (table.others.count[clock] + 1) + passed(
                &self.edges[table.others.first[clock]], table.others.count[clock],
                now - zero_of(chart, clock) + SAME_TIME,
            )
    end[0] = min(end[0], origin + edges[table.bands], band_end(self, chart, &table.others, now))
    return row


cdef inline double along(
    Courses self, const Chart* chart, const Table* table, int row, double ratio, double* left,
    double now, double end,
) noexcept nogil:
    # As `use_up`, within one row of a table: its cumulative hazards, its values and its slopes.
    cdef int band, bands = table.bands
    cdef const double* edges = &self.edges[table.first_edge]
    cdef const double* reached = &self.cells[table.first + row * (3 * bands + 1)]
    cdef double rate, slope, origin = zero_of(chart, table.clock)
    cdef double goal = reached_by(edges, reached, bands, now - origin) + left[0] / ratio
    cdef double most = reached_by(edges, reached, bands, end - origin)
    if goal >= most:
        left[0] = (goal - most) * ratio
        return INFINITY
    band = last_passed(reached, bands, goal)
    goal -= reached[band]
    rate, slope = reached[bands + 1 + band], reached[2 * bands + 1 + band]
    if goal > 0:
        origin += 2 * goal / (rate + sqrt(max(rate * rate + 2 * slope * goal, 0.0)))
    return min(max(origin + edges[band], now), end)


cdef inline double reached_by(
    const double* edges, const double* reached, int bands, double clock
) noexcept nogil:
    cdef int band = last_passed(edges, bands, clock)
    cdef double since = clock - edges[band]
    return reached[band] + since * (
        reached[bands + 1 + band] + since * reached[2 * bands + 1 + band] / 2
    )


cdef inline int last_passed(const double* edges, int count, double x) noexcept nogil:
    # Or else the first. It has no branch to mispredict.
    cdef int half, low = 0
    while count > 1:
        half = count >> 1
        low += half * (edges[low + half] <= x)
        count -= half
    return low


cdef int pay_up_to(Courses self, Chart* chart, double until) except -1 nogil:
    # Write down the stay so far, before anything that its payoffs read is changed.
    cdef const State* state = &self.states[chart.state]
    cdef double end, cost, utility, now = max(chart.paid_until, self.charts.present)
    cdef int row
    chart.paid_until = until
    end_run(self, chart)
    if not chart.awaited:
        return 0
    look_at(self.charts, chart, &chart.graft, now)
    while now < until:
        end, cost, utility = until, 0, 0
        row = row_at(self, chart, &state.table, now, &end)
        if row == NONE:
            end = min(band_end(self, chart, &state.bands, now), until)
            set_clocks(self.charts, chart, middle(now, end))
            cost, utility = value(self, state.cost, 0), value(self, state.utility, 0)
        else:
            row += state.table.first
        self.register.stay(
            chart, now, end, cost, utility, not state.dead, row, zero_of(chart, state.table.clock)
        )
        now = end
    return 0


cdef inline double band_end(
    Courses self, const Chart* chart, const Bands* bands, double now
) noexcept nogil:
    cdef double origin, end = INFINITY
    cdef const double* edges
    cdef int clock, band
    for clock in range(3):
        if bands.count[clock]:
            origin, edges = zero_of(chart, clock), &self.edges[bands.first[clock]]
            band = passed(edges, bands.count[clock], now - origin + SAME_TIME)
            if band < bands.count[clock] and origin + edges[band] > now:
                end = min(end, origin + edges[band])
            self.work += 1
    return end


cdef inline double zero_of(const Chart* chart, int clock) noexcept nogil:
    if clock == AGE:
        return chart.referred - chart.facts[<int>FIRST_AGE]
    return chart.referred if clock == TIME else chart.entered


cdef inline double middle(double start, double end) noexcept nogil:
    return start + 1 if isinf(end) else (start + end) / 2


cdef void find_test(Courses self, Chart* chart, double now) noexcept nogil:
    # Rounds count from the patient's arrival. Tests that fall together are taken in turn.
    cdef const State* state = &self.states[chart.state]
    cdef const Check* check
    cdef double since, time
    cdef int c
    chart.test_due = INFINITY
    for c in range(state.first_check, state.first_check + state.checks):
        check = &self.checks[c]
        since = now - chart.referred - SAME_TIME
        if now <= chart.last_tested + SAME_TIME and check.test <= chart.last_test:
            since += 2 * SAME_TIME
        time = check.first + check.every * max(ceil((since - check.first) / check.every), 0.0)
        if time > check.until + SAME_TIME:
            continue
        if chart.referred + time < min(chart.test_due, chart.ends) - SAME_TIME:
            chart.test_due, chart.next_check = max(chart.referred + time, now), c
    set_due(self, chart)


cdef int test(Courses self, Chart* chart, double now) except -1 nogil:
    cdef const Check* check = &self.checks[chart.next_check]
    cdef Key turn = round_of(check, chart)
    # Running ahead, rounds that can lead nowhere are taken in one go, up to the next move.
    cdef double last = now
    cdef const State* state = &self.states[chart.state]
    if self.register.runs_ahead and check.leads_to == NONE and state.checks == 1:
        last = min(chart.move_due, chart.review_due, chart.ends, chart.referred + check.until)
        last = now if state.listing != UNLISTED else last - 2 * SAME_TIME
    while True:
        chart.last_tested, chart.last_test = now, check.test
        if not attends(check, chart, turn):
            end_run(self, chart)
        else:
            add_to_run(self, chart, now)
            if is_positive(check, chart, turn):
                if check.leads_to != NONE:
                    pay_up_to(self, chart, now)
                    return enter(
                        self, chart, check.leads_to, now, check.work_up_cost, check.work_up_qalys,
                        True,
                    )
                self.register.moment(
                    chart, check.false_positive, now, check.work_up_cost, check.work_up_qalys, 0
                )
        turn += 1
        now = chart.referred + (check.first + check.every * <double><int64_t>turn)
        if now >= last or chart.happenings >= HAPPENINGS:
            break
        chart.happenings += 1
        self.work += 1
    find_test(self, chart, chart.last_tested)
    return 0


cdef inline int add_to_run(Courses self, Chart* chart, double now) except -1 nogil:
    if chart.run_check != chart.next_check:
        end_run(self, chart)
    if chart.awaited and now >= self.charts.present:
        if chart.run_rounds == 0:
            chart.run_check, chart.run_first = chart.next_check, now
        chart.run_rounds += 1
    return 0


cdef inline int end_run(Courses self, Chart* chart) except -1 nogil:
    cdef const Check* check = &self.checks[chart.run_check]
    if chart.run_rounds:
        self.register.rounds(chart, check.taken, check.cost, check.every)
        chart.run_rounds = 0
    return 0


cdef inline bint attends(const Check* check, const Chart* chart, Key turn) noexcept nogil:
    return check.adherence >= 1 or uniform(chart.key ^ check.attendance, turn) < check.adherence


cdef inline bint is_positive(const Check* check, const Chart* chart, Key turn) noexcept nogil:
    return uniform(chart.key ^ check.result, turn) < check.positive


cdef inline Key round_of(const Check* check, const Chart* chart) noexcept nogil:
    cdef double turn = (chart.test_due - chart.referred - check.first) / check.every + 0.5
    return <Key>min(max(turn, 0.0), 1e18)


cdef inline void set_due(Courses self, Chart* chart) noexcept nogil:
    chart.due = min(chart.move_due, chart.review_due, chart.test_due, chart.ends)
    if chart.move_due <= chart.due + SAME_TIME:
        chart.due = chart.move_due


cdef inline void new_leg(Courses self, Chart* chart) noexcept nogil:
    # Sorted by leg, rows are in one order whether lives run ahead or not, and so add up alike.
    self.legs += 1
    chart.leg = self.legs


cdef inline double value(Courses self, int formula, double otherwise) except? -1 nogil:
    return otherwise if formula == NONE else self.charts.formulas.value(formula)


cdef inline double choose(Courses self, int choice, double u) except? -1 nogil:
    return self.charts.formulas.choose(choice, u)


cdef int stop(Courses self, const char* fault, const Chart* chart) except -1 with gil:
    raise self.complain(fault.decode(), chart.state)
