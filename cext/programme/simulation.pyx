"""The event loop: one strategy, in one replication.

A batch calls `run`, without the GIL. A replay, and the Mesa model's `Chronicle`, go an event at a
time. All come down to the same `next_event` and `place_liver`.

In a group with clocks, a death is not an event. Each patient carries the date on which they will
die as things stand, and the waiting list passes over those whose date has come. A life of states
is `Courses`' affair, and comes here only when it touches the list.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport UINT64_MAX, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport resized
from .charts cimport (
    DEAD, DISTANCE, GRAFTED_LABEL, GRAFTS, OFFER, RELISTED, SCORE, STATE, URGENT, WAITING, WORK_UP,
    Chart, Organ, distance,
)
from .courses cimport ACTIVE
from .event_times cimport order
from .populations cimport row_of
from .queues cimport Entry, clear, first_key, pop, push, release
from .referrals cimport CHART, DEATH, GRAFT_FAILURE, GRAFT_SURVIVAL, ROW, Diagnosis, Group
from .registers cimport DEATH as DIED, DISCARDED, EXPORTED, STILL_WAITING, TRANSPLANT, USED
from .rows cimport Rows
from .severity cimport HIGHEST, graft_hazard_ratio, review
from .streams cimport branch, uniform
from .waiting_list cimport (
    LINES, MAX_LISTINGS, NOBODY, TIER_BIT, Patient, empty, enlist, key_of, rerank, stand,
    take_first, touch,
)

cdef enum:
    # Work is counted in events, candidates ranked and rows written.
    WORK_BETWEEN_PAUSES = 100_000
    LEAST_FOLLOW_UP = 300_000_000
    FOLLOW_UP_FACTOR = 1_000  # of the work up to the end of counting


@cython.final
cdef class Simulation:
    def __cinit__(self, plan, Referrals referrals not None, Livers livers not None):
        cdef int g, liver, line
        self.referrals, self.livers = referrals, livers
        self.counted_from, self.counted_until = plan.counted_from, plan.counted_until
        self.counts_existing, self.horizon = plan.count_existing, plan.horizon
        self.followed_from = 0 if plan.count_existing or plan.of_everyone else plan.counted_from
        if plan.charts is not None:
            self.charts, self.complain = Charts(plan.charts), plan.complain
            self.register = Register(
                self.charts, plan.counted_until, plan.of_everyone, plan.in_detail
            )
            self.courses = Courses(plan.courses, self.register)
            self.register.runs_ahead = True
        else:
            referrals.grafts_from, referrals.grafts_until = self.followed_from, self.counted_until
        if plan.offers is not None:
            self.offers, self.waiting.by_formula = Offers(plan.offers, self.charts), True
        self.waiting.by_score, self.waiting.high_score = plan.by_score, plan.high_score
        for liver in range(BLOOD_GROUPS):
            for line in range(LINES):
                tier = plan.tiers[liver][line]
                self.waiting.tiers[liver][line] = UINT64_MAX if tier is None else tier << TIER_BIT
        self.pathways = <int*>resized(NULL, referrals.group_count, sizeof(int))
        for g in range(referrals.group_count):
            self.pathways[g] = plan.pathways[g]

    def __dealloc__(self):
        cdef int line
        for line in range(LINES):
            release(&self.waiting.lines[line])
        release(&self.reviews)
        release(&self.donations)
        release(&self.happenings)
        free(self.waiting.touched)
        free(self.waiting.patients)
        free(self.paths)
        free(self.pathways)

    cdef int reset(self, Key replication) except -1 nogil:
        self.referrals.restart(replication)
        self.livers.restart(replication)
        self.now = self.next_person = self.next_liver = 0
        self.first_counted = self.end_counted = self.first_unsettled = self.over = 0
        memset(self.tallies, 0, sizeof(self.tallies))
        empty(&self.waiting)
        clear(&self.reviews)
        clear(&self.donations)
        clear(&self.happenings)
        self.next_appointment, self.in_hand, self.extra_livers = INFINITY, False, 0
        if self.offers is not None:
            self.offers.match.lines.reset()
        if self.charts is not None:
            self.charts.reset()
            self.courses.awaited, self.work_at_start = 0, work(self)
            self.work_allowed = self.work_at_start + LEAST_FOLLOW_UP
        return 0

    cdef int wind_up(self) except -1 nogil:
        # Close the charts that are still open when the run ends.
        cdef Chart* chart
        cdef double dies, end = self.horizon
        cdef int i
        if end == INFINITY:
            end = max(self.now, self.counted_until)
        for i in range(0 if self.charts is None else self.charts.patients):
            chart, dies = self.charts.of[i], self.waiting.patients[i].dies
            if chart == NULL:
                continue
            if self.pathways[chart.group] == BY_STATES:
                self.courses.finish(chart, self.horizon if chart.counted else end)
                continue
            while chart.facts[<int>GRAFTS] == 0 and self.referrals.people[i].scored and (
                self.paths[i].due < min(dies, self.horizon)
            ):
                rescore(self, i)  # a run ends once no liver can come in time, reviews or not
            if chart.spell.lasts and dies < self.horizon:
                self.register.end_spell(chart, dies, DIED, <int>DEAD, NULL)
            elif chart.spell.lasts:
                self.register.end_spell(chart, end, STILL_WAITING, NAN, NULL)
        return 0

    # The rest of this class is the same loop, an event at a time.

    cdef double next_date(self) noexcept:
        return min(next_referral(self), self.next_appointment, next_arrival(self))

    cdef int do_next(self) except -1:
        return next_event(self)

    cdef int admit(self) except -1:
        # Someone whom Python has put at the head of those to come.
        self.subject = self.next_person
        self.next_person += 1
        return refer(self, self.subject)

    cdef int offer(self, int blood) except -2:
        return place_liver(self, blood)

    cdef int give(self, int blood, int recipient, int offers, bint refused) except -1:
        # Where Python has gone down the list itself.
        tally(self, OFFERS_MADE, blood, offers)
        if not refused:
            return give_liver(self, blood, recipient, offers)
        tally(self, DISCARDED_LIVERS, blood, 1)
        return 0 if self.charts is None else self.register.liver(self.now, DISCARDED)

    def begin(self, Key seed, Key replication):
        self.follows_everyone = True
        if self.courses is not None:
            self.register.runs_ahead = False
        if self.offers is not None:
            self.offers.log = Rows(("patient", "part", "offer", "distance", "accepted"))
        self.reset(branch(seed, replication))

    @property
    def settled(self):
        """Whether the counted are all referred, and none can be operated on any more."""
        return self.next_time >= self.counted_until and all_settled(self)

    @property
    def next_time(self):
        if self.referrals.count == 0:
            raise RuntimeError("call begin first")
        return self.next_date()

    def wait_until(self, double time):
        """Move the clock on, but not past the next event."""
        self.now = max(self.now, min(time, self.next_time))

    def step(self):
        """Do the next event. Return it and its patient or, for a liver, its blood group."""
        self.wait_until(self.now)
        event = Event(self.do_next())
        self.referrals.times.deliver()
        self.in_hand = event == LIVER
        return event, self.subject

    def step_to_liver(self):
        """Do every event up to the next liver's coming. Return its blood group, or None."""
        cdef int event
        self.wait_until(self.now)
        while True:
            event = self.do_next()
            self.referrals.times.deliver()
            self.in_hand = event == LIVER
            if event == LIVER or event == NOTHING:
                return self.subject if self.in_hand else None

    def allocate(self, int blood):
        """Offer the liver that has come, or an extra one. Return who gets it, or None."""
        check_index(blood, BLOOD_GROUPS)
        if not self.in_hand:
            self.extra_livers += 1
            procure(self, -self.extra_livers, blood)
        self.in_hand = False
        cdef int i = self.offer(blood)
        self.referrals.times.deliver()
        return None if i == NOBODY else i

    def match_list(self, int blood):
        """Where formulas rank: the candidates for the liver in hand, or for the next extra one."""
        check_index(blood, BLOOD_GROUPS)
        if self.offers is None:
            raise ValueError("no formulas rank this list")
        if not self.in_hand:
            procure(self, -self.extra_livers - 1, blood)
        self.offers.match.begin(&self.waiting, &self.charts.liver, NOBODY, self.now)
        candidates = []
        while (i := self.offers.match.next()) != NOBODY:
            candidates.append(i)
        return candidates

    def patient(self, int i):
        check_index(i, self.next_person)
        return self.waiting.patients[i]


