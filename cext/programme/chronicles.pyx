"""Drive a simulation an event at a time, and keep a record of everyone in it.

Python is troubled only with the livers that it wants to place, and the news that it listens for.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, uint64_t

from .cases cimport flat_list
from .charts cimport DISTANCE, OFFER, SCORE, URGENT, Chart, Charts
from .referrals cimport Person
from .simulation cimport (
    BY_STATES, DIES_RELISTED, GRAFTED, HAPPENING, LIVER, LIVING_DONATION, LIVING_DONOR, REFERRAL,
    REGRAFTED, REVIEW, UNTREATED, WAITING_LIST, has_donor,
)
from .streams cimport Key, branch, uniform
from .waiting_list cimport LINES, NOBODY, Patient

from heapq import heappop, heappush
from weakref import ref

from .cases import Event


cdef class Chronicle:
    """`names` has those of the blood groups, groups, diagnoses and states, by their numbers."""

    def __init__(self, Simulation simulation not None, names):
        self.simulation, self.reference = simulation, ref(self)
        self.bloods, self.groups, self.diagnoses, self.states = names
        self.records, self.departed, self.news, self.cases, self.diary = [None], [], [], [], []
        self.listed = {}
        if simulation.offers is not None:
            simulation.offers.log = None

    def __del__(self):
        for record in self.records or ():
            if isinstance(record, Case):
                (<Case>record).organ = None
            elif isinstance(record, Giver):
                (<Giver>record).organ = None

    def __getitem__(self, serial):
        return self.records[serial]

    @property
    def now(self):
        return self.simulation.now

    @property
    def next_time(self):
        return min(self.simulation.next_date(), next_in_diary(self))

    @property
    def waiting(self):
        return len(self.listed)

    def on_list(self):
        return list(self.listed.values())

    def settled(self, int whom):
        """Whether the outcomes of these are fixed, whatever Python may yet do."""
        cdef Simulation simulation = self.simulation
        if simulation.next_date() < simulation.counted_until:
            return False
        while self.first_open < len(self.cases):
            if is_open(self, self.cases[self.first_open], whom):
                return False
            self.first_open += 1
        return True

    def reserve(self):
        """A serial number for an agent that has no record."""
        self.records.append(None)
        return len(self.records) - 1

    def listen(self, bint patients, bint donors, bint organs):
        """Have the events of these put in `news`."""
        self.heard = PATIENTS * patients + DONORS * donors + ORGANS * organs

    def advance(self, double until, bint by_hand, int to_settle):
        """Go on to a date, or until some are settled. Return None once there.

        Stop early with True for news, or with a liver if those are placed `by_hand`.
        """
        cdef Simulation simulation = self.simulation
        cdef double date, due
        cdef Graft liver
        self.has_news = False
        while not self.has_news:
            date, due = simulation.next_date(), next_in_diary(self)
            if min(date, due) > until or min(date, due) == INFINITY:
                if until < INFINITY:
                    simulation.now = max(simulation.now, min(until, simulation.horizon))
                return None
            if to_settle != NO_ONE and date >= simulation.counted_until:
                if self.settled(to_settle):
                    return None
            PyErr_CheckSignals()
            if due <= date:
                keep_date(self)
            elif (liver := next_event(self)) is not None:
                if by_hand:
                    return liver
                self.place(liver.serial, False)
        return True

    def queue(self, int blood, Graft liver=None):
        """Who would be offered this liver, or else the next extra one of that blood group."""
        cdef Simulation simulation = self.simulation
        cdef Patient* patient
        cdef uint64_t key
        cdef Case case
        if simulation.offers is not None:
            simulation.in_hand = liver is not None
            if liver is not None:
                hold(self, liver)
            return [self.cases[i] for i in simulation.match_list(blood)]
        ranked = []
        for case in self.listed.values():
            patient = &simulation.waiting.patients[case.index]
            key = simulation.waiting.tiers[blood][patient.key % LINES] | patient.key
            if patient.key and patient.dies > simulation.now and key != UINT64_MAX:
                ranked.append((key, case))
        ranked.sort()
        return [pair[1] for pair in ranked]

    def place(self, int serial, bint asking):
        """Let the scenario's rules place a liver; if `asking`, `decide` has the last word."""
        cdef Simulation simulation = self.simulation
        cdef Graft liver = self.records[serial]
        cdef int first, second = NOBODY
        hold(self, liver)
        if simulation.offers is None:
            return settle(self, liver, simulation.offer(liver.blood_number), False)
        self.in_hand, self.second = liver, None
        simulation.offers.ask = self.ask if asking else self.witness
        try:
            first, second = simulation.offer(liver.blood_number), simulation.second_recipient
        finally:
            simulation.offers.ask = self.in_hand = None
        settle(self, liver, first, simulation.offers.anyone)
        if second != NOBODY:
            liver.part = "first"
            operated(self, self.cases[second], self.second)
        elif self.second is not None:
            leave(self, self.second, "unused", None)

    def witness(self, int i, bint centre, double chance, double luck):
        return self.ask(i, centre, chance, luck, False)

    def ask(self, int i, bint centre, double chance, double luck, bint asking=True):
        """The core calls this as a liver goes down its list."""
        cdef Organ* organ = &self.simulation.charts.liver
        cdef Graft liver = self.in_hand
        cdef Case case = self.cases[i]
        if liver.taken:  # so this is a second part
            organ = &self.simulation.offers.second
            if self.second is None:
                self.second = procured(self, liver.donor)
                self.second.part, self.second.centre = "second", liver.centre
                self.second.facts = list(liver.facts)
            liver = self.second
        number, far = <int>organ.facts[<int>OFFER], organ.facts[<int>DISTANCE]
        cdef bint agreed = luck < chance
        if asking:
            agreed = self.decide(centre, liver, case, number, far, chance, luck)
        write_answer(liver, case, centre, far, agreed)
        return agreed

    def terms(self, Graft liver not None, Case case not None, bint centre):
        """The distance and the luck of an offer that Python makes itself."""
        cdef Key stream = branch(self.simulation.livers.chart_stream, liver.number)
        cdef Key whose = self.simulation.referrals.groups[
            self.simulation.referrals.people[case.index].group
        ].label + case.person
        return how_far(self, liver, case), uniform(
            branch(stream, centre), <Key>case.centre if centre else whose
        )

    def give(self, int serial, *answers):
        """Take the answers to such offers: in threes, a serial, if a centre spoke, and what."""
        cdef Graft liver = self.records[serial]
        cdef Case case
        cdef int recipient = NOBODY
        for i in range(0, len(answers), 3):
            whose, centre, agreed = answers[i], answers[i + 1], answers[i + 2]
            case = self.records[whose]
            write_answer(liver, case, centre, how_far(self, liver, case), agreed)
            if agreed and not centre:
                recipient = case.index
        refused = recipient == NOBODY and len(answers) > 0
        hold(self, liver)
        self.simulation.give(liver.blood_number, recipient, liver.offers, refused)
        settle(self, liver, recipient, refused)

    cdef Case referred(self):
        cdef Simulation simulation = self.simulation
        cdef int i = simulation.subject
        cdef Person* person = &simulation.referrals.people[i]
        cdef int pathway = simulation.pathways[person.group]
        cdef Case case = Case.__new__(Case)
        cdef double dies
        open_record(self, case, PATIENTS, person.blood)
        self.cases.append(case)
        case.index, case.person, case.group = i, person.number, self.groups[person.group]
        case.referred, case.states = simulation.now, flat_list()
        case.alive = case.followed = True
        case.counted = simulation.now < simulation.counted_until and (
            simulation.counts_existing or simulation.now >= simulation.counted_from
        )
        self.counted_alive += case.counted
        if simulation.charts is not None:
            case.chart = simulation.charts.of[i]
            if case.chart == NULL:  # it is closed already, but has gone to nobody else yet
                case.chart = simulation.charts.spare
            case.centre = case.chart.centre
            case.facts = copied(case.chart.facts, simulation.charts.width)
        self.note(case, "referred")
        if pathway == BY_STATES:
            case.by_states, case.state_number = True, -1
            self.catch_up(case)
            case.diagnosis = case.state
            return case

        case.diagnosis, case.first_listed = self.diagnoses[person.diagnosis], case.referred
        self.read(case)
        if simulation.waiting.patients[i].fate == UNTREATED:
            self.enter(case, "unlisted", False)
            case.waited_until = case.referred
        elif pathway == WAITING_LIST:
            self.enter(case, "waiting", True)
            case.listed = case.referred
            self.note(case, "listed")
        else:
            self.enter(case, "work_up", False)
        self.expect_death(case)
        if has_donor(simulation.referrals, person):
            self.counted_alive += case.counted
            if pathway != LIVING_DONOR:
                simulation.referrals.donor_dies(person, False, &dies)
                self.expect(person.worked_up, case, dies)
        return case

    cdef Graft arrived(self, int64_t number, int blood):
        cdef Giver donor = new_donor(self, blood)
        cdef Graft liver = procured(self, donor)
        cdef Organ* organ
        leave(self, donor, "dead", None)
        liver.number = number
        if self.simulation.charts is not None:
            organ = &self.simulation.charts.liver
            liver.key, liver.centre = organ.key, organ.centre
            liver.facts = copied(organ.facts, self.simulation.charts.organ_width)
        return liver

    cdef int read(self, Case case) except -1:
        # Copy a patient's score and urgency.
        cdef Patient* patient = &self.simulation.waiting.patients[case.index]
        cdef double score
        if case.by_states:
            score, case.urgent = case.chart.facts[<int>SCORE], case.chart.facts[<int>URGENT] > 0
            case.score = case.own_score = score if score > 0 else None
        elif self.simulation.referrals.people[case.index].scored:
            case.score, case.own_score = patient.score, self.simulation.paths[case.index].score
            case.urgent = patient.urgent
        else:
            case.score, case.urgent = patient.score or None, patient.urgent
        return 0

    cdef int catch_up(self, Case case) except -1:
        # See from the chart what has just happened in a life of states.
        cdef Chart* chart = case.chart
        cdef bint was_listed = case.on_list and case.spell == chart.spell.number
        cdef bint dead = self.simulation.courses.states[chart.state].dead
        self.read(case)
        if chart.state != case.state_number or chart.entries[chart.state] != case.entries:
            if case.state_number >= 0 and not dead:
                self.note(case, "moved")
            case.state_number, case.entries = chart.state, chart.entries[chart.state]
            self.enter(case, self.states[chart.state], chart.spell.lasts)
        elif chart.reviews > case.reviews:
            self.note(case, "reviewed")
        case.reviews = chart.reviews
        if dead:
            return die(self, case)
        if self.simulation.charts.of[case.index] == NULL:  # at a horizon
            case.followed, case.chart = False, NULL
            self.counted_alive -= case.counted
            if self.simulation.now < self.simulation.horizon:  # it is the life's own
                self.departed.append(case)
                if was_listed:
                    self.strike_off(case, case.state)
        elif was_listed and not chart.spell.lasts:
            self.strike_off(case, case.state)
        elif chart.spell.number != case.spell:
            case.spell, case.listed = chart.spell.number, self.simulation.now
            if case.first_listed is None:
                case.first_listed = case.listed
            fail_graft(self, case)
            self.note(case, "listed")
        return 0

    cdef int enter(self, Case case, str state, bint on_list) except -1:
        if state is not case.state:
            case.states.append(self.simulation.now)
            case.states.append(state)
        case.state, case.on_list = state, on_list
        if on_list:
            self.listed[case.index] = case
        else:
            self.listed.pop(case.index, None)
        return 0

    cdef int strike_off(self, Case case, str state) except -1:
        self.enter(case, state, False)
        if case.waited_until is None:
            case.waited_until, self.removals = self.simulation.now, self.removals + 1
        return self.note(case, "removed")

    cdef int expect(self, double time, Record record, object donor_dies) except -1:
        # The loop needs no event for a death by a clock, but a record must have it on the day.
        if time < self.simulation.horizon:
            self.entries += 1
            heappush(self.diary, (time, self.entries, record, donor_dies))
        return 0

    cdef int expect_death(self, Case case) except -1:
        self.simulation.referrals.times.deliver()
        return self.expect(self.simulation.waiting.patients[case.index].dies, case, None)

    cdef int note(self, Record record, str kind) except -1:
        record.events.append(self.simulation.now)
        record.events.append(kind)
        self.changes += 1
        if record.kind & self.heard:
            self.news.append((record, Event(self.simulation.now, kind)))
            self.has_news = True
        return 0


