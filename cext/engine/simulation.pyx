"""The event loop: one strategy, in one replication.

People are referred, their lives go on, and livers are placed. What a life does next is the affair
of `life_kinds`; who is offered a liver, that of `waiting_list` or `offers`.
"""

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport free
from libc.string cimport memset

from .attributes cimport DISTANCE, OFFER, RESCUE, distance, state_of
from .buffers cimport reserve, resized
from .clocks cimport may_yet_be_operated_on
from .event_log cimport DISCARDED, EXPORTED, USED, Disposition
from .event_queue cimport (
    clear_events, day_is_over, make_event_queue, open_next_day, pop_event, release_events,
)
from .life_kinds cimport begin_life, continue_life, end_life, prefetch_lives, transplant
from .livers cimport Liver
from .populations cimport row_of
from .queues cimport release
from .statistics cimport DEATHS
from .streams cimport branch
from .waiting_list cimport MAX_LISTINGS, NOBODY, QUEUES, TIER_BIT, Patient, clear_list, take_first


cdef inline int take_turn(Simulation self) except -1 nogil:
    # Go on until the next referral or liver has been dealt with. Return whether the run is over.
    cdef int event = REFERRAL
    while event != NOTHING and (self.now < self.counted_until or not all_settled(self)):
        event = next_event(self)
        if event == LIVER:
            place_liver(self, self.subject)
        if self.attributes is not None:
            checkpoint(self)
        if event == REFERRAL or event == LIVER:
            return False
    self.over = True
    return True


cdef inline int next_event(Simulation self) except -1 nogil:
    # At one instant, referrals come first, then scheduled events, and then livers.
    cdef double referral = next_referral(self), liver = next_arrival(self)
    cdef double scheduled = next_scheduled(self, min(referral, liver))
    cdef int subject
    if liver < min(referral, scheduled):
        advance_to(self, liver)
        receive_liver(self)
        return LIVER
    if scheduled < referral:
        advance_to(self, scheduled)
        subject = pop_event(&self.events)
        self.subject = patient_of(subject)
        continue_life(self, <Event>(subject >> EVENT_BIT), self.subject)
        return subject >> EVENT_BIT
    if referral == INFINITY:
        return NOTHING
    advance_to(self, referral)
    refer(self)
    if self.next_person == self.referrals.count:
        self.referrals.draw_more()
    return REFERRAL


cdef inline int refer(Simulation self) except -1 nogil:
    cdef int i = self.next_person
    self.subject, self.next_person = i, i + 1
    if i == self.capacity:
        self.make_room(i + 1)
    if self.now < self.counted_until:
        self.progress.end_counted = i + 1
        if self.now < self.followed_from:
            self.progress.first_counted = i + 1
    return begin_life(self, i)


cdef inline int place_liver(Simulation self, int blood) except -2 nogil:
    # Return the first recipient, or NOBODY.
    cdef int first
    if self.offers is None:  # the first on the list takes it
        first = take_first(&self.waiting, blood, self.now)
        give_liver(self, blood, first, 1)
        tally(self, OFFERS_MADE, blood, first != NOBODY)  # kept for a dated strategy's table
        return first

    first, self.second_recipient = self.offers.place(&self.waiting, self.now), NOBODY
    if first == NOBODY:
        record_liver(self, blood, DISCARDED if self.offers.anyone else EXPORTED, NOBODY)
    else:
        self.second_recipient = self.offers.place_second(&self.waiting, first)
        record_liver(self, blood, USED, first)
        tally(self, RESCUED_LIVERS, blood, self.attributes.liver.facts[<int>RESCUE] > 0)
        transplant(self, first, &self.attributes.liver)
    if self.second_recipient != NOBODY:
        tally(self, SPLIT_LIVERS, blood, 1)
        transplant(self, self.second_recipient, &self.offers.second)
    tally(self, OFFERS_MADE, blood, self.offers.made)
    return first


cdef bint all_settled(Simulation self) noexcept nogil:
    # Whether no counted patient can be operated on any more. Once settled, they stay so.
    cdef Progress* progress = &self.progress
    if self.multistate is not None and self.multistate.followed:
        return False
    progress.first_unsettled = max(progress.first_unsettled, progress.first_counted)
    while progress.first_unsettled < progress.end_counted:
        if may_yet_be_operated_on(self, progress.first_unsettled):
            return False
        progress.first_unsettled += 1
    return True


# Those are the rules. What follows serves them.