cdef int run(void** simulations, int count, Key replication) except -1 nogil:
    # Strategies take turns, an arrival at a time. They mostly meet the same one, so the processor
    # guesses its branches from the turn before, and works on several lists at once.
    cdef int s, running = count
    for s in range(count):
        (<Simulation>simulations[s]).reset(replication)
    while running:
        for s in range(count):
            if not (<Simulation>simulations[s]).over:
                running -= take_turn(<Simulation>simulations[s])
    for s in range(count):
        (<Simulation>simulations[s]).referrals.times.deliver()
    return 0


cdef inline int take_turn(Simulation self) except -1 nogil:
    # Go on until the next referral or liver has been dealt with. Return whether the run is over.
    cdef int event = REFERRAL
    while event != NOTHING and (self.now < self.counted_until or not all_settled(self)):
        event = next_event(self)
        if event == LIVER:
            place_liver(self, self.subject)
        if self.charts is not None:
            keep_pace(self)
        if event == REFERRAL or event == LIVER:
            return False
    self.over = True
    return True


cdef int check_index(int i, int count) except -1:
    if not 0 <= i < count:
        raise IndexError(i)
    return 0


cdef inline double next_referral(Simulation self) noexcept nogil:
    return self.referrals.people[self.next_person].referred


cdef inline double next_arrival(Simulation self) noexcept nogil:
    return self.livers.livers[self.next_liver].arrives