cdef bint is_open(Chronicle self, Case case, int whom) except -1:
    cdef double until = self.simulation.counted_until
    if not case.followed or not (case.counted or (whom == EVERYONE and case.referred < until)):
        return False
    if case.by_states:
        return case.counted or (case.on_list and case.listed < until)
    return case.on_list or case.waited_until is None


cdef inline double next_in_diary(Chronicle self) noexcept:
    return (<tuple>self.diary[0])[0] if self.diary else INFINITY


cdef int keep_date(Chronicle self) except -1:
    cdef Case case
    time, _, record, donor_dies = heappop(self.diary)
    self.simulation.now = max(self.simulation.now, <double>time)
    if donor_dies is not None:
        come_forward(self, record, donor_dies)
    elif isinstance(record, Giver):
        self.counted_alive -= (<Giver>record).counted
        leave(self, record, "dead", "died")
    else:
        case = record  # an operation since may have put the date off
        if case.alive and self.simulation.waiting.patients[case.index].dies <= self.simulation.now:
            die(self, case)
    return 0


cdef Graft next_event(Chronicle self):
    # Returns a liver, if the event is that one comes.
    cdef Simulation simulation = self.simulation
    cdef int event = simulation.do_next()
    if event == LIVER:
        number = simulation.livers.livers[simulation.next_liver - 1].number
        return self.arrived(number, simulation.subject)
    if event == REFERRAL:
        self.referred()
        return None
    cdef Case case = self.cases[simulation.subject]
    if event == LIVING_DONATION:
        donate(self, case)
    elif event == HAPPENING and case.followed:
        self.catch_up(case)
    elif event == REVIEW and case.alive and case.waited_until is None:
        self.read(case)
        self.note(case, "reviewed")
    return None


