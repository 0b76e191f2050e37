"""A life of states, in continuous time: moves, reviews of the score, tests and operations.

Competing risks by inversion: on entering a state, each transition draws E ~ Exp(1), and fires when
its cumulative hazard reaches E. A change of score alters the hazard but not E, which keeps the
random numbers common to all strategies.

Only the list needs the event loop. Off it, a life runs ahead as far as its next listing.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isinf, isnan, log as logarithm
from libc.stdlib cimport free

from .attributes cimport (
    CLOSED, ENTRY_AGE, FIRST_AGE, GRAFTS, SCORE, STATE, URGENT, entries_of, facts_of, hazards_of,
    look_at, look_at_offer, set_clocks,
)
from .buffers cimport doubles, resized
from .constants cimport SAME_TIME
from .event_log cimport DEATH, NOTHING_COUNTED, PEOPLE, REMOVAL, STILL_WAITING, TRANSPLANT
from .formulas cimport NONE, evaluate_or
from .reviews cimport (
    foresee_change, next_update, open_record, review_after, review_interval, score_at_review,
    start_reviews,
)
from .screening cimport add_to_run, attends, end_run, find_test, is_positive, round_of
from .streams cimport uniform
from .transitions cimport band_end, invert_hazard, middle, origin_of, row_at

cdef enum:
    MOST_EVENTS = 100_000

MAX_EVENTS = MOST_EVENTS  # moves, reviews and tests, in one life


@cython.final
cdef class Multistate:
    def __cinit__(self, plan, EventLog log not None):
        cdef int i
        self.log, self.attributes, self.formulas = log, log.attributes, log.attributes.formulas
        self.times, self.edges = EventTimes(plan.distributions), doubles(plan.edges)
        self.cells = doubles(plan.cells)
        self.horizon, self.reviews_end = plan.horizon, plan.reviews_end
        self.make_error = plan.make_error
        self.start_purpose, self.score_purpose, self.review_purpose, self.surgery_purpose = (
            plan.purposes
        )
        self.groups = <GroupLife*>resized(NULL, len(plan.groups), sizeof(GroupLife))
        for i, group in enumerate(plan.groups):
            self.groups[i] = group
        self.starts = <Start*>resized(NULL, len(plan.starts), sizeof(Start))
        for i, start in enumerate(plan.starts):
            self.starts[i] = start
        self.states = <State*>resized(NULL, len(plan.states), sizeof(State))
        for i, state in enumerate(plan.states):
            self.states[i] = state
        self.moves = <Transition*>resized(NULL, len(plan.moves), sizeof(Transition))
        for i, move in enumerate(plan.moves):
            self.moves[i] = move
        self.screenings = <Screening*>resized(NULL, len(plan.screenings), sizeof(Screening))
        for i, screening in enumerate(plan.screenings):
            self.screenings[i] = screening
        self.records = <Record*>resized(NULL, len(plan.records), sizeof(Record))
        for i, (stops, first_state, first, end) in enumerate(plan.records):
            self.records[i] = Record(stops, first_state, first, end)
        self.updates = <Update*>resized(NULL, len(plan.updates), sizeof(Update))
        for i, (time, score, to) in enumerate(plan.updates):
            self.updates[i] = Update(time, score, to)

    def __dealloc__(self):
        free(self.records)
        free(self.updates)
        free(self.groups)
        free(self.starts)
        free(self.states)
        free(self.moves)
        free(self.screenings)
        free(self.edges)
        free(self.cells)

    # Each of these leaves the life closed, or with its next event `due`.

    cdef int begin(self, PatientState* patient) except -1 nogil:
        cdef double now = patient.referred
        patient.followed = patient.counted or (
            self.log.of_everyone and now < self.log.counted_until
        )
        self.followed += patient.followed
        patient.review_due = patient.update_due = INFINITY
        patient.last_tested = -INFINITY
        patient.ends = min(self.horizon, now + self.groups[patient.group].horizon)
        new_segment(self, patient)
        look_at(self.attributes, patient, now)
        cdef double u = uniform(patient.key ^ self.start_purpose, 0)
        cdef int path = <int>self.formulas.choose(self.groups[patient.group].start, u)
        cdef const Start* start = &self.starts[path]
        cdef int recorded = open_record(self, patient)
        if recorded == NONE:
            self.log.moment(patient, PEOPLE, now, start.cost, start.qalys, start.life_years)
        else:
            self.log.moment(patient, PEOPLE, now, 0, 0, 0)
        enter(self, patient, start.state if recorded == NONE else recorded, now, 0, 0, False)
        self.log.arrival(patient)
        return run_ahead(self, patient, now)

    cdef int resume(self, PatientState* patient) except -1 nogil:
        cdef double now = patient.due
        if concerns_list(self, patient):
            new_segment(self, patient)
        do_event(self, patient)
        return run_ahead(self, patient, now)

    cdef int operate(self, PatientState* patient, const Organ* organ, double now) except -1 nogil:
        cdef const State* state = &self.states[patient.state]
        new_segment(self, patient)
        pay_up_to(self, patient, now)
        look_at_offer(self.attributes, patient, organ, now)
        cdef double cost = evaluate_or(self.formulas, state.surgery_cost, 0)
        cdef double u = uniform(
            patient.key ^ self.surgery_purpose, <int>facts_of(patient)[<int>GRAFTS]
        )
        cdef int to = <int>self.formulas.choose(state.after_surgery, u)
        self.log.end_spell(patient, now, TRANSPLANT, self.states[to].label, organ)
        self.attributes.graft(patient, organ)
        facts_of(patient)[<int>GRAFTS] += 1
        patient.update_due = INFINITY  # the record knows nothing of this operation
        enter(self, patient, to, now, cost, 0, True)
        return run_ahead(self, patient, now)

    cdef int move(self, PatientState* patient, int to, double now) except -1 nogil:
        # Python may call this and the next two.
        self.interrupt(patient, now)
        patient.withdrawn, patient.update_due = False, INFINITY
        enter(self, patient, to, now, 0, 0, True)
        return run_ahead(self, patient, now)

    cdef int interrupt(self, PatientState* patient, double now) except -1 nogil:
        # Call this before Python changes a fact about the patient.
        patient.steered = True
        new_segment(self, patient)
        return pay_up_to(self, patient, now)

    cdef int redraw(self, PatientState* patient, Key occasion, double now) except -1 nogil:
        # And this after the change. The exponential is memoryless, so each E may be drawn anew.
        draw_hazards(self, patient, occasion)
        find_next_event(self, patient, now)
        return run_ahead(self, patient, now)

    cdef int finish(self, PatientState* patient, double now) except -1 nogil:
        # Close a life at the horizon, at death, or when nobody needs to know any more of it.
        now = min(now, patient.ends)
        if patient.followed:
            if isinf(now):
                fail(self, "endless", patient)
            pay_up_to(self, patient, now)
        if patient.spell.lasts and now == patient.ends < self.horizon:
            self.log.end_spell(patient, now, REMOVAL, NAN, NULL)
        elif patient.spell.lasts:
            self.log.end_spell(patient, now, STILL_WAITING, NAN, NULL)
        self.followed -= patient.followed
        self.attributes.close(patient)
        return 0


cdef int run_ahead(Multistate self, PatientState* patient, double now) except -1 nogil:
    cdef const State* state
    cdef double last
    cdef bint stays
    while self.attributes.slots[patient.index] != CLOSED:
        state = &self.states[patient.state]
        last = patient.ends if patient.counted else min(patient.ends, self.log.counted_until)
        if state.dead:
            stays = not isinf(last) and self.attributes.present <= now < last
            return self.finish(patient, last if stays else now)
        if now >= last and patient.followed and not patient.spell.lasts:
            pay_up_to(self, patient, now)
            patient.followed, self.followed = False, self.followed - 1
        if state.listing != UNLISTED:
            break
        if patient.followed and patient.due == INFINITY:
            return self.finish(patient, last)
        if not self.log.runs_ahead:
            break
        if not (patient.followed or state.may_be_listed) or patient.due == INFINITY:
            return self.finish(patient, now)
        if concerns_list(self, patient):
            break
        now = patient.due
        do_event(self, patient)
    return 0


cdef inline bint concerns_list(Multistate self, const PatientState* patient) noexcept nogil:
    # Whether the next event is on the list, or leads to it.
    cdef int to = patient.state
    cdef const Screening* screening
    if self.states[to].listing == UNLISTED and patient.due < patient.ends:
        screening = &self.screenings[patient.next_screening]
        if patient.due == patient.move_due:
            to = self.moves[patient.next_move].to
        elif screening.leads_to != NONE and attends(
            screening, patient, round_of(screening, patient)
        ):
            to = screening.leads_to if is_positive(
                screening, patient, round_of(screening, patient)
            ) else to
    return self.states[to].listing != UNLISTED


cdef int do_event(Multistate self, PatientState* patient) except -1 nogil:
    # At one instant, a move comes first, then a review, then a test.
    cdef const Transition* move
    cdef double now = patient.due
    patient.events += 1
    self.work += 1
    if patient.events > MOST_EVENTS:
        fail(self, "restless", patient)
    if now >= patient.ends:
        return self.finish(patient, now)
    if now == patient.update_due:
        return follow_record(self, patient, now)
    if now == patient.move_due:
        move = &self.moves[patient.next_move]
        pay_up_to(self, patient, now)
        look_at(self.attributes, patient, now)
        return enter(
            self, patient, move.to, now, evaluate_or(self.formulas, move.cost, 0),
            evaluate_or(self.formulas, move.qalys, 0), True,
        )
    return review(self, patient, now) if now == patient.review_due else test(self, patient, now)


cdef int enter(
    Multistate self, PatientState* patient, int to, double now, double cost, double qalys,
    bint moved,
) except -1 nogil:
    cdef const State* state = &self.states[to]
    if patient.spell.lasts and state.listing == UNLISTED:
        self.log.end_spell(patient, now, DEATH if state.dead else REMOVAL, state.label, NULL)
    patient.state, patient.entered = to, now
    facts_of(patient)[<int>STATE] = state.label
    facts_of(patient)[<int>URGENT] = state.listing == URGENTLY
    facts_of(patient)[<int>ENTRY_AGE] = facts_of(patient)[<int>FIRST_AGE] + now - patient.referred
    cost, qalys = cost + state.entry_cost, qalys + state.entry_qalys
    if moved or cost or qalys:
        self.log.moment(
            patient, state.entered if moved else NOTHING_COUNTED, now, cost, qalys, 0
        )
    if state.listing == UNLISTED:
        patient.review_due = patient.hazards_until = patient.update_due = INFINITY
    elif not (patient.spell.lasts or patient.withdrawn):
        begin_spell(self, patient, now)
    draw_hazards(self, patient, entries_of(self.attributes, patient)[to])
    entries_of(self.attributes, patient)[to] += 1
    return find_next_event(self, patient, now)


cdef inline void draw_hazards(Multistate self, PatientState* patient, Key occasion) noexcept nogil:
    cdef const State* state = &self.states[patient.state]
    cdef int m
    for m in range(state.moves):
        hazards_of(self.attributes, patient)[m] = -logarithm(
            uniform(patient.key ^ self.moves[state.first_move + m].purpose, occasion)
        )


cdef inline int find_next_event(Multistate self, PatientState* patient, double now) except -1 nogil:
    # On entering a state, or when its hazards have been drawn anew.
    if patient.update_due < INFINITY:  # a recorded patient follows their record alone
        patient.move_due = patient.review_due = patient.test_due = INFINITY
    else:
        if patient.steered:  # so the reviews that were foreseen may go otherwise
            patient.hazards_until = patient.review_due
        find_move(self, patient, now)
        find_test(self, patient, now)
    set_due(patient)
    return 0


cdef int find_move(Multistate self, PatientState* patient, double now) except -1 nogil:
    # The first move that is made before the score next changes. Of two that tie, the first listed.
    cdef const State* state = &self.states[patient.state]
    cdef double* hazards = hazards_of(self.attributes, patient)
    cdef double due, until = min(patient.hazards_until, patient.ends)
    cdef int m
    patient.move_due = INFINITY
    look_at(self.attributes, patient, now)
    for m in range(state.moves):
        due = invert_hazard(
            self, patient, &self.moves[state.first_move + m], &hazards[m], now, until
        )
        # Very fast moves all fall within SAME_TIME, but must still compete fairly.
        if due < patient.move_due - min(SAME_TIME, 1e-12 + 1e-6 * (due - now)):
            patient.move_due, patient.next_move, until = due, state.first_move + m, due
    return 0


cdef int begin_spell(Multistate self, PatientState* patient, double now) except -1 nogil:
    cdef int scores = self.groups[patient.group].scores
    cdef double u = uniform(patient.key ^ self.score_purpose, patient.spell.number)
    patient.spell.start, patient.reviews = now, 0
    look_at(self.attributes, patient, now)
    if not isnan(patient.first_score) and (patient.spell.number == 0 or scores == NONE):
        facts_of(patient)[<int>SCORE] = patient.first_score
    elif scores != NONE:
        facts_of(patient)[<int>SCORE] = self.formulas.choose(scores, u)
    self.log.begin_spell(patient, now)
    return 0 if patient.update_due < INFINITY else start_reviews(self, patient, now)


cdef int review(Multistate self, PatientState* patient, double now) except -1 nogil:
    cdef double since = patient.hazards_until
    look_at(self.attributes, patient, now)
    cdef double score = score_at_review(self, patient, patient.reviews)
    if self.states[patient.state].pays_by_score and not (
        score == facts_of(patient)[<int>SCORE] and self.groups[patient.group].looks_ahead
    ):
        pay_up_to(self, patient, now)
        set_clocks(self.attributes, patient, now)
    facts_of(patient)[<int>SCORE], patient.reviews = score, patient.reviews + 1
    patient.review_due = review_after(self, now, review_interval(self, patient))
    if patient.review_due > since:
        foresee_change(self, patient)
        if patient.move_due == INFINITY:
            find_move(self, patient, since)
    set_due(patient)
    return 0


cdef int follow_record(Multistate self, PatientState* patient, double now) except -1 nogil:
    # Apply the next recorded update or, if there are no more, let the model take over.
    if patient.next_update == patient.end_update:
        patient.update_due = INFINITY
        look_at(self.attributes, patient, now)
        start_reviews(self, patient, now)
        return find_next_event(self, patient, now)
    cdef const Update* update = &self.updates[patient.next_update]
    patient.next_update += 1
    patient.update_due = next_update(self, patient)
    pay_up_to(self, patient, now)
    if not isnan(update.score):
        facts_of(patient)[<int>SCORE] = update.score
    if update.state != NONE and update.state != patient.state:
        return enter(self, patient, update.state, now, 0, 0, True)
    set_due(patient)
    return 0


cdef int pay_up_to(Multistate self, PatientState* patient, double until) except -1 nogil:
    # Log the stay so far, before anything that its payoffs read is changed.
    cdef const State* state = &self.states[patient.state]
    cdef double end, cost, utility, now = max(patient.paid_until, self.attributes.present)
    cdef int row
    patient.paid_until = until
    end_run(self, patient)
    if not patient.followed:
        return 0
    look_at(self.attributes, patient, now)
    while now < until:
        end, cost, utility = until, 0, 0
        row = row_at(self, patient, &state.table, now, &end)
        if row == NONE:
            end = min(band_end(self, patient, &state.bands, now), until)
            set_clocks(self.attributes, patient, middle(now, end))
            cost = evaluate_or(self.formulas, state.cost, 0)
            utility = evaluate_or(self.formulas, state.utility, 0)
        else:
            row += state.table.first
        self.log.stay(
            patient, now, end, cost, utility, not state.dead, row,
            origin_of(patient, state.table.clock),
        )
        now = end
    return 0


cdef int test(Multistate self, PatientState* patient, double now) except -1 nogil:
    cdef const Screening* screening = &self.screenings[patient.next_screening]
    cdef Key round_number = round_of(screening, patient)
    # Running ahead, rounds that can lead nowhere are taken in one go, up to the next move.
    cdef double last = now
    cdef const State* state = &self.states[patient.state]
    if self.log.runs_ahead and screening.leads_to == NONE and state.screenings == 1:
        last = min(
            patient.move_due, patient.review_due, patient.ends, patient.referred + screening.until
        )
        last = now if state.listing != UNLISTED else last - 2 * SAME_TIME
    while True:
        patient.last_tested, patient.last_test = now, screening.test
        if not attends(screening, patient, round_number):
            end_run(self, patient)
        else:
            add_to_run(self, patient, now)
            if is_positive(screening, patient, round_number):
                if screening.leads_to != NONE:
                    pay_up_to(self, patient, now)
                    return enter(
                        self, patient, screening.leads_to, now, screening.work_up_cost,
                        screening.work_up_qalys, True,
                    )
                self.log.moment(
                    patient, screening.false_positive, now, screening.work_up_cost,
                    screening.work_up_qalys, 0,
                )
        round_number += 1
        now = patient.referred + (screening.first + screening.every * <double><int64_t>round_number)
        if now >= last or patient.events >= MOST_EVENTS:
            break
        patient.events += 1
        self.work += 1
    find_test(self, patient, patient.last_tested)
    set_due(patient)
    return 0


cdef inline void set_due(PatientState* patient) noexcept nogil:
    patient.due = min(patient.review_due, patient.test_due, patient.update_due, patient.ends)
    if patient.move_due <= patient.due + SAME_TIME:
        patient.due = patient.move_due


cdef inline void new_segment(Multistate self, PatientState* patient) noexcept nogil:
    # Sorted by segment, rows are in one order whether lives run ahead or not, and so add up alike.
    self.segments += 1
    patient.segment = self.segments


cdef int fail(Multistate self, const char* fault, const PatientState* patient) except -1 with gil:
    raise self.make_error(fault.decode(), patient.state)