cdef inline int next_event(Simulation self) except -1 nogil:
    # At one instant, referrals come first; then happenings, reviews, living donations and livers.
    cdef double referral = next_referral(self), agenda = self.next_appointment
    cdef double liver = next_arrival(self)
    if liver < min(referral, agenda):
        self.now, self.subject = liver, self.livers.livers[self.next_liver].blood
        if self.charts is not None:
            procure(self, self.livers.livers[self.next_liver].number, self.subject)
        self.next_liver += 1
        if self.next_liver == self.livers.count:
            self.livers.draw_more()
        return LIVER
    if agenda < referral:
        self.now = agenda
        return keep_appointment(self)
    if referral == INFINITY:
        return NOTHING
    self.now, self.subject = referral, self.next_person
    refer(self, self.next_person)
    self.next_person += 1
    if self.next_person == self.referrals.count:
        self.referrals.draw_more()
    return REFERRAL


cdef inline int refer(Simulation self, int i) except -1 nogil:
    if i == self.capacity:
        make_room(self)
    cdef Person* person = &self.referrals.people[i]
    cdef Patient* patient = &self.waiting.patients[i]
    cdef int pathway = NEVER_LISTED if person.drops_out else self.pathways[person.group]
    patient.dies, patient.operated, patient.settled = person.dies_untreated, INFINITY, INFINITY
    patient.blood, patient.urgent, patient.key = person.blood, person.urgent, 0
    patient.touched = False
    patient.fate = UNTREATED if pathway == NEVER_LISTED else DIES_WAITING
    patient.score = self.referrals.diagnoses[person.diagnosis].exception_points
    if self.now < self.counted_until:
        self.end_counted = i + 1
        if self.now < self.followed_from:
            self.first_counted = i + 1

    if person.scored:
        begin_path(self, i)
    if pathway == WAITING_LIST:
        enlist(&self.waiting, i)
    elif pathway == LIVING_DONOR:
        book(self, &self.donations, person.worked_up, i)
    return 0 if self.charts is None else open_chart(self, i, pathway)