cdef int open_record(Chronicle self, Record record, int kind, int blood) except -1:
    record.chronicle, record.serial, record.kind = self.reference, len(self.records), kind
    record.blood, record.blood_number, record.events = self.bloods[blood], blood, flat_list()
    self.records.append(record)
    return 0


cdef list copied(const double* facts, int width):
    cdef list copy = flat_list()
    cdef int column
    for column in range(width):
        copy.append(facts[column])
    return copy


cdef Giver new_donor(Chronicle self, int blood):
    cdef Giver donor = Giver.__new__(Giver)
    open_record(self, donor, DONORS, blood)
    donor.state = "alive"
    return donor


cdef Graft procured(Chronicle self, Giver donor):
    cdef Graft liver = Graft.__new__(Graft)
    open_record(self, liver, ORGANS, donor.blood_number)
    liver.donor, liver.state, liver.part = donor, "offered", "whole"
    liver.answers, liver.centre = flat_list(), -1
    if donor.organ is None:
        donor.organ = liver
        self.note(donor, "donated")
    self.note(liver, "offered")
    return liver


cdef Giver come_forward(Chronicle self, Case case, dies):
    cdef Giver donor = new_donor(self, case.blood_number)
    donor.living, donor.patient, donor.counted = True, case, case.counted and dies is not None
    self.note(donor, "came_forward")
    if dies is not None:
        self.expect(dies, donor, None)
    return donor


