"""Deceased donors' livers, in order of arrival. Strategies with the same supply share them."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free

from .arrivals cimport move_on, read_rate, release_arrivals, start
from .buffers cimport doubles, resized
from .populations cimport read_table, release_table, row_of
from .streams cimport branch, choose, uniform

import numpy as np

cdef enum:
    BLOCK = 128

cdef enum Purpose:
    ARRIVAL
    BLOOD
    ROW
    CHART


@cython.final
cdef class Livers:
    def __cinit__(self, plan):
        self.label, self.blood, self.log = plan.label, plan.blood, Vectorised(np.log)
        read_rate(&self.arrivals, plan.per_year.starts, plan.per_year.values, plan.horizon)
        read_table(&self.population, plan.population)
        if plan.recorded is not None:
            self.arrivals.records = len(plan.recorded)
            self.arrivals.recorded = doubles([time for time, _ in plan.recorded])
            self.recorded_blood = doubles([blood for _, blood in plan.recorded])

    def __dealloc__(self):
        free(self.livers)
        release_arrivals(&self.arrivals)
        release_table(&self.population)
        free(self.recorded_blood)

    def drawn(self):
        """The livers so far, for checking the core against an oracle."""
        return [self.livers[i] for i in range(self.count)]

    cdef int restart(self, Key replication) except -1 nogil:
        cdef Key key = branch(replication, self.label)
        if self.count and replication == self.replication:
            return 0  # another strategy has drawn them
        self.replication, self.count, self.blood_stream = replication, 0, branch(key, BLOOD)
        self.row_stream, self.chart_stream = branch(key, ROW), branch(key, CHART)
        start(&self.arrivals, branch(key, ARRIVAL), self.log)
        return self.draw_more()

    cdef int draw_more(self) except -1 nogil:
        # The last of all arrives at infinity, so there is always a next one to look at.
        cdef int i, row
        cdef double u
        cdef Liver* liver
        if self.count + BLOCK > self.capacity:
            self.livers = <Liver*>resized(self.livers, 2 * (self.count + BLOCK), sizeof(Liver))
            self.capacity = 2 * (self.count + BLOCK)
        for i in range(self.count, self.count + BLOCK):
            liver = &self.livers[i]
            liver.arrives, liver.blood, self.count = self.arrivals.time, 0, i + 1
            liver.number = self.arrivals.number
            if liver.arrives == INFINITY:
                break
            if self.recorded_blood != NULL:
                liver.blood = <int>self.recorded_blood[i]
            elif self.population.blood != NULL:
                row = row_of(&self.population, self.row_stream, liver.number)
                liver.blood = <int>self.population.blood[row]
            else:
                u = uniform(self.blood_stream, liver.number)
                liver.blood = choose(u, self.blood, BLOOD_GROUPS)
            move_on(&self.arrivals, self.log)
        return 0
