"""What happened to whom and when, for Python to discount and add up.

A *stay* is a time in one state, with running payoffs. A *moment* is a one-off payoff, or something
to count. A *spell* is a time on the list. Times are in years from the present. A `cell` numbers the
replication and the group.
"""

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memcpy

from .attributes cimport (
    BLOOD, FIRST_AGE, GRAFTS, NOWHERE, SCORE, STATE, URGENT, facts_of, look_at, look_at_liver,
    look_at_offer,
)
from .buffers cimport zeroed
from .formulas cimport evaluate_or, unchecked
from .rows cimport add_row
from .statistics cimport DEATHS, DISCARDS, LISTINGS, TRANSPLANTS, Occurrence

WHO = ("cell", "patient", "counted", "segment", "early")  # `early`: before the first listing
STAYS = (*WHO, "state", "start", "end", "cost", "utility", "alive", "table", "origin")
MOMENTS = (*WHO, "count", "time", "cost", "qalys", "years", "repeats", "every")
ARRIVALS = (*WHO, "person", "blood", "centre", "referred", "state", "urgent", "score")
SPELLS = (
    *WHO, "person", "spell", "blood", "centre", "start", "end", "score", "urgent", "end_score",
    "grafts", "outcome", "to", "organ_centre",
)
LIVERS = ("cell", "patient", "counted", "time", "disposition", "cost")  # 3 are the recipient's


@cython.final
cdef class EventLog:
    """It logs the counted, or all if `of_everyone`. If `in_detail`, rows end with their facts."""

    def __cinit__(self, plan, Attributes attributes not None):
        self.attributes, self.present = attributes, attributes.present
        self.counted_until, self.liver_cost = plan.counted_until, plan.liver_cost
        self.of_everyone, self.in_detail = plan.of_everyone, plan.in_detail
        self.first_formula, self.formula_count = plan.at_operation.start, len(plan.at_operation)
        facts = [("patient", i) for i in range(attributes.width) if self.in_detail]
        organ = [("organ", i) for i in range(attributes.organ_width) if self.in_detail]
        formulas = [("formula", i) for i in range(self.formula_count) if self.in_detail]
        self.stays, self.moments, self.livers = Rows(STAYS), Rows(MOMENTS), Rows(LIVERS)
        self.spells = Rows([*SPELLS, *facts, *organ, *formulas])
        self.people = Rows([*ARRIVALS, *facts])
        self.sharing = <Sharing*>zeroed(attributes.groups, sizeof(Sharing))
        if plan.statistics:
            self.statistics = Statistics(
                plan.statistics, attributes, plan.counted_until - self.present, plan.years_reported
            )

    def __dealloc__(self):
        free(self.sharing)

    def share(self, int group, int leads, int follows):
        if not 0 <= group < self.attributes.groups:
            raise IndexError(group)
        self.sharing[group] = Sharing(leads, follows)

    cdef int transfer(self, Transfer* t) except -1 nogil:
        self.stays.transfer(t)
        self.moments.transfer(t)
        self.spells.transfer(t)
        self.people.transfer(t)
        return self.livers.transfer(t)

    cdef void start_replication(self, int replication) noexcept nogil:
        # Its number within the batch
        self.replication = replication
        if self.statistics is not None:
            self.statistics.replication = replication

    cdef int stay(
        self, PatientState* patient, double start, double end, double cost, double utility,
        bint alive, int table, double origin,
    ) except -1 nogil:
        # A stretch in one state, at steady yearly rates, or else at those in a row of a table.
        cdef double* row
        if wanted(self, patient, start, end) and end > self.present:
            if alive and start <= self.present and patient.referred < self.present:
                self.moment(patient, PEOPLE, self.present, 0, 0, 0)
            row = begin_row(self, self.stays, patient)
            row[0] = patient.state
            row[1], row[2] = max(start - self.present, 0.0), end - self.present
            row[3], row[4], row[5] = cost, utility, alive
            row[6], row[7] = table, origin - self.present
        return 0

    cdef int moment(
        self, PatientState* patient, int count, double time, double cost, double qalys, double years
    ) except -1 nogil:
        cdef double* row
        if wanted(self, patient, time, time):
            row = begin_row(self, self.moments, patient)
            row[0], row[1], row[2], row[3], row[4] = count, time - self.present, cost, qalys, years
            row[5] = row[6] = 0
        return 0

    cdef int rounds(
        self, PatientState* patient, int count, double cost, double every
    ) except -1 nogil:
        # The patient's run of tests, as one moment that repeats.
        cdef double* row
        if wanted(self, patient, patient.run_first, patient.run_first):
            row = begin_row(self, self.moments, patient)
            row[0], row[1], row[2] = count, patient.run_first - self.present, cost
            row[3], row[4], row[5], row[6] = 0, 0, patient.run_rounds - 1, every
        return 0

    cdef int arrival(self, PatientState* patient) except -1 nogil:
        cdef double* row
        if self.in_detail and patient.counted:
            row = begin_row(self, self.people, patient)
            row[0], row[1], row[2] = patient.number, facts_of(patient)[<int>BLOOD], patient.centre
            row[3], row[4] = patient.referred - self.present, facts_of(patient)[<int>STATE]
            row[5], row[6] = facts_of(patient)[<int>URGENT], facts_of(patient)[<int>SCORE]
            memcpy(row + 7, facts_of(patient), self.attributes.width * sizeof(double))
        return 0

    cdef int begin_spell(self, PatientState* patient, double now) except -1 nogil:
        patient.spell.number += 1
        patient.spell.start, patient.spell.listing, patient.spell.lasts = now, 0, True
        patient.spell.score = facts_of(patient)[<int>SCORE]
        patient.spell.urgent = facts_of(patient)[<int>URGENT] > 0
        patient.spell.age = facts_of(patient)[<int>FIRST_AGE] + now - patient.referred
        return observe(self, LISTINGS, patient, NULL, now)

    cdef int end_spell(
        self, PatientState* patient, double now, Ending ending, double to, const Organ* organ
    ) except -1 nogil:
        patient.spell.lasts = False
        if ending == DEATH:
            observe(self, DEATHS, patient, NULL, now)
        elif organ != NULL:
            observe(self, TRANSPLANTS, patient, organ, now)
        if not (
            wanted(self, patient, patient.spell.start, now) or self.in_detail and patient.counted
        ):
            return 0
        cdef double* row = begin_row(self, self.spells, patient)
        row[0], row[1] = patient.number, patient.spell.number
        row[2], row[3] = facts_of(patient)[<int>BLOOD], patient.centre
        row[4], row[5] = patient.spell.start - self.present, now - self.present
        row[6], row[7] = patient.spell.score, patient.spell.urgent
        row[8] = facts_of(patient)[<int>SCORE]
        row[9], row[10], row[11] = facts_of(patient)[<int>GRAFTS], <int>ending, to
        row[12] = NAN if organ == NULL or organ.centre == NOWHERE else organ.centre
        if self.in_detail:
            add_details(self, row + 13, patient, organ, now)
        return 0

    cdef int liver(
        self, double now, Disposition disposition, const PatientState* recipient
    ) except -1 nogil:
        # The liver in hand, at the end of its journey.
        cdef const Organ* organ = &self.attributes.liver
        cdef double cost = 0
        cdef double* row
        look_at_liver(self.attributes, organ, now)
        if disposition != EXPORTED:
            cost = evaluate_or(self.attributes.formulas, self.liver_cost, 0)
        if disposition == DISCARDED and self.statistics is not None:
            self.statistics.observe(DISCARDS, NOWHERE, organ.centre, now)
        if (self.of_everyone or cost) and now >= self.present:
            row = add_row(self.livers)
            row[0], row[1], row[2] = self.replication * self.attributes.groups, -1, False
            row[3], row[4], row[5] = now - self.present, <int>disposition, cost
            if recipient != NULL:
                row[0] += recipient.group
                row[1], row[2] = recipient.index, recipient.counted
        return 0


