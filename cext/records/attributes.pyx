"""What formulas can read of each patient, liver and centre.

A programme without traits, centres, formulas or states keeps none of this.
"""

cimport cython
from libc.math cimport NAN, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport doubles, memory_of, passed, prefetch_span, reserve, resized
from .formulas cimport NONE, NOW, evaluate
from .snapshots cimport transfer, transfer_array
from .streams cimport uniform


@cython.final
cdef class Attributes:
    def __cinit__(self, plan):
        cdef int i
        self.formulas, self.present = Formulas(plan.formulas), plan.present
        self.formulas.sources[<int>NOW] = self.clocks
        self.width, self.organ_width, self.centre_width = plan.formulas.widths[:3]
        self.plan, self.centres, self.period_count = plan, len(plan.distances), len(plan.periods)
        self.places, self.distances = doubles(plan.places.ravel()), memory_of(plan.distances)
        self.periods, self.centre_edges = memory_of(plan.periods), memory_of(plan.centre_edges)
        self.cells, self.groups = memory_of(plan.cells), plan.groups
        self.most_moves = plan.most_moves
        numbers = self.width + self.most_moves + self.organ_width + (plan.states + 1) // 2
        self.slot_size = sizeof(PatientState) + numbers * sizeof(double)
        self.populations = <Population*>resized(NULL, len(plan.populations), sizeof(Population))
        for i, population in enumerate(plan.populations):
            self.populations[i] = population
        self.draws = <TraitDraw*>resized(NULL, len(plan.draws), sizeof(TraitDraw))
        for i, draw in enumerate(plan.draws):
            self.draws[i] = draw
        self.no_organ = doubles([NAN] * self.organ_width)
        self.liver = Organ(doubles([NAN] * self.organ_width), 0, NOWHERE)

    def __dealloc__(self):
        free(self.states)
        free(self.slots)
        free(self.places)
        free(self.populations)
        free(self.draws)
        free(self.no_organ)
        free(self.liver.facts)

    def patient(self, int i):
        """A patient's centre, facts, random key, and dates of referral and listing; or None."""
        cdef PatientState* patient = state_of(self, i) if 0 <= i < self.patients else NULL
        if patient != NULL:
            facts = [facts_of(patient)[column] for column in range(self.width)]
            return patient.centre, facts, patient.key, patient.referred, patient.spell.start

    def organ(self):
        """The centre, facts and random key of the latest liver."""
        facts = [self.liver.facts[column] for column in range(self.organ_width)]
        return self.liver.centre, facts, self.liver.key

    def centre(self, int centre):
        """A centre's facts, and its statistics as they were last worked out."""
        if not 0 <= centre < self.centres:
            raise IndexError(centre)
        return [centre_facts(self, centre)[column] for column in range(self.centre_width)]

    cdef void reset(self) noexcept nogil:
        self.patients, self.slot_count, self.free_slot = 0, 0, CLOSED

    cdef int transfer_state(self, Transfer* t) except -1 nogil:
        transfer(t, &self.free_slot, sizeof(self.free_slot))
        transfer(t, &self.journey, sizeof(self.journey))
        transfer_array(t, &self.slots, &self.patients, &self.capacity, sizeof(int))
        return transfer_array(
            t, &self.states, &self.slot_count, &self.slot_capacity, self.slot_size
        )

    cdef PatientState* open(
        self, int group, Key key, int row, int blood, double now
    ) except NULL nogil:
        # Draw the centre and traits of the next patient to be referred.
        cdef int slot = self.free_slot
        if slot == CLOSED:
            reserve(&self.states, &self.slot_capacity, self.slot_count + 1, self.slot_size)
            slot, self.slot_count = self.slot_count, self.slot_count + 1
        else:
            self.free_slot = in_slot(self, slot).next_free
        cdef PatientState* patient = <PatientState*>memset(in_slot(self, slot), 0, self.slot_size)
        cdef double* facts = facts_of(patient)
        self.skip()
        patient.index, patient.group, patient.key = self.patients - 1, group, key
        self.slots[patient.index] = slot
        patient.referred = patient.entered = patient.paid_until = now
        self.graft(patient, NULL)
        patient.centre = copy_row(self, group, row, key, now, facts)
        facts[<int>BLOOD] = blood
        look_at(self, patient, now)
        draw_traits(self, group, key, facts)
        facts[<int>ENTRY_AGE] = facts[<int>FIRST_AGE]
        return patient

    cdef int skip(self) except -1 nogil:
        # The next patient has no slot.
        reserve(&self.slots, &self.capacity, self.patients + 1, sizeof(int))
        self.slots[self.patients] = CLOSED
        self.patients += 1
        return 0

    cdef void close(self, PatientState* patient) noexcept nogil:
        # The slot goes to a later patient, so a long run holds only the lives still in hand.
        patient.next_free, self.free_slot = self.free_slot, self.slots[patient.index]
        self.slots[patient.index] = CLOSED

    cdef int procure(self, int source, Key key, int row, int blood, double now) except -1 nogil:
        # Draw the centre and traits of a liver.
        self.liver.key = key
        self.liver.centre = copy_row(self, self.groups + source, row, key, now, self.liver.facts)
        self.liver.facts[<int>ORGAN_BLOOD], self.liver.facts[<int>PART] = blood, <int>WHOLE
        cdef const double* distances = &self.distances[self.liver.centre * self.centres]
        prefetch_span(distances, distances + min(self.centres, 256))
        look_at_liver(self, &self.liver, now)
        return draw_traits(self, self.groups + source, key, self.liver.facts)

    cdef void graft(self, PatientState* patient, const Organ* organ) noexcept nogil:
        patient.graft_centre = NOWHERE if organ == NULL else organ.centre
        cdef const double* facts = self.no_organ if organ == NULL else organ.facts
        memcpy(graft_of(self, patient), facts, self.organ_width * sizeof(double))


cdef int copy_row(
    Attributes self, int source, int row, Key key, double now, double* facts
) noexcept nogil:
    # Returns the centre: the row's own, or else one drawn by the weights of the day.
    cdef const Population* population = &self.populations[source]
    cdef Py_ssize_t first = population.first_cell + <Py_ssize_t>row * (population.width + 1)
    cdef const double* cells = &self.cells[first]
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
    period += self.period_count * (source >= self.groups)
    return passed(&self.centre_edges[period * self.centres], self.centres - 1, uniform(key, 0))


cdef int draw_traits(Attributes self, int source, Key key, double* facts) except -1 nogil:
    cdef const Population* population = &self.populations[source]
    cdef const TraitDraw* draw
    cdef double value
    cdef int i
    for i in range(population.first_draw, population.first_draw + population.draws):
        draw = &self.draws[i]
        if self.given != NULL and draw.column != NONE and not isnan(self.given[draw.column + 1]):
            continue
        self.clocks[<int>DRAW] = uniform(key ^ draw.purpose, 0)
        if source < self.groups:
            self.clocks[<int>AGE] = facts[<int>FIRST_AGE]
        if draw.choice == NONE:
            value = evaluate(self.formulas, draw.formula)
        else:
            value = self.formulas.choose(draw.choice, self.clocks[<int>DRAW])
        if draw.column != NONE:  # otherwise it only checks an argument
            facts[draw.column] = value
    return 0
