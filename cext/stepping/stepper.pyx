"""Drive a simulation an event at a time, and keep a record of everyone in it.

It returns to Python only for a liver that Python is to place, or an event that it listens for.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, uint64_t

from .agent_records cimport flat_list
from .attributes cimport DISTANCE, HOURS, OFFER, RESCUE, SCORE, URGENT, entries_of, facts_of
from .clocks cimport has_donor
from .recording cimport (
    add_living_donor, copied, die, distance_to, donate, fail_graft, leave, new_donor, open_record,
    operated, procured, record_answer, record_placement,
)
from .referrals cimport Person
from .simulation cimport (
    BY_STATES, LIVER, LIVING_DONATION, LIVING_DONOR, REFERRAL, REVIEW, TRANSITION, UNTREATED,
    WAITING_LIST, allocate, conclude, next_date, step,
)
from .streams cimport Key, branch, uniform
from .waiting_list cimport QUEUES, NOBODY, Patient

from heapq import heappop, heappush
from weakref import ref

from .agent_records import Event


cdef class Stepper:
    """`names` has those of the blood groups, groups, diagnoses and states, by their numbers."""

    def __init__(self, SteppedSimulation simulation not None, names):
        self.simulation, self.reference = simulation, ref(self)
        self.bloods, self.groups, self.diagnoses, self.states = names
        self.records, self.departed, self.news = [None], [], []
        self.patients, self.expected = [], []
        self.listed, self.pause_at = {}, INFINITY
        if simulation.offers is not None:
            simulation.offers.log = None

    def unlink_records(self):
        """Undo the records' cycles, which Python's collector cannot see. Call it last of all."""
        for record in self.records or ():
            if isinstance(record, PatientRecord):
                (<PatientRecord>record).organ = None
            elif isinstance(record, DonorRecord):
                (<DonorRecord>record).organ = None

    def __getitem__(self, serial):
        return self.records[serial]

    @property
    def now(self):
        return self.simulation.now

    @property
    def next_time(self):
        return min(next_date(self.simulation), next_expected(self))

    @property
    def waiting(self):
        return len(self.listed)

    def on_list(self):
        return list(self.listed.values())

    def settled(self, int whom):
        """Whether the outcomes of these are fixed, whatever Python may yet do."""
        cdef SteppedSimulation simulation = self.simulation
        if next_date(simulation) < simulation.counted_until:
            return False
        while self.first_open < len(self.patients):
            if is_open(self, self.patients[self.first_open], whom):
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

        Stop early with True for news, with False at `pause_at`, or with a liver if those are placed
        `by_hand`.
        """
        cdef SteppedSimulation simulation = self.simulation
        cdef double date, due
        cdef OrganRecord liver
        self.has_news = False
        while not self.has_news:
            date, due = next_date(simulation), next_expected(self)
            if self.pause_at <= min(date, due, until) and self.pause_at < INFINITY:
                simulation.now = self.pause_at
                return False
            if min(date, due) > until or min(date, due) == INFINITY:
                if until < INFINITY:
                    simulation.now = max(simulation.now, min(until, simulation.horizon))
                return None
            if to_settle != NO_ONE and date >= simulation.counted_until:
                if self.settled(to_settle):
                    return None
            PyErr_CheckSignals()
            if due <= date:
                do_expected(self)
            elif (liver := next_event(self)) is not None:
                if by_hand:
                    return liver
                self.place(liver.serial, False, False)
        return True

    def queue(self, int blood, OrganRecord liver=None):
        """Who would be offered this liver, or else the next extra one of that blood group."""
        cdef SteppedSimulation simulation = self.simulation
        cdef Patient* listed
        cdef uint64_t key
        cdef PatientRecord patient
        if simulation.offers is not None:
            simulation.in_hand = liver is not None
            if liver is not None:
                hold(self, liver)
            return [self.patients[i] for i in simulation.match_list(blood)]
        ranked = []
        for patient in self.listed.values():
            listed = &simulation.waiting.patients[patient.index]
            key = simulation.waiting.tiers[blood][listed.key % QUEUES] | listed.key
            if listed.key and listed.dies > simulation.now and key != UINT64_MAX:
                ranked.append((key, patient))
        ranked.sort()
        return [pair[1] for pair in ranked]

    def place(self, int serial, bint asking, bint reordering=False):
        """Let the scenario's rules place a liver.

        If `asking`, `decide` has the last word on each answer. If `reordering`, `reorder` is given
        each match list, and yields the patients to offer the liver to.
        """
        cdef SteppedSimulation simulation = self.simulation
        cdef OrganRecord liver = self.records[serial]
        cdef int first, second = NOBODY
        hold(self, liver)
        if simulation.offers is None:
            return record_placement(self, liver, allocate(simulation, liver.blood_number), False)
        self.in_hand, self.second = liver, None
        simulation.offers.ask = self.ask if asking else self.observe_answer
        simulation.offers.reorder = self.reorder_list if reordering else None
        try:
            first, second = allocate(simulation, liver.blood_number), simulation.second_recipient
        finally:
            simulation.offers.ask = simulation.offers.reorder = self.in_hand = None
            simulation.offers.reordered = None
        record_placement(self, liver, first, simulation.offers.anyone)
        if second != NOBODY:
            liver.part = "first"
            operated(self, self.patients[second], self.second)
        elif self.second is not None:
            leave(self, self.second, "unused", None)

    def observe_answer(self, int i, bint centre, double chance, double luck):
        return self.ask(i, centre, chance, luck, False)

    def ask(self, int i, bint centre, double chance, double luck, bint asking=True):
        """The core calls this as a liver goes down its list."""
        cdef const double* facts = self.simulation.offers.organ.facts
        cdef OrganRecord liver = part_on_offer(self)
        cdef PatientRecord patient = self.patients[i]
        cdef bint agreed = luck < chance
        distance, journey = facts[<int>DISTANCE], (facts[<int>HOURS], facts[<int>RESCUE] > 0)
        if asking:
            terms = <int>facts[<int>OFFER], distance, chance, luck, *journey
            agreed = self.decide(centre, liver, patient, *terms)
        record_answer(liver, patient, centre, distance, agreed)
        return agreed

    def reorder_list(self, list indices):
        """The core calls this with each match list, if Python is to order it."""
        if indices:
            chosen = self.reorder(part_on_offer(self), [self.patients[i] for i in indices])
            yield from ((<PatientRecord?>patient).index for patient in chosen)

    def terms(self, OrganRecord liver not None, PatientRecord patient not None, bint centre):
        """The distance and the luck of an offer that Python makes itself."""
        cdef Key stream = branch(
            self.simulation.livers.sources[liver.source].key_stream, liver.number
        )
        cdef Key whose = self.simulation.referrals.groups[
            self.simulation.referrals.people[patient.index].group
        ].label + patient.person
        return distance_to(self, liver, patient), uniform(
            branch(stream, centre), <Key>patient.centre if centre else whose
        )

    def give(self, int serial, *answers):
        """Take the answers to such offers: each a serial, whether a centre answered, and how."""
        cdef OrganRecord liver = self.records[serial]
        cdef PatientRecord patient
        cdef int recipient = NOBODY
        for i in range(0, len(answers), 3):
            whose, centre, agreed = answers[i], answers[i + 1], answers[i + 2]
            patient = self.records[whose]
            record_answer(liver, patient, centre, distance_to(self, liver, patient), agreed)
            if agreed and not centre:
                recipient = patient.index
        refused = recipient == NOBODY and len(answers) > 0
        hold(self, liver)
        conclude(self.simulation, liver.blood_number, recipient, liver.offers, refused)
        record_placement(self, liver, recipient, refused)

    cdef PatientRecord referred(self):
        cdef SteppedSimulation simulation = self.simulation
        cdef int i = simulation.subject
        cdef Person* person = &simulation.referrals.people[i]
        cdef int pathway = simulation.pathways[person.group]
        cdef PatientRecord patient = PatientRecord.__new__(PatientRecord)
        cdef double dies
        open_record(self, patient, PATIENTS, person.blood)
        self.patients.append(patient)
        patient.index, patient.person, patient.group = i, person.number, self.groups[person.group]
        patient.referred, patient.states = simulation.now, flat_list()
        patient.alive, patient.followed, patient.slot = True, True, CLOSED
        patient.counted = simulation.now < simulation.counted_until and (
            simulation.counts_existing or simulation.now >= simulation.counted_from
        )
        self.counted_alive += patient.counted
        if simulation.attributes is not None:
            patient.slot = simulation.attributes.slots[i]
            if patient.slot == CLOSED:  # already, but its slot has gone to nobody else yet
                patient.slot = simulation.attributes.free_slot
            patient.centre = state_behind(self, patient).centre
            patient.facts = copied(
                facts_of(state_behind(self, patient)), simulation.attributes.width
            )
        self.note(patient, "referred")
        if pathway == BY_STATES:
            patient.by_states, patient.state_number = True, -1
            self.sync_with_states(patient)
            patient.diagnosis = patient.state
            return patient

        patient.diagnosis, patient.first_listed = self.diagnoses[person.diagnosis], patient.referred
        self.read(patient)
        if simulation.waiting.patients[i].fate == UNTREATED:
            self.enter(patient, "unlisted", False)
            patient.waited_until = patient.referred
        elif pathway == WAITING_LIST:
            self.enter(patient, "waiting", True)
            patient.listed = patient.referred
            self.note(patient, "listed")
        else:
            self.enter(patient, "work_up", False)
        self.expect_death(patient)
        if has_donor(simulation.referrals, person):
            self.counted_alive += patient.counted
            if pathway != LIVING_DONOR:
                simulation.referrals.donor_dies(person, False, &dies)
                self.expect(person.worked_up, patient, dies)
        return patient

    cdef OrganRecord arrived(self, int source, int64_t number, int blood):
        cdef DonorRecord donor = new_donor(self, blood)
        cdef OrganRecord liver = procured(self, donor)
        cdef Organ* organ
        leave(self, donor, "dead", None)
        liver.source, liver.number = source, number
        if self.simulation.attributes is not None:
            organ = &self.simulation.attributes.liver
            liver.key, liver.centre = organ.key, organ.centre
            liver.facts = copied(organ.facts, self.simulation.attributes.organ_width)
        return liver

    cdef int read(self, PatientRecord patient) except -1:
        # Copy a patient's score and urgency.
        cdef Patient* listed = &self.simulation.waiting.patients[patient.index]
        cdef double score
        if patient.by_states:
            facts = facts_of(state_behind(self, patient))
            score, patient.urgent = facts[<int>SCORE], facts[<int>URGENT] > 0
            patient.score = patient.own_score = score if score > 0 else None
        elif self.simulation.referrals.people[patient.index].scored:
            patient.score = listed.score
            patient.own_score = self.simulation.paths[patient.index].score
            patient.urgent = listed.urgent
        else:
            patient.score, patient.urgent = listed.score or None, listed.urgent
        return 0

    cdef int sync_with_states(self, PatientRecord patient) except -1:
        # See from the attributes what has just happened in a life of states.
        cdef PatientState* life = state_behind(self, patient)
        cdef int entries = entries_of(self.simulation.attributes, life)[life.state]
        cdef bint was_listed = patient.on_list and patient.spell == life.spell.number
        cdef bint dead = self.simulation.multistate.states[life.state].dead
        self.read(patient)
        if life.state != patient.state_number or entries != patient.entries:
            if patient.state_number >= 0 and not dead:
                self.note(patient, "moved")
            patient.state_number, patient.entries = life.state, entries
            self.enter(patient, self.states[life.state], life.spell.lasts)
        elif life.reviews > patient.reviews:
            self.note(patient, "reviewed")
        patient.reviews = life.reviews
        if dead:
            return die(self, patient)
        if self.simulation.attributes.slots[patient.index] == CLOSED:  # at a horizon
            patient.followed, patient.slot = False, CLOSED
            self.counted_alive -= patient.counted
            if self.simulation.now < self.simulation.horizon:  # so it is the group's
                self.departed.append(patient)
                if was_listed:
                    self.remove_from_list(patient, patient.state)
        elif was_listed and not life.spell.lasts:
            self.remove_from_list(patient, patient.state)
        elif life.spell.number != patient.spell:
            patient.spell, patient.listed = life.spell.number, self.simulation.now
            if patient.first_listed is None:
                patient.first_listed = patient.listed
            fail_graft(self, patient)
            self.note(patient, "listed")
        return 0

    cdef int enter(self, PatientRecord patient, str state, bint on_list) except -1:
        if state is not patient.state:
            patient.states.append(self.simulation.now)
            patient.states.append(state)
        patient.state, patient.on_list = state, on_list
        if on_list:
            self.listed[patient.index] = patient
        else:
            self.listed.pop(patient.index, None)
        return 0

    cdef int remove_from_list(self, PatientRecord patient, str state) except -1:
        self.enter(patient, state, False)
        if patient.waited_until is None:
            patient.waited_until, self.removals = self.simulation.now, self.removals + 1
        return self.note(patient, "removed")

    cdef int expect(self, double time, Record record, object donor_dies) except -1:
        # The loop needs no event for a death by a clock, but a record must have it on the day.
        if time < self.simulation.horizon:
            self.entries += 1
            heappush(self.expected, (time, self.entries, record, donor_dies))
        return 0

    cdef int expect_death(self, PatientRecord patient) except -1:
        self.simulation.referrals.times.deliver()
        return self.expect(self.simulation.waiting.patients[patient.index].dies, patient, None)

    cdef int note(self, Record record, str kind) except -1:
        record.events.append(self.simulation.now)
        record.events.append(kind)
        self.changes += 1
        if record.kind & self.heard:
            self.news.append((record, Event(self.simulation.now, kind)))
            self.has_news = True
        return 0