cdef inline int observe(
    EventLog self, Occurrence of, const PatientState* patient, const Organ* organ, double now
) except -1 nogil:
    if self.statistics is None or not self.statistics.observed & (1 << <int>of):
        return 0
    if organ == NULL:
        look_at(self.attributes, patient, now)
        return self.statistics.observe(of, patient.centre, NOWHERE, now)
    look_at_offer(self.attributes, patient, organ, now)
    return self.statistics.observe(of, patient.centre, organ.centre, now)


cdef int add_details(
    EventLog self, double* row, const PatientState* patient, const Organ* organ, double now
) except -1 nogil:
    # The patient's facts, the liver's, and the values of the formulas that were asked for.
    cdef int f, width = self.attributes.width, organ_width = self.attributes.organ_width
    cdef const double* facts = self.attributes.no_organ if organ == NULL else organ.facts
    memcpy(row, facts_of(patient), width * sizeof(double))
    row[<int>FIRST_AGE] = patient.spell.age
    memcpy(row + width, facts, organ_width * sizeof(double))
    if organ != NULL:
        look_at_offer(self.attributes, patient, organ, now)
    for f in range(self.formula_count):
        row[width + organ_width + f] = (
            NAN if organ == NULL else unchecked(self.attributes.formulas, self.first_formula + f)
        )
    return 0


cdef inline bint wanted(
    EventLog self, const PatientState* patient, double start, double end
) noexcept nogil:
    if patient.spell.number == 0 and self.sharing[patient.group].follows:
        return False
    return end >= self.present and (
        patient.counted or (self.of_everyone and start < self.counted_until)
    )


cdef inline double* begin_row(
    EventLog self, Rows rows, const PatientState* patient
) except NULL nogil:
    cdef double* row = add_row(rows)
    row[0], row[1] = self.replication * self.attributes.groups + patient.group, patient.index
    row[2], row[3], row[4] = patient.counted, patient.segment, patient.spell.number == 0
    self.written += 1
    return row + 5
