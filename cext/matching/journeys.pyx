"""Formulas of a liver and a centre, evaluated at once for every centre that has patients."""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy

from .attributes cimport DATE, Attributes, look_at_liver
from .blocks cimport BLOCK
from .buffers cimport integers, zeroed
from .formulas cimport NONE


@cython.final
cdef class JourneyFormulas:
    def __cinit__(self, plan, Attributes attributes not None):
        self.rules, self.columns = BlockFormulas(attributes.formulas, plan), integers(plan.facts)
        self.count, self.centres = len(plan.rules), attributes.centres
        self.values = <double*>zeroed(self.count * self.centres, sizeof(double))

    def __dealloc__(self):
        free(self.columns)
        free(self.values)

    cdef int work_out(self, Ranking ranking) except -1 nogil:
        # For the ranking's liver.
        cdef int c, f, count, first = 0, donor = ranking.organ.centre
        look_at_liver(ranking.attributes, ranking.organ, ranking.now)
        ranking.attributes.clocks[<int>DATE] = ranking.now
        self.rules.look_at_liver()
        for c in range(self.rules.columns):
            if self.columns[c] == NONE:
                self.rules.by_centre[c] = &ranking.attributes.distances[donor * self.centres]
                self.rules.strides[c] = 1
            else:
                self.rules.by_centre[c] = &ranking.attributes.places[self.columns[c]]
                self.rules.strides[c] = ranking.attributes.centre_width
        while first < ranking.bits:
            count = min(ranking.bits - first, <int>BLOCK)
            self.rules.run(&ranking.centre_of[first], count)
            for f in range(self.count):
                memcpy(&self.values[f * self.centres + first], self.rules.result(f), 8 * count)
            first += count
        return 0