cdef int open_chart(Simulation self, int i, int pathway) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Group* group = &self.referrals.groups[person.group]
    if pathway == BY_STATES:
        self.waiting.patients[i].fate = UNTREATED
        if person.never_listed & self.register.sharing[person.group].follows:
            return self.charts.skip()
    cdef Chart* chart = self.charts.open(
        person.group, branch(group.streams[<int>CHART], person.number),
        row_of(&group.population, group.streams[<int>ROW], person.number), person.blood, self.now,
    )
    chart.number = person.number
    chart.counted = self.now < self.counted_until and (
        self.counts_existing or self.now >= self.counted_from
    )
    if pathway == BY_STATES:
        chart.first_score = self.referrals.given_score(person)
        if self.charts.given != NULL and not isnan(self.charts.given[1 + <int>SCORE]):
            chart.first_score = chart.facts[<int>SCORE]
        self.courses.begin(chart)
        if self.charts.of[i] == NULL and chart.spell.number == 0:
            person.never_listed |= self.register.sharing[person.group].leads
        return follow(self, i)
    update_chart(self, i, WAITING if pathway == WAITING_LIST else WORK_UP)
    self.register.arrival(chart)
    if pathway == NEVER_LISTED:
        self.charts.close(chart)
    else:
        self.register.begin_spell(chart, self.now)
    return 0


cdef inline void update_chart(Simulation self, int i, int state) noexcept nogil:
    # For a group with clocks, the list has the facts, and the chart a copy.
    cdef double* facts = self.charts.of[i].facts
    facts[<int>SCORE] = self.waiting.patients[i].score
    facts[<int>URGENT], facts[<int>STATE] = self.waiting.patients[i].urgent, state


cdef int follow(Simulation self, int i) except -1 nogil:
    # For a life of states it is the other way round: bring the list and the agenda up to date.
    cdef Patient* patient = &self.waiting.patients[i]
    cdef Chart* chart = self.charts.of[i]
    cdef bint active = (
        chart != NULL and chart.spell.lasts and self.courses.states[chart.state].listing >= ACTIVE
    )
    touch(&self.waiting, i)
    if not active:
        patient.key = 0
    if chart == NULL:
        return 0
    if chart.spell.lasts and chart.spell.listing == 0:
        self.waiting.listings += 1
        chart.spell.listing, patient.key = self.waiting.listings, 0
    if active:
        patient.score, patient.urgent = chart.facts[<int>SCORE], chart.facts[<int>URGENT] > 0
        if patient.key:
            rerank(&self.waiting, i, self.now)
        else:
            stand(&self.waiting, i, key_of(&self.waiting, patient, chart.spell.listing))
    return book(self, &self.happenings, chart.due, i)


