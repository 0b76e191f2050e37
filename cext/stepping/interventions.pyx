"""The ways in which Python may change what happens. It has checked that each is allowed."""

from libc.math cimport INFINITY, NAN, nextafter
from libc.stdlib cimport free

from .agent_records cimport PatientRecord, Record
from .attributes cimport SCORE, URGENT, PatientState, facts_of, state_of
from .buffers cimport doubles
from .clocks cimport schedule_if_alive
from .event_log cimport REMOVAL
from .life_kinds cimport expect_death, sync_waiting_list
from .livers cimport Livers
from .saving cimport restore, save
from .simulation cimport DIES_WAITING, REVIEW, admit, procure
from .stepped_simulation cimport SteppedSimulation
from .stepper cimport Stepper, state_behind
from .streams cimport Key
from .waiting_list cimport Patient, rerank, touch


cdef class Interventions(Stepper):
    """`given` is a centre and then a row of facts, with NaN for whatever is to be drawn."""

    cdef list extra_people  # the arguments with which each was inserted
    cdef Key occasions  # each new draw has its own, far above those of the life's own draws

    def __cinit__(self):
        self.extra_people = []

    def carry_on(self, SteppedSimulation simulation not None):
        """Go on in another simulation, which has begun. Its rules may differ, not its layout."""
        restore(
            simulation, save(self.simulation, with_log=True), self.simulation.livers.replication,
            self.extra_people,
        )
        if simulation.offers is not None:
            simulation.offers.log = None
        self.simulation = simulation

    def copy_from(self, Interventions other not None):
        """Become a copy of another, whose plan and supply of livers this one has too."""
        cdef SteppedSimulation simulation = self.simulation
        cdef Record record
        self.simulation, self.extra_people = other.simulation, list(other.extra_people)
        self.carry_on(simulation)
        while simulation.livers.count <= other.simulation.next_liver:
            simulation.livers.draw_more()
        simulation.next_liver = other.simulation.next_liver  # one may have come at this instant
        records = self.records = [None if r is None else (<Record>r).copy() for r in other.records]
        for record in records:
            if record is not None:
                record.stepper = self.reference
                record.relink(records)
        self.departed = [records[record.serial] for record in other.departed]
        self.patients = [records[record.serial] for record in other.patients]
        self.listed = {i: self.patients[i] for i in other.listed}
        self.expected = [(t, n, records[r.serial], dies) for t, n, r, dies in other.expected]
        self.entries, self.heard, self.first_open = other.entries, other.heard, other.first_open
        self.changes, self.occasions, self.pause_at = other.changes, other.occasions, other.pause_at
        self.counted_alive, self.removals = other.counted_alive, other.removals
        self.transplants, self.retransplants = other.transplants, other.retransplants
        self.waitlist_deaths = other.waitlist_deaths
        self.exported, self.discarded = other.exported, other.discarded

    def refer(self, int group, int blood, given):
        cdef SteppedSimulation simulation = self.simulation
        cdef int number = -len(self.extra_people) - 1
        self.extra_people.append((simulation.next_person, group, number, blood, simulation.now))
        simulation.referrals.insert(simulation.next_person, group, number, blood, simulation.now)
        try:
            set_given(simulation, given)
            admit(simulation)
        finally:
            set_given(simulation, None)
        return self.referred()

    def bring(self, int blood, given):
        cdef SteppedSimulation simulation = self.simulation
        simulation.progress.extra_livers += 1
        try:
            set_given(simulation, given)
            procure(simulation, 0, -simulation.progress.extra_livers, blood)
        finally:
            set_given(simulation, None)
        return self.arrived(0, -simulation.progress.extra_livers, blood)

    def take_livers_from(self, plans):
        """Those that are yet to come."""
        cdef Livers livers = Livers(plans)
        livers.restart(self.simulation.livers.replication)
        self.simulation.next_liver = livers.first_from(nextafter(self.simulation.now, INFINITY))
        self.simulation.livers = livers

    def move(self, int serial, int state):
        cdef PatientRecord patient = self.records[serial]
        self.simulation.multistate.move(state_behind(self, patient), state, self.simulation.now)
        sync_waiting_list(self.simulation, patient.index)
        self.sync_with_states(patient)

    def withdraw(self, int serial):
        cdef SteppedSimulation simulation = self.simulation
        cdef PatientRecord patient = self.records[serial]
        cdef Patient* listed = &simulation.waiting.patients[patient.index]
        cdef PatientState* life = state_behind(self, patient)
        if patient.by_states:
            simulation.multistate.interrupt(life, simulation.now)
            label = simulation.multistate.states[life.state].label
            simulation.log.end_spell(life, simulation.now, REMOVAL, label, NULL)
            life.withdrawn = True
            sync_waiting_list(simulation, patient.index)
            self.sync_with_states(patient)
            return
        # The accounts know them by a wait that ends before their death, with no graft.
        touch(&simulation.waiting, patient.index)
        listed.key, listed.settled = 0, simulation.now
        listed.operated = min(listed.operated, simulation.now)
        simulation.progress.withdrawals += 1
        if life != NULL:
            simulation.log.end_spell(life, simulation.now, REMOVAL, NAN, NULL)
        self.remove_from_list(patient, "unlisted")

    def make_urgent(self, int serial, bint felt):
        cdef PatientRecord patient = self.records[serial]
        self.simulation.waiting.patients[patient.index].urgent = True
        revise(self, patient, URGENT, 1, felt)
        self.note(patient, "made_urgent")

    def set_score(self, int serial, double score, bint felt):
        cdef SteppedSimulation simulation = self.simulation
        cdef PatientRecord patient = self.records[serial]
        cdef int i = patient.index
        cdef Patient* listed = &simulation.waiting.patients[i]
        cdef int diagnosis = simulation.referrals.people[i].diagnosis
        listed.score = score
        if not patient.by_states and simulation.referrals.people[i].scored:
            points = simulation.referrals.diagnoses[diagnosis].exception_points
            simulation.paths[i].score = max(score - points, 0)
            if listed.fate == DIES_WAITING and felt:
                listed.dies = simulation.referrals.redraw_death(
                    &simulation.referrals.people[i], simulation.paths[i], occasion(self),
                    simulation.now,
                )
                schedule_if_alive(simulation, REVIEW, simulation.paths[i].due, i)
                expect_death(simulation, i)
                self.expect_death(patient)
        revise(self, patient, SCORE, score, felt)

    def set_fact(self, int serial, int column, double value, bint felt):
        """Change a trait or, with column -1, the centre. `felt` is whether a hazard reads it."""
        cdef Record record = self.records[serial]
        if column < 0:
            record.centre = <int>value
        else:
            record.facts[column] = value
        if isinstance(record, PatientRecord):
            revise(self, record, column, value, felt)


cdef int revise(
    Interventions self, PatientRecord patient, int column, double value, bint felt
) except -1:
    cdef SteppedSimulation simulation = self.simulation
    cdef PatientState* life = NULL
    if simulation.attributes is not None:
        life = state_of(simulation.attributes, patient.index)
    if patient.by_states:
        simulation.multistate.interrupt(life, simulation.now)
    if life != NULL and column < 0:
        life.centre = <int>value
    elif life != NULL:
        facts_of(life)[column] = value
    if not patient.by_states:
        rerank(&simulation.waiting, patient.index, simulation.now)
        self.read(patient)
    else:
        if felt:
            simulation.multistate.redraw(life, occasion(self), simulation.now)
        sync_waiting_list(simulation, patient.index)
        self.sync_with_states(patient)
    self.changes += 1
    return 0


cdef Key occasion(Interventions self) noexcept:
    self.occasions += 1
    return (<Key>1 << 48) + self.occasions


cdef int set_given(SteppedSimulation simulation, given) except -1:
    if simulation.attributes is not None:
        free(<void*>simulation.attributes.given)
        simulation.attributes.given = NULL
        if given is not None:
            simulation.attributes.given = doubles(given)
    return 0