cdef int donate(Chronicle self, Case case) except -1:
    cdef Person* person = &self.simulation.referrals.people[case.index]
    cdef bint followed = has_donor(self.simulation.referrals, person)
    cdef double dies = 0
    if followed:
        self.simulation.referrals.donor_dies(person, True, &dies)
    cdef Giver donor = come_forward(self, case, dies if followed else None)
    operated(self, case, procured(self, donor))
    return 0 if followed else leave(self, donor, "alive", None)


cdef int hold(Chronicle self, Graft liver) except -1:
    # Python may have changed this liver since it came, or brought another.
    cdef int column
    if self.simulation.charts is not None:
        self.simulation.charts.liver.key = liver.key
        self.simulation.charts.liver.centre = liver.centre
        for column, fact in enumerate(liver.facts):
            self.simulation.charts.liver.facts[column] = fact
    return 0


cdef double how_far(Chronicle self, Graft liver, Case case) noexcept:
    cdef Charts charts = self.simulation.charts
    return 0 if charts is None else charts.distances[liver.centre * charts.centres + case.centre]


cdef int write_answer(Graft liver, Case case, bint centre, double far, bint agreed) except -1:
    if not (centre and agreed):
        liver.answers.extend((case.serial, case.centre if centre else None, far, agreed))
    liver.offers += not centre
    liver.taken = agreed and not centre
    return 0