cdef int begin_path(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    self.paths[i] = self.referrals.path_of(person)
    self.waiting.patients[i].score = with_exception(self, person, self.paths[i].score)
    if self.waiting.patients[i].fate != UNTREATED:
        book(self, &self.reviews, self.paths[i].due, i)
    return 0


cdef inline double with_exception(Simulation self, Person* person, double score) noexcept nogil:
    cdef double points = self.referrals.diagnoses[person.diagnosis].exception_points
    return max(score, min(score + points, <double>HIGHEST))


cdef int book(Simulation self, Queue* agenda, double time, int i) except -1 nogil:
    cdef uint64_t key
    if time < self.waiting.patients[i].dies and (time < self.horizon or agenda == &self.happenings):
        time += 0.0  # turns -0 into 0, after which times sort as their bits do
        memcpy(&key, &time, sizeof(key))
        push(agenda, Entry(key, i))
        self.next_appointment = min(self.next_appointment, time)
    return 0


cdef int keep_appointment(Simulation self) except -1 nogil:
    cdef Queue* agenda = &self.happenings
    if first_key(&self.reviews) < first_key(agenda):
        agenda = &self.reviews
    if first_key(&self.donations) < first_key(agenda):
        agenda = &self.donations
    cdef int i = pop(agenda).patient
    cdef uint64_t key = min(
        first_key(&self.happenings), first_key(&self.reviews), first_key(&self.donations)
    )
    cdef Patient* patient = &self.waiting.patients[i]
    self.subject, self.next_appointment = i, INFINITY
    if key != UINT64_MAX:
        memcpy(&self.next_appointment, &key, sizeof(key))
    if agenda == &self.happenings:
        # An operation since the booking may have changed what is due.
        if self.charts.of[i] != NULL and self.charts.of[i].due == self.now:
            self.courses.go_on(self.charts.of[i])
            follow(self, i)
        return HAPPENING
    if agenda == &self.donations:
        transplant(self, i, NULL)
        return LIVING_DONATION
    # A score stops changing at the first operation. Python may have booked a review twice.
    if patient.fate == DIES_WAITING and self.paths[i].due == self.now:
        rescore(self, i)
        rerank(&self.waiting, i, self.now)
        book(self, &self.reviews, self.paths[i].due, i)
    return REVIEW


cdef inline void rescore(Simulation self, int i) noexcept nogil:
    review(&self.paths[i])
    cdef double score = with_exception(self, &self.referrals.people[i], self.paths[i].score)
    self.waiting.patients[i].score = score
    if self.charts is not None:
        self.charts.of[i].facts[<int>SCORE] = score


cdef int procure(Simulation self, int64_t number, int blood) except -1 nogil:
    if self.charts is None:
        return 0
    return self.charts.procure(
        branch(self.livers.chart_stream, number),
        row_of(&self.livers.population, self.livers.row_stream, number), blood, self.now,
    )


cdef inline int place_liver(Simulation self, int blood) except -2 nogil:
    cdef int first
    if self.offers is None:
        first = take_first(&self.waiting, blood, self.now)
        give_liver(self, blood, first, 1)
        return first

    self.offers.made, self.offers.anyone, self.second_recipient = 0, False, NOBODY
    first = self.offers.place(&self.waiting, &self.charts.liver, NOBODY, self.now)
    if first == NOBODY:
        tally(self, DISCARDED_LIVERS if self.offers.anyone else EXPORTED_LIVERS, blood, 1)
        self.register.liver(self.now, DISCARDED if self.offers.anyone else EXPORTED)
    else:
        self.second_recipient = self.offers.place_second(&self.waiting, first, self.now)
        tally(self, USED_LIVERS, blood, 1)
        self.register.liver(self.now, USED)
        transplant(self, first, &self.charts.liver)
    if self.second_recipient != NOBODY:
        tally(self, SPLIT_LIVERS, blood, 1)
        transplant(self, self.second_recipient, &self.offers.second)
    tally(self, OFFERS_MADE, blood, self.offers.made)
    return first


cdef inline int give_liver(Simulation self, int blood, int recipient, int offer) except -1 nogil:
    # With no offers: the choice is made, and is accepted.
    tally(self, EXPORTED_LIVERS if recipient == NOBODY else USED_LIVERS, blood, 1)
    if self.charts is None:
        return 0 if recipient == NOBODY else operate(self, recipient)
    cdef Organ* liver = &self.charts.liver
    self.second_recipient = NOBODY
    self.register.liver(self.now, EXPORTED if recipient == NOBODY else USED)
    if recipient == NOBODY:
        return 0
    liver.facts[<int>OFFER] = offer
    liver.facts[<int>DISTANCE] = distance(self.charts, liver, self.charts.of[recipient])
    return transplant(self, recipient, liver)


cdef inline void tally(Simulation self, int kind, int blood, int count) noexcept nogil:
    self.tallies[kind][blood] += count * (self.counted_from <= self.now < self.counted_until)


cdef int transplant(Simulation self, int i, const Organ* organ) except -1 nogil:
    # An operation of either kind of life, with its paperwork. `organ` is NULL for a living donor's.
    if self.charts is None:
        return operate(self, i)
    cdef Chart* chart = self.charts.of[i]
    if self.pathways[chart.group] == BY_STATES:
        self.courses.operate(chart, organ, self.now)
        return follow(self, i)
    operate(self, i)
    touch(&self.waiting, i)
    cdef int fate = self.waiting.patients[i].fate
    cdef int state = GRAFTED_LABEL if fate == GRAFTED or fate == REGRAFTED else DEAD
    self.register.end_spell(
        chart, self.now, TRANSPLANT, <int>RELISTED if fate == DIES_RELISTED else state, organ
    )
    chart.facts[<int>GRAFTS] += 1
    if fate == DIES_RELISTED:
        update_chart(self, i, RELISTED)
        self.register.begin_spell(chart, self.now)
    else:
        self.charts.close(chart)
    return 0


cdef inline int operate(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Patient* patient = &self.waiting.patients[i]
    cdef bint again = patient.fate == DIES_RELISTED
    cdef int outcome = person.second_surgery if again else person.first_surgery
    patient.key, patient.settled = 0, self.now
    patient.operated = min(patient.operated, self.now)
    if outcome == DEATH:
        patient.fate, patient.dies = DIES_IN_SECOND_SURGERY if again else DIES_IN_SURGERY, self.now
    elif outcome == GRAFT_FAILURE:
        patient.fate, patient.urgent, patient.settled = DIES_RELISTED, True, INFINITY
        patient.dies = self.now + person.relisted_lifetime
        enlist(&self.waiting, i)
    else:
        patient.fate = REGRAFTED if again else GRAFTED
        if person.graft_lifetime:
            patient.dies = self.now + person.graft_lifetime
        elif self.first_counted <= i < self.end_counted or self.follows_everyone:
            order_graft_survival(self, i)
    return 0


cdef inline int order_graft_survival(Simulation self, int i) except -1 nogil:
    cdef Person* person = &self.referrals.people[i]
    cdef Group* group = &self.referrals.groups[person.group]
    cdef Diagnosis* diagnosis = &self.referrals.diagnoses[person.diagnosis]
    return order(
        self.referrals.times,
        diagnosis.graft_survival,
        uniform(group.streams[<int>GRAFT_SURVIVAL], person.number),
        graft_hazard_ratio(&self.paths[i]) if person.scored else 1,
        self.now,
        &self.waiting.patients[i].dies,
    )


cdef bint all_settled(Simulation self) noexcept nogil:
    # Whether no counted patient can be operated on any more. Once settled, they stay so.
    cdef Patient* patient
    if self.courses is not None and self.courses.awaited:
        return False
    self.first_unsettled = max(self.first_unsettled, self.first_counted)
    while self.first_unsettled < self.end_counted:
        patient = &self.waiting.patients[self.first_unsettled]
        # Nearly all have had their operation, so asking that first saves a mispredicted branch.
        if (patient.key or patient.fate == DIES_WAITING) and patient.dies > self.now:
            if patient.key and next_arrival(self) < patient.dies:
                return False
            if not patient.key:  # they wait for a living donor
                if self.referrals.people[self.first_unsettled].worked_up < patient.dies:
                    return False
        self.first_unsettled += 1
    return True


cdef inline int64_t work(Simulation self) noexcept nogil:
    return (
        self.events + self.courses.work + self.register.written
        + (0 if self.offers is None else self.offers.match.lines.work)
    )


cdef inline int keep_pace(Simulation self) except -1 nogil:
    # Formulas can make a run long, or endless. Let Python empty the register, or hear Ctrl-C.
    self.events += 1
    cdef int64_t done = work(self)
    if self.now < self.counted_until:
        self.work_allowed = done + LEAST_FOLLOW_UP + FOLLOW_UP_FACTOR * (done - self.work_at_start)
    if done >= self.next_pause:
        self.next_pause = done + WORK_BETWEEN_PAUSES
        with gil:
            if done > self.work_allowed or self.waiting.listings > MAX_LISTINGS:
                raise self.complain("unsettled" if done > self.work_allowed else "listings", -1)
            if self.on_pause is not None:
                self.on_pause()
    return 0


cdef int make_room(Simulation self) except -1 nogil:
    cdef int capacity = 2 * self.capacity + 1024
    self.referrals.times.deliver()  # its orders point into the array that is about to move
    self.waiting.patients = <Patient*>resized(self.waiting.patients, capacity, sizeof(Patient))
    self.paths = <Path*>resized(self.paths, capacity, sizeof(Path))
    self.capacity = capacity
    return 0
