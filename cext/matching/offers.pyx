"""A liver's journey: the offers that go down its match list, in one round or two.

The calendar stands still meanwhile, but the liver has a clock of its own, `hours`.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .attributes cimport (
    DISTANCE, FIRST, HOURS, OFFER, PART, RESCUE, SECOND, PatientState, look_at_liver, look_at_offer,
    state_of,
)
from .buffers cimport doubles, resized
from .constants cimport ROUNDING
from .formulas cimport NONE, evaluate, evaluate_or
from .match_lists cimport next_on_list
from .ranking cimport Bits, Ranking, is_wanted
from .rows cimport add_row
from .streams cimport branch, uniform
from .waiting_list cimport NOBODY

cdef enum:
    NEXT_ROUND = -3  # in place of a recipient


cdef int travel(Offers self, WaitingList* waiting, Organ* organ) except -2 nogil:
    # Offer a liver, or a part, until someone takes it. Return them, or NOBODY.
    self.organ, self.offers = organ, 0
    organ.facts[<int>RESCUE] = False
    look_at_liver(self.attributes, organ, self.now)
    self.deadline = evaluate_or(self.attributes.formulas, self.rules.deadline, INFINITY)
    cdef int recipient = NEXT_ROUND if needs_rescue(self) else go_down_list(self, waiting)
    if recipient == NEXT_ROUND:
        organ.facts[<int>RESCUE] = True
        recipient = go_down_list(self, waiting)
    if recipient == NOBODY:
        organ.facts[<int>OFFER] = self.offers
    return recipient


cdef int go_down_list(Offers self, WaitingList* waiting) except -2 nogil:
    cdef PatientState* patient = NULL
    draw_up_list(self, waiting)
    while next_candidate(self, &patient):
        self.anyone, self.organ.facts[<int>OFFER] = True, self.offers + 1
        if not self.asked[patient.centre]:
            if runs_out_of_time(self, self.rules.hours_to_consider):
                return NOBODY
            if not centre_considers(self, patient):
                self.match.pass_over(patient.centre)
                if needs_rescue(self):
                    return NEXT_ROUND
                continue
        if runs_out_of_time(self, self.rules.hours_to_answer):
            return NOBODY
        if patient_accepts(self, patient):
            return patient.index
        if self.offers >= self.most:
            return NOBODY
        if needs_rescue(self):
            return NEXT_ROUND
    if not self.anyone and may_poll(self):  # the list may be empty only as all centres refused
        self.match.begin(waiting, self.organ, self.now)
        self.anyone = next_on_list(self.match, &patient)
    return NEXT_ROUND if may_be_rescued(self) else NOBODY


@cython.final
cdef class Offers:
    def __cinit__(self, plan, Attributes attributes not None):
        cdef int i
        self.attributes, self.match = attributes, MatchList(plan, attributes)
        self.rules, self.most = plan.rules, plan.most
        self.chances = plan.poll and JourneyFormulas(plan.poll, attributes)
        self.considered_purpose, self.accepted_purpose, self.split_purpose = plan.purposes
        self.centre_labels = <Key*>resized(NULL, attributes.centres, sizeof(Key))
        for i in range(attributes.centres):
            self.centre_labels[i] = plan.centre_labels[i]
        self.asked = <char*>resized(NULL, attributes.centres, 1)
        self.second.facts = doubles([NAN] * attributes.organ_width)

    def __dealloc__(self):
        free(self.centre_labels)
        free(self.asked)
        free(self.second.facts)

    cdef int place(self, WaitingList* waiting, double now) except -2 nogil:
        # Return who takes the liver in hand, or NOBODY.
        self.now, self.made, self.anyone = now, 0, False
        self.attributes.journey += 1
        self.attributes.liver.facts[<int>HOURS] = 0
        return travel(self, waiting, &self.attributes.liver)

    cdef int place_second(self, WaitingList* waiting, int first) except -2 nogil:
        # Perhaps split the liver that `first` has just taken. Return who gets the second part.
        cdef Organ* liver = &self.attributes.liver
        if self.rules.split == NONE:
            return NOBODY
        cdef double chance = evaluate(self.attributes.formulas, self.rules.split)
        if not uniform(liver.key ^ self.split_purpose, 0) < chance:
            return NOBODY
        self.second.key, self.second.centre = liver.key, liver.centre
        memcpy(self.second.facts, liver.facts, self.attributes.organ_width * sizeof(double))
        self.second.facts[<int>PART] = <int>SECOND
        self.attributes.journey += 1  # those who refused the whole may take a part
        state_of(self.attributes, first).excluded = self.attributes.journey
        cdef int second = travel(self, waiting, &self.second)
        if second != NOBODY:
            liver.facts[<int>PART] = <int>FIRST
        return second


cdef inline int draw_up_list(Offers self, WaitingList* waiting) except -1 nogil:
    memset(self.asked, False, self.attributes.centres)
    self.considered_stream = luck_of(self.organ) ^ self.considered_purpose
    if self.organ.facts[<int>RESCUE]:  # centres are asked afresh in the second round
        self.considered_stream = branch(self.considered_stream, 1)
    self.match.begin(waiting, self.organ, self.now)
    if self.chances is not None:
        self.chances.work_out(self.match.ranking)
    if may_poll(self):
        poll_centres(self, self.match.ranking)
    return 0 if self.reorder is None else let_python_reorder(self)


cdef int let_python_reorder(Offers self) except -1 with gil:
    self.reordered = self.reorder(self.match.everyone())
    return 0


cdef int poll_centres(Offers self, Ranking ranking) except -1 nogil:
    # Answers are keyed by liver and centre. So unless questions take time, their order makes no
    # difference, and the match need never look at the patients of a centre that refuses.
    cdef int bit, centre
    cdef double chance
    cdef Bits refused = 0
    for bit in range(ranking.bits):
        centre, chance = ranking.centre_of[bit], self.chances.values[bit]
        if 0 <= chance <= 1:  # a fault is reported only if the centre is reached
            self.asked[centre] = True
            refused |= <Bits>(luck_of_centre(self, centre) >= chance) << (bit & 63)
        if bit & 63 == 63 or bit == ranking.bits - 1:
            ranking.wanted[bit >> 6], refused = ~refused, 0
    return 0


cdef inline bint may_poll(Offers self) noexcept nogil:
    return self.chances is not None and self.ask is None and self.reorder is None and (
        self.rules.hours_to_consider == self.rules.hours_to_answer == self.rules.rescue == NONE
    )


cdef inline int next_candidate(Offers self, PatientState** patient) except -1 nogil:
    if self.reorder is None:
        return next_on_list(self.match, patient)
    return next_from_python(self, patient)


cdef int next_from_python(Offers self, PatientState** patient) except -1 with gil:
    for i in self.reordered:
        patient[0] = state_of(self.attributes, i)
        if is_wanted(self.match.ranking, self.match.ranking.bit_of[patient[0].centre]):
            look_at_offer(self.attributes, patient[0], self.organ, self.now)
            return True
    return False


cdef inline bint may_be_rescued(Offers self) noexcept nogil:
    return self.rules.rescue != NONE and not self.organ.facts[<int>RESCUE]


cdef inline int needs_rescue(Offers self) except -1 nogil:
    if not may_be_rescued(self):
        return False
    self.organ.facts[<int>OFFER] = self.offers
    look_at_liver(self.attributes, self.organ, self.now)
    return evaluate(self.attributes.formulas, self.rules.rescue) != 0


cdef inline int runs_out_of_time(Offers self, int hours) except -1 nogil:
    # Add the time that the next question takes.
    self.organ.facts[<int>HOURS] += evaluate_or(self.attributes.formulas, hours, 0)
    return self.organ.facts[<int>HOURS] - self.deadline > ROUNDING / 2


cdef inline int centre_considers(Offers self, const PatientState* patient) except -1 nogil:
    self.asked[patient.centre] = True
    cdef double luck = luck_of_centre(self, patient.centre)
    cdef double chance = NAN
    if self.chances is not None:
        chance = self.chances.values[self.match.ranking.bit_of[patient.centre]]
    if not 0 <= chance <= 1:
        chance = evaluate_or(self.attributes.formulas, self.rules.considered, 1)
    return agrees(self, chance, luck, patient.index, True)


cdef inline int patient_accepts(Offers self, PatientState* patient) except -1 nogil:
    cdef double luck = uniform(luck_of(self.organ) ^ self.accepted_purpose, patient.key)
    self.offers, self.made = self.offers + 1, self.made + 1
    cdef double chance = evaluate_or(self.attributes.formulas, self.rules.accepted, 1)
    cdef bint accepted = agrees(self, chance, luck, patient.index, False)
    cdef double* row
    patient.excluded = self.attributes.journey
    if self.log is not None:
        row = add_row(self.log)
        row[0], row[1], row[2] = patient.index, self.organ.facts[<int>PART], self.offers
        row[3], row[4] = self.organ.facts[<int>DISTANCE], accepted
        row[5], row[6] = self.organ.facts[<int>HOURS], self.organ.facts[<int>RESCUE]
    return accepted


cdef inline double luck_of_centre(Offers self, int centre) noexcept nogil:
    return uniform(self.considered_stream, self.centre_labels[centre])


cdef inline Key luck_of(const Organ* organ) noexcept nogil:
    return branch(organ.key, <Key>organ.facts[<int>PART])


cdef inline int agrees(
    Offers self, double chance, double luck, int i, bint centre
) except -1 nogil:
    # Whether patient i, or their centre, says yes.
    return luck < chance if self.ask is None else ask_python(self, i, centre, chance, luck)


cdef int ask_python(Offers self, int i, bint centre, double chance, double luck) except -1 with gil:
    return self.ask(i, centre, chance, luck)