cdef int settle(Chronicle self, Graft liver, int recipient, bint refused) except -1:
    if recipient != NOBODY:
        if not liver.offers:
            case = self.cases[recipient]
            write_answer(liver, case, False, how_far(self, liver, case), True)
        return operated(self, self.cases[recipient], liver)
    self.discarded += refused
    self.exported += not refused
    destiny = "discarded" if refused else "exported"
    return leave(self, liver, destiny, destiny)


cdef int operated(Chronicle self, Case case, Graft liver) except -1:
    cdef bint first = case.organ is None
    cdef int fate = self.simulation.waiting.patients[case.index].fate
    case.organ, liver.recipient, liver.state = liver, case, "grafted"
    if case.waited_until is None:
        case.waited_until = self.simulation.now
    self.transplants += first
    self.retransplants += not first
    self.note(liver, "transplanted")
    self.note(case, "transplanted" if first else "retransplanted")
    if case.by_states:
        self.enter(case, case.state, False)
        return self.catch_up(case)
    if fate == DIES_RELISTED:
        self.enter(case, "relisted", True)
        case.listed = self.simulation.now
        self.read(case)
        fail_graft(self, case)
        self.note(case, "listed")
    elif fate == GRAFTED or fate == REGRAFTED:
        self.enter(case, "grafted", False)
    else:
        return die(self, case)
    return self.expect_death(case)


cdef int fail_graft(Chronicle self, Case case) except -1:
    if case.organ is not None and case.organ.state == "grafted":
        leave(self, case.organ, "failed", "failed")
        self.note(case, "graft_failed")
    return 0


cdef int die(Chronicle self, Case case) except -1:
    if case.waited_until is None and case.first_listed is not None:
        case.waited_until = self.simulation.now
        self.waitlist_deaths += 1
    if case.organ is not None and case.organ.state == "grafted":
        leave(self, case.organ, "dead", "died")
    self.enter(case, case.state if case.by_states else "dead", False)
    case.alive, case.followed, case.chart = False, False, NULL
    self.counted_alive -= case.counted
    return leave(self, case, case.state, "died")


cdef int leave(Chronicle self, Record record, str state, str kind) except -1:
    record.state = state
    self.departed.append(record)
    return 0 if kind is None else self.note(record, kind)