cdef enum:
    # Work is counted in events, rows written, and tenths of a microsecond spent on ranking.
    WORK_BETWEEN_PAUSES = 50_000
    LEAST_FOLLOW_UP = 300_000_000
    FOLLOW_UP_FACTOR = 1_000  # of the work up to the end of counting


cdef class Simulation:
    def __cinit__(self, plan, Referrals referrals not None, Livers livers not None):
        cdef int g, liver, queue
        self.referrals, self.livers = referrals, livers
        self.counted_from, self.counted_until = plan.counted_from, plan.counted_until
        self.counts_existing, self.horizon = plan.count_existing, plan.horizon
        self.followed_from = 0 if plan.count_existing or plan.of_everyone else plan.counted_from
        if plan.attributes is not None:
            self.attributes, self.make_error = Attributes(plan.attributes), plan.make_error
            self.log = EventLog(plan, self.attributes)
            self.log.runs_ahead, self.statistics = True, self.log.statistics
            self.multistate = Multistate(plan.multistate, self.log)
        else:
            referrals.grafts_from, referrals.grafts_until = self.followed_from, self.counted_until
        if self.statistics is not None:
            self.counts_deaths = self.statistics.observed & (1 << <int>DEATHS)
        if plan.offers is not None:
            self.offers, self.waiting.by_formula = Offers(plan.offers, self.attributes), True
        self.waiting.by_score, self.waiting.high_score = plan.by_score, plan.high_score
        for liver in range(BLOOD_GROUPS):
            for queue in range(QUEUES):
                tier = plan.tiers[liver][queue]
                self.waiting.tiers[liver][queue] = UINT64_MAX if tier is None else tier << TIER_BIT
        self.pathways = <int*>resized(NULL, referrals.group_count, sizeof(int))
        for g in range(referrals.group_count):
            self.pathways[g] = plan.pathways[g]
            self.has_scores |= referrals.groups[g].scored
        make_event_queue(&self.events, plan.calendar_days)

    def __dealloc__(self):
        cdef int queue
        for queue in range(QUEUES):
            release(&self.waiting.queues[queue])
        release_events(&self.events)
        free(self.waiting.touched)
        free(self.waiting.patients)
        free(self.paths)
        free(self.pathways)

    cdef int reset(self, Key replication) except -1 nogil:
        self.referrals.restart(replication)
        self.livers.restart(replication)
        self.now = self.next_person = self.next_liver = self.over = 0
        memset(&self.progress, 0, sizeof(Progress))
        clear_list(&self.waiting)
        clear_events(&self.events)
        if self.offers is not None:
            self.offers.match.reset()
        if self.statistics is not None:
            self.statistics.reset()
        if self.attributes is not None:
            self.attributes.reset()
            self.multistate.followed, self.work_at_start = 0, work(self)
            self.work_allowed = self.work_at_start + LEAST_FOLLOW_UP
        return 0

    cdef int make_room(self, int patients) except -1 nogil:
        self.referrals.times.deliver()  # its orders point into the array that may move
        reserve(&self.waiting.patients, &self.capacity, patients + 1024, sizeof(Patient))
        if self.has_scores:
            reserve(&self.paths, &self.path_capacity, self.capacity, sizeof(Path))
        return 0

    cdef int finalise(self) except -1 nogil:
        # Close the lives that are still open when the run ends.
        cdef double end = self.horizon
        cdef int i
        if end == INFINITY:
            end = max(self.now, self.counted_until)
        if self.statistics is not None:
            self.statistics.update(max(self.now, self.counted_until))
        for i in range(0 if self.attributes is None else self.attributes.patients):
            if state_of(self.attributes, i) != NULL:
                end_life(self, state_of(self.attributes, i), end)
        return 0


cdef int run(void** simulations, int count) except -1 nogil:
    # Strategies take turns, an arrival at a time. They mostly meet the same one, so the processor
    # guesses its branches from the turn before, and works on several lists at once.
    cdef int s, running = count
    while running:
        for s in range(count):
            if not (<Simulation>simulations[s]).over:
                running -= take_turn(<Simulation>simulations[s])
    for s in range(count):
        (<Simulation>simulations[s]).referrals.times.deliver()
    return 0


cdef int run_until(Simulation self, double date) except -1 nogil:
    # Do all that happens before a date.
    while next_date(self) < date:
        if step(self) == LIVER:
            allocate(self, self.subject)
        if self.attributes is not None:
            checkpoint(self)
    advance_to(self, date)
    return self.referrals.times.deliver()


cdef double next_date(Simulation self) except? -1e300 nogil:
    cdef double arrival = min(next_referral(self), next_arrival(self))
    return min(arrival, next_scheduled(self, arrival))


