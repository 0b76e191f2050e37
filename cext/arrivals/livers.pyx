"""Deceased donors' livers, in order of arrival. Strategies with the same supply share them."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free

from .arrivals cimport move_on, read_rate, release_arrivals, start
from .buffers cimport doubles, reserve, zeroed
from .populations cimport read_population, release_population, row_of
from .streams cimport branch, choose, uniform

import numpy as np

cdef enum:
    BLOCK = 128

cdef enum Purpose:
    ARRIVAL
    BLOOD
    ROW
    KEY


@cython.final
cdef class Livers:
    def __cinit__(self, plans):
        cdef LiverSource* source
        self.sources = <LiverSource*>zeroed(len(plans), sizeof(LiverSource))
        self.source_count, self.log = len(plans), Vectorised(np.log)
        for i, plan in enumerate(plans):
            source = &self.sources[<int>i]
            source.label, source.blood = plan.label, plan.blood
            read_rate(&source.arrivals, plan.per_year.starts, plan.per_year.values, plan.horizon)
            read_population(&source.population, plan.population)
            if plan.recorded is not None:
                source.arrivals.records = len(plan.recorded)
                source.arrivals.recorded = doubles([time for time, _ in plan.recorded])
                source.recorded_blood = doubles([blood for _, blood in plan.recorded])

    def __dealloc__(self):
        cdef int i
        for i in range(self.source_count):
            release_arrivals(&self.sources[i].arrivals)
            release_population(&self.sources[i].population)
            free(self.sources[i].recorded_blood)
        free(self.sources)
        free(self.livers)

    def drawn(self):
        """The livers so far, for checking the core against an oracle."""
        return [self.livers[i] for i in range(self.count)]

    cdef int restart(self, Key replication) except -1 nogil:
        cdef LiverSource* source
        cdef Key key
        cdef int i
        if self.count and replication == self.replication:
            return 0  # another strategy has drawn them
        self.replication, self.count = replication, 0
        for i in range(self.source_count):
            source = &self.sources[i]
            key = branch(replication, source.label)
            source.blood_stream, source.row_stream = branch(key, BLOOD), branch(key, ROW)
            source.key_stream = branch(key, KEY)
            start(&source.arrivals, branch(key, ARRIVAL), self.log)
        return self.draw_more()

    cdef int draw_more(self) except -1 nogil:
        # The last of all arrives at infinity, so there is always a next one to look at.
        cdef int i, other, soonest
        cdef LiverSource* source
        reserve(&self.livers, &self.capacity, self.count + BLOCK, sizeof(Liver))
        for i in range(self.count, self.count + BLOCK):
            soonest = 0
            for other in range(1, self.source_count):
                if self.sources[other].arrivals.time < self.sources[soonest].arrivals.time:
                    soonest = other
            source, self.count = &self.sources[soonest], i + 1
            self.livers[i] = Liver(source.arrivals.time, source.arrivals.number, 0, soonest)
            if source.arrivals.time == INFINITY:
                break
            self.livers[i].blood = blood_of(source, source.arrivals.number)
            move_on(&source.arrivals, self.log)
        return 0

    cdef int first_from(self, double date) except -1 nogil:
        # The index of the first liver that arrives on or after a date.
        cdef int i = 0
        while self.livers[i].arrives < date:
            i += 1
            if i == self.count:
                self.draw_more()
        return i


cdef inline int blood_of(const LiverSource* source, int64_t number) noexcept nogil:
    if source.recorded_blood != NULL:
        return <int>source.recorded_blood[number]
    if source.population.blood != NULL:
        return <int>source.population.blood[row_of(&source.population, source.row_stream, number)]
    return choose(uniform(source.blood_stream, number), source.blood, BLOOD_GROUPS)
