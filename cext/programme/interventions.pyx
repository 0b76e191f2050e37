"""The ways in which Python may change what happens. It has checked that each is allowed."""

from libc.math cimport NAN
from libc.stdlib cimport free

from .buffers cimport doubles
from .cases cimport Case, Record
from .charts cimport SCORE, URGENT, Chart
from .chronicles cimport Chronicle
from .livers cimport Livers
from .registers cimport REMOVAL
from .simulation cimport DIES_WAITING, Simulation, book, follow, procure
from .streams cimport Key
from .waiting_list cimport Patient, rerank, touch


cdef class Interventions(Chronicle):
    """`given` is a centre and then a row of facts, with NaN for whatever is to be drawn."""

    cdef int extra_people
    cdef Key occasions  # each new draw has its own, far above those of a life's own course

    def refer(self, int group, int blood, given):
        cdef Simulation simulation = self.simulation
        self.extra_people += 1
        simulation.referrals.insert(
            simulation.next_person, group, -self.extra_people, blood, simulation.now
        )
        try:
            set_given(simulation, given)
            simulation.admit()
        finally:
            set_given(simulation, None)
        return self.referred()

    def bring(self, int blood, given):
        cdef Simulation simulation = self.simulation
        simulation.extra_livers += 1
        try:
            set_given(simulation, given)
            procure(simulation, -simulation.extra_livers, blood)
        finally:
            set_given(simulation, None)
        return self.arrived(-simulation.extra_livers, blood)

    def supply(self, plan):
        """Take the livers that are yet to come from another plan."""
        cdef Livers livers = Livers(plan)
        cdef int i = 0
        livers.restart(self.simulation.livers.replication)
        while livers.livers[i].arrives <= self.simulation.now:
            i += 1
            if i == livers.count:
                livers.draw_more()
        self.simulation.livers, self.simulation.next_liver = livers, i

    def move(self, int serial, int state):
        cdef Case case = self.records[serial]
        self.simulation.courses.move(case.chart, state, self.simulation.now)
        follow(self.simulation, case.index)
        self.catch_up(case)

    def withdraw(self, int serial):
        cdef Simulation simulation = self.simulation
        cdef Case case = self.records[serial]
        cdef Patient* patient = &simulation.waiting.patients[case.index]
        if case.by_states:
            simulation.courses.interrupt(case.chart, simulation.now)
            label = simulation.courses.states[case.chart.state].label
            simulation.register.end_spell(case.chart, simulation.now, REMOVAL, label, NULL)
            case.chart.withdrawn = True
            follow(simulation, case.index)
            self.catch_up(case)
            return
        # The accounts know them by a wait that ends before their death, with no graft.
        touch(&simulation.waiting, case.index)
        patient.key, patient.settled = 0, simulation.now
        patient.operated = min(patient.operated, simulation.now)
        simulation.withdrawals += 1
        if case.chart != NULL:
            simulation.register.end_spell(case.chart, simulation.now, REMOVAL, NAN, NULL)
        self.strike_off(case, "unlisted")

    def make_urgent(self, int serial, bint felt):
        cdef Case case = self.records[serial]
        self.simulation.waiting.patients[case.index].urgent = True
        revise(self, case, URGENT, 1, felt)
        self.note(case, "made_urgent")

    def set_score(self, int serial, double score, bint felt):
        cdef Simulation simulation = self.simulation
        cdef Case case = self.records[serial]
        cdef int i = case.index
        cdef Patient* patient = &simulation.waiting.patients[i]
        cdef int diagnosis = simulation.referrals.people[i].diagnosis
        patient.score = score
        if not case.by_states and simulation.referrals.people[i].scored:
            points = simulation.referrals.diagnoses[diagnosis].exception_points
            simulation.paths[i].score = max(score - points, 0)
            if patient.fate == DIES_WAITING and felt:
                patient.dies = simulation.referrals.redraw_death(
                    &simulation.referrals.people[i], simulation.paths[i], occasion(self),
                    simulation.now,
                )
                book(simulation, &simulation.reviews, simulation.paths[i].due, i)
                self.expect_death(case)
        revise(self, case, SCORE, score, felt)

    def set_fact(self, int serial, int column, double value, bint felt):
        """Change a trait or, with column -1, the centre. `felt` is whether a hazard reads it."""
        cdef Record record = self.records[serial]
        if column < 0:
            record.centre = <int>value
        else:
            record.facts[column] = value
        if isinstance(record, Case):
            revise(self, record, column, value, felt)


cdef int revise(Interventions self, Case case, int column, double value, bint felt) except -1:
    cdef Simulation simulation = self.simulation
    cdef Chart* chart = NULL if simulation.charts is None else simulation.charts.of[case.index]
    if case.by_states:
        simulation.courses.interrupt(chart, simulation.now)
    if chart != NULL and column < 0:
        chart.centre = <int>value
    elif chart != NULL:
        chart.facts[column] = value
    if not case.by_states:
        rerank(&simulation.waiting, case.index, simulation.now)
        self.read(case)
    else:
        if felt:
            simulation.courses.redraw(chart, occasion(self), simulation.now)
        follow(simulation, case.index)
        self.catch_up(case)
    self.changes += 1
    return 0


cdef Key occasion(Interventions self) noexcept:
    self.occasions += 1
    return (<Key>1 << 48) + self.occasions


cdef int set_given(Simulation simulation, given) except -1:
    if simulation.charts is not None:
        free(<void*>simulation.charts.given)
        simulation.charts.given = NULL
        if given is not None:
            simulation.charts.given = doubles(given)
    return 0