cdef int step(Simulation self) except -1 nogil:
    return next_event(self)


cdef int admit(Simulation self) except -1 nogil:
    # Refer the person whom Python has just inserted as the next to arrive.
    advance_to(self, self.now)
    return refer(self)


cdef int allocate(Simulation self, int blood) except -2 nogil:
    advance_to(self, self.now)
    return place_liver(self, blood)


cdef int conclude(
    Simulation self, int blood, int recipient, int offers, bint refused
) except -1 nogil:
    # Where Python has gone down the list itself.
    tally(self, OFFERS_MADE, blood, offers)
    if refused:
        return record_liver(self, blood, DISCARDED, NOBODY)
    return give_liver(self, blood, recipient, offers)


cdef inline double next_referral(Simulation self) noexcept nogil:
    return self.referrals.people[self.next_person].referred


cdef inline double next_scheduled(Simulation self, double limit) except? -1e300 nogil:
    # The date of the next scheduled event; or, if that is after `limit`, some date that is too.
    while day_is_over(&self.events, limit):
        open_next_day(&self.events)
        prefetch_lives(self)
    return self.events.today.next_date


cdef inline int advance_to(Simulation self, double date) except -1 nogil:
    self.now = date
    if self.statistics is not None and self.statistics.due <= date:
        self.statistics.update(date)
    return 0


cdef inline int receive_liver(Simulation self) except -1 nogil:
    cdef const Liver* liver = &self.livers.livers[self.next_liver]
    self.subject = liver.blood
    if self.attributes is not None:
        procure(self, liver.source, liver.number, liver.blood)
    self.next_liver += 1
    return self.livers.draw_more() if self.next_liver == self.livers.count else 0


cdef int procure(Simulation self, int source, int64_t number, int blood) except -1 nogil:
    # Draw the centre and traits of the liver in hand.
    if self.attributes is None:
        return 0
    cdef Key key = branch(self.livers.sources[source].key_stream, number)
    cdef int row = row_of(
        &self.livers.sources[source].population, self.livers.sources[source].row_stream, number
    )
    advance_to(self, self.now)
    return self.attributes.procure(source, key, row, blood, self.now)


cdef inline int give_liver(Simulation self, int blood, int recipient, int offer) except -1 nogil:
    # Where no formulas place the liver: the recipient has been chosen, and accepts.
    record_liver(self, blood, EXPORTED if recipient == NOBODY else USED, recipient)
    if recipient == NOBODY:
        return 0
    if self.attributes is None:
        return transplant(self, recipient, NULL)
    self.second_recipient = NOBODY
    self.attributes.liver.facts[<int>OFFER] = offer
    self.attributes.liver.facts[<int>DISTANCE] = distance(
        self.attributes, &self.attributes.liver, state_of(self.attributes, recipient).centre
    )
    return transplant(self, recipient, &self.attributes.liver)


cdef inline int record_liver(
    Simulation self, int blood, Disposition disposition, int recipient
) except -1 nogil:
    tally(self, <int>disposition, blood, 1)  # the first tallies are in the order of dispositions
    if self.log is None:
        return 0
    return self.log.liver(
        self.now, disposition, NULL if recipient == NOBODY else state_of(self.attributes, recipient)
    )


cdef inline void tally(Simulation self, int which, int blood, int count) noexcept nogil:
    self.progress.tallies[which][blood] += count * (
        self.counted_from <= self.now < self.counted_until
    )


cdef inline int64_t work(Simulation self) noexcept nogil:
    return (
        self.steps + self.multistate.work + self.log.written
        + (0 if self.offers is None else self.offers.match.ranking.work >> 7)
        + (0 if self.statistics is None else self.statistics.work)
    )


cdef inline int checkpoint(Simulation self) except -1 nogil:
    # Formulas can make a run long, or endless. Let Python empty the log, or hear Ctrl-C.
    self.steps += 1
    cdef int64_t done = work(self)
    if self.now < self.counted_until:
        self.work_allowed = done + LEAST_FOLLOW_UP + FOLLOW_UP_FACTOR * (done - self.work_at_start)
    if done >= self.next_pause:
        self.next_pause = done + WORK_BETWEEN_PAUSES
        with gil:
            if done > self.work_allowed or self.waiting.listings > MAX_LISTINGS:
                raise self.make_error("unsettled" if done > self.work_allowed else "listings", -1)
            if self.on_pause is not None:
                self.on_pause()
    return 0