cdef OrganRecord part_on_offer(Stepper self):
    if not self.in_hand.taken:
        return self.in_hand
    if self.second is None:
        self.second = procured(self, self.in_hand.donor)
        self.second.part, self.second.centre = "second", self.in_hand.centre
        self.second.facts = list(self.in_hand.facts)
    return self.second


cdef bint is_open(Stepper self, PatientRecord patient, int whom) except -1:
    cdef double until = self.simulation.counted_until
    if not patient.followed or not (
        patient.counted or (whom == EVERYONE and patient.referred < until)
    ):
        return False
    if patient.by_states:
        return patient.counted or (patient.on_list and patient.listed < until)
    return patient.on_list or patient.waited_until is None


cdef inline double next_expected(Stepper self) noexcept:
    return (<tuple>self.expected[0])[0] if self.expected else INFINITY


cdef int do_expected(Stepper self) except -1:
    cdef PatientRecord patient
    time, _, record, donor_dies = heappop(self.expected)
    self.simulation.now = max(self.simulation.now, <double>time)
    if donor_dies is not None:
        add_living_donor(self, record, donor_dies)
    elif isinstance(record, DonorRecord):
        self.counted_alive -= (<DonorRecord>record).counted
        leave(self, record, "dead", "died")
    else:
        patient = record  # an operation since may have put the date off
        dies = self.simulation.waiting.patients[patient.index].dies
        if patient.alive and dies <= self.simulation.now:
            die(self, patient)
    return 0


cdef OrganRecord next_event(Stepper self):
    # Returns a liver, if the event is that one comes.
    cdef SteppedSimulation simulation = self.simulation
    cdef int event = step(simulation)
    if event == LIVER:
        liver = &simulation.livers.livers[simulation.next_liver - 1]
        return self.arrived(liver.source, liver.number, liver.blood)
    if event == REFERRAL:
        self.referred()
        return None
    cdef PatientRecord patient = self.patients[simulation.subject]
    if event == LIVING_DONATION:
        donate(self, patient)
    elif event == TRANSITION and patient.followed:
        self.sync_with_states(patient)
    elif event == REVIEW and patient.alive and patient.waited_until is None:
        self.read(patient)
        self.note(patient, "reviewed")
    return None


cdef int hold(Stepper self, OrganRecord liver) except -1:
    # Python may have changed this liver since it came, or brought another.
    cdef int column
    if self.simulation.attributes is not None:
        self.simulation.attributes.liver.key = liver.key
        self.simulation.attributes.liver.centre = liver.centre
        for column, fact in enumerate(liver.facts):
            self.simulation.attributes.liver.facts[column] = fact
    return 0
