"""The offers that go down a liver's match list."""

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport doubles, resized
from .charts cimport DISTANCE, FIRST, OFFER, PART, SECOND, Chart
from .formulas cimport NONE
from .streams cimport branch, uniform
from .waiting_list cimport NOBODY


@cython.final
cdef class Offers:
    def __cinit__(self, plan, Charts charts not None):
        cdef int i
        self.charts, self.match, self.most = charts, MatchList(plan, charts), plan.most
        self.considered, self.accepted, self.split = plan.considered, plan.accepted, plan.split
        self.considered_purpose, self.accepted_purpose, self.split_purpose = plan.purposes
        self.centre_labels = <Key*>resized(NULL, charts.centres, sizeof(Key))
        for i in range(charts.centres):
            self.centre_labels[i] = plan.centre_labels[i]
        self.asked = <char*>resized(NULL, charts.centres, 1)
        self.second.facts = doubles([NAN] * charts.organ_width)

    def __dealloc__(self):
        free(self.centre_labels)
        free(self.asked)
        free(self.second.facts)

    cdef int place(self, WaitingList* waiting, Organ* organ, int but, double now) except -2 nogil:
        # Offer a liver, or a part, until someone takes it. Return them, or NOBODY.
        cdef Key luck = branch(organ.key, <Key>organ.facts[<int>PART])
        cdef int i, offers = 0
        cdef Chart* chart
        cdef bint taken
        self.match.begin(waiting, organ, but, now)
        memset(self.asked, False, self.charts.centres)
        while offers < self.most:
            i = self.match.next()
            if i == NOBODY:
                break
            chart, self.anyone = self.match.chart, True
            organ.facts[<int>OFFER] = offers + 1
            if not self.asked[chart.centre]:
                self.asked[chart.centre] = True
                if not agrees(
                    self, self.considered, luck ^ self.considered_purpose,
                    self.centre_labels[chart.centre], i, True,
                ):
                    self.match.pass_over(chart.centre)
                    continue
            offers, self.made = offers + 1, self.made + 1
            taken = agrees(self, self.accepted, luck ^ self.accepted_purpose, chart.key, i, False)
            if self.log is not None:
                write_down(self.log.add(), i, organ, taken)
            if taken:
                return i
        return NOBODY

    cdef int place_second(self, WaitingList* waiting, int first, double now) except -2 nogil:
        # Perhaps split the liver that `first` has just taken. Return who gets the second part.
        cdef Organ* liver = &self.charts.liver
        if self.split == NONE or not comes_up(self, self.split, liver.key ^ self.split_purpose, 0):
            return NOBODY
        self.second.key, self.second.centre = liver.key, liver.centre
        memcpy(self.second.facts, liver.facts, self.charts.organ_width * sizeof(double))
        self.second.facts[<int>PART] = <int>SECOND
        cdef int second = self.place(waiting, &self.second, first, now)
        if second != NOBODY:
            liver.facts[<int>PART] = <int>FIRST
        return second


cdef inline int comes_up(Offers self, int chance, Key stream, Key whose) except -1 nogil:
    return chance == NONE or uniform(stream, whose) < self.charts.formulas.value(chance)


cdef inline int agrees(
    Offers self, int chance, Key stream, Key whose, int i, bint centre
) except -1 nogil:
    # Whether patient i, or their centre, says yes.
    if self.ask is None:
        return comes_up(self, chance, stream, whose)
    cdef double p = 1 if chance == NONE else self.charts.formulas.value(chance)
    with gil:
        return self.ask(i, centre, p, uniform(stream, whose))


cdef inline void write_down(double* row, int i, const Organ* organ, bint taken) noexcept nogil:
    row[0], row[1], row[2] = i, organ.facts[<int>PART], organ.facts[<int>OFFER]
    row[3], row[4] = organ.facts[<int>DISTANCE], taken
