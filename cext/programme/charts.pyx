"""Who each patient is, and what each liver is like: their centres and their traits.

A programme without traits, centres, formulas or states keeps no charts.
"""

cimport cython
from libc.math cimport NAN, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport borrowed, doubles, passed, resized, zeroed
from .formulas cimport NONE
from .streams cimport uniform


@cython.final
cdef class Charts:
    def __cinit__(self, plan):
        cdef int i
        self.formulas, self.present = Formulas(plan.formulas), plan.present
        self.width, self.organ_width, self.centre_width = plan.formulas.widths[:3]
        self.plan, self.centres, self.period_count = plan, len(plan.distances), len(plan.periods)
        self.places, self.distances = borrowed(plan.places), borrowed(plan.distances)
        self.periods, self.centre_edges = borrowed(plan.periods), borrowed(plan.centre_edges)
        self.cells = borrowed(plan.cells)
        self.most_moves, self.states = plan.most_moves, plan.states
        self.groups = len(plan.populations) - 1
        self.populations = <Population*>resized(NULL, self.groups + 1, sizeof(Population))
        for i, population in enumerate(plan.populations):
            self.populations[i] = population
        self.steps = <Step*>resized(NULL, len(plan.steps), sizeof(Step))
        for i, step in enumerate(plan.steps):
            self.steps[i] = step
        self.no_organ = doubles([NAN] * self.organ_width)
        self.liver = Organ(doubles([NAN] * self.organ_width), 0, NOWHERE)

    def __dealloc__(self):
        cdef int i
        for i in range(self.made_count):
            free(self.made[i])
        free(self.made)
        free(self.of)
        free(self.populations)
        free(self.steps)
        free(self.no_organ)
        free(self.liver.facts)

    def patient(self, int i):
        """A patient's centre and facts, or None if their chart is closed."""
        if 0 <= i < self.patients and self.of[i] != NULL:
            return self.of[i].centre, [self.of[i].facts[column] for column in range(self.width)]

    def origins(self, int i):
        """The key of a patient's luck, and the dates of their referral and their latest spell."""
        if 0 <= i < self.patients and self.of[i] != NULL:
            return self.of[i].key, self.of[i].referred, self.of[i].spell.start

    @property
    def organ_key(self):
        return self.liver.key

    def organ(self):
        """The centre and facts of the latest liver."""
        return self.liver.centre, [self.liver.facts[column] for column in range(self.organ_width)]

    cdef void reset(self) noexcept nogil:
        cdef int i
        self.patients, self.spare = 0, NULL
        for i in range(self.made_count):
            self.made[i].spare, self.spare = self.spare, self.made[i]

    cdef Chart* open(self, int group, Key key, int row, int blood, double now) except NULL nogil:
        # The chart of the next patient to be referred.
        self.skip()
        cdef Chart* chart = blank_chart(self)
        chart.patient, chart.group, chart.key = self.patients - 1, group, key
        self.of[chart.patient] = chart
        chart.referred = chart.entered = chart.paid_until = now
        self.graft(chart, NULL)
        chart.centre = copy_row(self, group, row, key, now, chart.facts)
        chart.facts[<int>BLOOD] = blood
        look_at(self, chart, &chart.graft, now)
        draw_traits(self, group, key, chart.facts)
        chart.facts[<int>ENTRY_AGE] = chart.facts[<int>FIRST_AGE]
        return chart

    cdef int skip(self) except -1 nogil:
        # The next patient has no chart.
        if self.patients == self.capacity:
            self.of = <Chart**>resized(self.of, 2 * self.capacity + 1024, sizeof(Chart*))
            self.capacity = 2 * self.capacity + 1024
        self.of[self.patients] = NULL
        self.patients += 1
        return 0

    cdef void close(self, Chart* chart) noexcept nogil:
        # Its memory goes to a later patient, so a long run holds only the lives still in hand.
        self.of[chart.patient] = NULL
        chart.spare, self.spare = self.spare, chart

    cdef int procure(self, Key key, int row, int blood, double now) except -1 nogil:
        self.liver.key = key
        self.liver.centre = copy_row(self, self.groups, row, key, now, self.liver.facts)
        self.liver.facts[<int>ORGAN_BLOOD], self.liver.facts[<int>PART] = blood, <int>WHOLE
        self.formulas.sources[<int>PATIENT] = self.formulas.sources[<int>CENTRE] = NULL
        self.formulas.sources[<int>ORGAN] = self.liver.facts
        self.formulas.sources[<int>ORGAN_CENTRE] = place(self, self.liver.centre)
        self.formulas.sources[<int>NOW] = self.clocks
        self.clocks[<int>YEAR] = now - self.present
        return draw_traits(self, self.groups, key, self.liver.facts)

    cdef void graft(self, Chart* chart, const Organ* organ) noexcept nogil:
        chart.graft.centre = NOWHERE if organ == NULL else organ.centre
        cdef const double* facts = self.no_organ if organ == NULL else organ.facts
        memcpy(chart.graft.facts, facts, self.organ_width * sizeof(double))


cdef Chart* blank_chart(Charts self) except NULL nogil:
    cdef size_t size = sizeof(Chart) + self.states * sizeof(int)
    size += (self.width + self.organ_width + self.most_moves) * sizeof(double)
    cdef Chart* chart = self.spare
    if chart == NULL:
        if self.made_count == self.made_capacity:
            self.made = <Chart**>resized(self.made, 2 * self.made_count + 1024, sizeof(Chart*))
            self.made_capacity = 2 * self.made_count + 1024
        chart = self.made[self.made_count] = <Chart*>zeroed(1, size)
        self.made_count += 1
    self.spare = chart.spare
    memset(chart, 0, size)
    chart.facts = <double*>(chart + 1)
    chart.graft.facts = chart.facts + self.width
    chart.hazards = chart.graft.facts + self.organ_width
    chart.entries = <int*>(chart.hazards + self.most_moves)
    return chart


cdef int copy_row(
    Charts self, int side, int row, Key key, double now, double* facts
) noexcept nogil:
    # Returns the centre: the row's own, or else one drawn by the weights of the day.
    cdef const Population* population = &self.populations[side]
    cdef const double* cells = &self.cells[population.first_cell + row * (population.width + 1)]
    memcpy(facts, cells + 1, population.width * sizeof(double))
    cdef int column
    if self.given != NULL:
        for column in range(population.width):
            if not isnan(self.given[column + 1]):
                facts[column] = self.given[column + 1]
        if not isnan(self.given[0]):
            return <int>self.given[0]
    if cells[0] != NOWHERE:
        return <int>cells[0]
    cdef Py_ssize_t period = passed(self.periods, self.period_count, now) - 1
    period += self.period_count * (side == self.groups)
    return passed(&self.centre_edges[period * self.centres], self.centres - 1, uniform(key, 0))


cdef int draw_traits(Charts self, int side, Key key, double* facts) except -1 nogil:
    cdef const Population* population = &self.populations[side]
    cdef const Step* step
    cdef double value
    cdef int i
    for i in range(population.first_step, population.first_step + population.steps):
        step = &self.steps[i]
        if self.given != NULL and step.column != NONE and not isnan(self.given[step.column + 1]):
            continue
        self.clocks[<int>DRAW] = uniform(key ^ step.purpose, 0)
        if side < self.groups:
            self.clocks[<int>AGE] = facts[<int>FIRST_AGE]
        if step.choice == NONE:
            value = self.formulas.value(step.formula)
        else:
            value = self.formulas.choose(step.choice, self.clocks[<int>DRAW])
        if step.column != NONE:  # otherwise it only checks an argument
            facts[step.column] = value
    return 0
