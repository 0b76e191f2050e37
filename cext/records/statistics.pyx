"""Running statistics: what each centre works out from recent transplants, deaths and the like.

A statistic keeps all its observations, and its value on any date follows from them alone. So a
strategy that starts on a date may summarise the past's observations in its own way.

An observation counts from the next call of `update`, which the loop makes before each event. That
is why a liver's events count only once it has been placed or lost.
"""

cimport cython
from libc.math cimport INFINITY, floor
from libc.stdlib cimport free, qsort
from libc.string cimport memcpy, memmove

from .attributes cimport centre_facts
from .buffers cimport doubles, integers, passed, reserve, resized, zeroed
from .constants cimport SAME_TIME
from .formulas cimport NONE, evaluate_or
from .rows cimport add_row


@cython.final
cdef class Statistics:
    def __cinit__(self, plans, Attributes attributes not None, double counted_years, int years):
        cdef Statistic* statistic
        self.attributes, self.counted_years, self.years = attributes, counted_years, years
        self.statistics = <Statistic*>zeroed(len(plans), sizeof(Statistic))
        self.count, self.keys = len(plans), [plan.key for plan in plans]
        self.reports = Rows(("replication", "year", "statistic", "centre", "value"))
        for i, plan in enumerate(plans):
            statistic = &self.statistics[<int>i]
            statistic.rule, statistic.otherwise = plan.rule, doubles(plan.otherwise)
            statistic.pools_with = integers(plan.pools_with)
            statistic.centres_of = integers(plan.centres_of)
            statistic.pools = <Pool*>zeroed(plan.pools, sizeof(Pool))
            statistic.pool_count = plan.pools
            self.observed |= 1 << <int>statistic.rule.of

    def __dealloc__(self):
        cdef int i, pool
        for i in range(self.count):
            for pool in range(self.statistics[i].pool_count):
                free(self.statistics[i].pools[pool].sorted)
            free(self.statistics[i].pools)
            free(self.statistics[i].pools_with)
            free(self.statistics[i].centres_of)
            free(self.statistics[i].otherwise)
            free(self.statistics[i].observations)
        free(self.statistics)

    cdef int reset(self) except -1 nogil:
        cdef Statistic* statistic
        cdef int i, centre
        self.year, self.due = 0, -INFINITY
        for i in range(self.count):
            statistic = &self.statistics[i]
            statistic.count = statistic.first = statistic.end = 0
            statistic.due = INFINITY if statistic.rule.column == NONE else -INFINITY
            empty_pools(statistic)
            for centre in range(0 if statistic.rule.column == NONE else self.attributes.centres):
                set_value(self, statistic, centre, statistic.otherwise[centre])
        return 0

    cdef int observe(self, Occurrence of, int centre, int donor_centre, double now) except -1 nogil:
        # The formulas must be looking at the patient or the liver.
        cdef Statistic* statistic
        cdef double value
        cdef int i
        for i in range(self.count):
            statistic = &self.statistics[i]
            if statistic.rule.of != of:
                continue
            if evaluate_or(self.attributes.formulas, statistic.rule.where, 1) == 0:
                continue
            value = evaluate_or(self.attributes.formulas, statistic.rule.value, 1)
            statistic.count += 1
            reserve(
                &statistic.observations, &statistic.capacity, statistic.count, sizeof(Observation)
            )
            statistic.observations[statistic.count - 1] = Observation(
                now, value, donor_centre if statistic.rule.at_donor else centre
            )
            if statistic.rule.every == 0 and statistic.rule.column != NONE:
                statistic.due = self.due = -INFINITY
        return 0

    cdef int update(self, double now) except -1 nogil:
        # Bring the centres' facts up to date, and report each year that has ended.
        while year_end(self) <= now:
            work_out(self, year_end(self))
            report(self)
            self.year += 1
        work_out(self, now)
        self.due = min(self.due, year_end(self))
        return 0

    cdef dict save(self):
        cdef Statistic* statistic
        saved = {}
        for i, key in enumerate(self.keys):
            statistic = &self.statistics[<int>i]
            saved[key] = (<char*>statistic.observations)[:statistic.count * sizeof(Observation)]
        return saved

    cdef int restore(self, dict observations, double now) except -1:
        cdef Statistic* statistic
        cdef bytes saved
        for i, key in enumerate(self.keys):
            statistic, saved = &self.statistics[<int>i], observations[key]
            statistic.count = len(saved) // sizeof(Observation)
            reserve(
                &statistic.observations, &statistic.capacity, statistic.count + 1,
                sizeof(Observation),
            )
            memcpy(statistic.observations, <char*>saved, len(saved))
        while year_end(self) <= now:  # the past has reported these
            self.year += 1
        return 0


cdef inline double year_end(Statistics self) noexcept nogil:
    if self.year == self.years:
        return INFINITY
    return self.attributes.present + min(self.year + 1.0, self.counted_years)


cdef int work_out(Statistics self, double now) except -1 nogil:
    cdef Statistic* statistic
    cdef int i
    self.due = INFINITY
    for i in range(self.count):
        statistic = &self.statistics[i]
        if statistic.due <= now and statistic.rule.every:
            work_out_periodic(self, statistic, now)
        elif statistic.due <= now:
            work_out_current(self, statistic, now)
        self.due = min(self.due, statistic.due)
    return 0


cdef int work_out_current(Statistics self, Statistic* statistic, double now) except -1 nogil:
    if statistic.end == 0:
        publish_all(self, statistic)
    move_window(self, statistic, now - statistic.rule.window - SAME_TIME, statistic.count)
    statistic.due = INFINITY
    if statistic.first < statistic.end:
        statistic.due = statistic.observations[statistic.first].time + statistic.rule.window
    return 0


cdef int work_out_periodic(Statistics self, Statistic* statistic, double now) except -1 nogil:
    # As of the last whole multiple of `every`, and before any event of that instant.
    cdef double every = statistic.rule.every, origin = self.attributes.present - SAME_TIME
    cdef double date = origin + floor((now - origin) / every) * every
    cdef int end = statistic.end
    statistic.due = date + every - SAME_TIME
    if date < -2 * SAME_TIME:  # the simulation had not begun
        return 0
    while end < statistic.count and statistic.observations[end].time < date:
        end += 1
    move_window(self, statistic, date - statistic.rule.window, end)
    publish_all(self, statistic)
    return 0


cdef int move_window(
    Statistics self, Statistic* statistic, double since, int end
) except -1 nogil:
    # Additions and removals come in one order however often this is called, so sums round alike.
    cdef const Observation* observations = statistic.observations
    cdef double oldest
    if statistic.rule.summary == QUANTILE and (
        end - statistic.end > 20 + (statistic.end - statistic.first) // 20
    ):
        return refill_pools(self, statistic, since, end)
    while True:
        oldest = since
        if statistic.end < end:
            oldest = observations[statistic.end].time - statistic.rule.window - SAME_TIME
        while statistic.first < statistic.end and observations[statistic.first].time < oldest:
            change_pools(self, statistic, &observations[statistic.first], -1)
            statistic.first += 1
        if statistic.end == end:
            return 0
        change_pools(self, statistic, &observations[statistic.end], 1)
        statistic.end += 1


cdef int refill_pools(
    Statistics self, Statistic* statistic, double since, int end
) except -1 nogil:
    # Quicker than many insertions: in order of value, each goes at the end of its pools.
    while statistic.first < end and statistic.observations[statistic.first].time < since:
        statistic.first += 1
    cdef int i, count = end - statistic.first
    cdef Observation* window = <Observation*>resized(NULL, count, sizeof(Observation))
    try:
        memcpy(window, &statistic.observations[statistic.first], count * sizeof(Observation))
        qsort(window, count, sizeof(Observation), by_value)
        empty_pools(statistic)
        for i in range(count):
            change_pools(self, statistic, &window[i], 1)
    finally:
        free(window)
    statistic.end = end
    publish_all(self, statistic)
    return 0


cdef int by_value(const void* a, const void* b) noexcept nogil:
    cdef double x = (<const Observation*>a).value, y = (<const Observation*>b).value
    return (x > y) - (x < y)


cdef void empty_pools(Statistic* statistic) noexcept nogil:
    cdef int pool
    for pool in range(statistic.pool_count):
        statistic.pools[pool].count, statistic.pools[pool].sum = 0, 0


cdef int change_pools(
    Statistics self, Statistic* statistic, const Observation* observation, int sign
) except -1 nogil:
    # Add an observation to its pools or, with a `sign` of -1, remove it.
    cdef const int* lists = statistic.pools_with
    cdef Pool* pool
    cdef int i
    for i in range(lists[observation.centre], lists[observation.centre + 1]):
        pool = &statistic.pools[lists[i]]
        if statistic.rule.summary == QUANTILE:
            keep_sorted(self, pool, observation.value, sign)
        pool.count += sign
        pool.sum = pool.sum + sign * observation.value if pool.count else 0
        if statistic.rule.every == 0:
            publish(self, statistic, lists[i])
    self.work += 1
    return 0


cdef inline int keep_sorted(Statistics self, Pool* pool, double value, int sign) except -1 nogil:
    cdef int place = pool.count
    if place and value < pool.sorted[place - 1]:
        place = passed(pool.sorted, pool.count, value)
        self.work += (pool.count - place) >> 8
    reserve(&pool.sorted, &pool.capacity, pool.count + 1, sizeof(double))
    if place < pool.count:
        memmove(
            &pool.sorted[place + sign], &pool.sorted[place], (pool.count - place) * sizeof(double)
        )
    if sign > 0:
        pool.sorted[place] = value
    return 0


cdef void publish_all(Statistics self, const Statistic* statistic) noexcept nogil:
    cdef int pool
    for pool in range(statistic.pool_count):
        publish(self, statistic, pool)


cdef inline void publish(Statistics self, const Statistic* statistic, int number) noexcept nogil:
    cdef const Pool* pool = &statistic.pools[number]
    cdef const int* lists = statistic.centres_of
    cdef bint enough = pool.count >= statistic.rule.least
    cdef double value = summarise(&statistic.rule, pool) if enough else 0
    cdef int i
    for i in range(lists[number], lists[number + 1]):
        set_value(self, statistic, lists[i], value if enough else statistic.otherwise[lists[i]])


cdef inline double summarise(const Rule* rule, const Pool* pool) noexcept nogil:
    # The plan sees to it that a mean or a quantile has at least one observation.
    if rule.summary == COUNT:
        return pool.count
    if rule.summary != QUANTILE:
        return pool.sum if rule.summary == SUM else pool.sum / pool.count
    cdef double place = rule.quantile * (pool.count - 1)
    cdef double below = pool.sorted[<int>place]
    cdef double above = pool.sorted[min(<int>place + 1, pool.count - 1)]
    return below + (above - below) * (place - <int>place)


cdef inline void set_value(
    Statistics self, const Statistic* statistic, int centre, double value
) noexcept nogil:
    cdef double* cell = &centre_facts(self.attributes, centre)[statistic.rule.column]
    if cell[0] != value:
        cell[0] = value
        self.attributes.patient_revision += statistic.rule.moves_patients
        self.attributes.centre_revision += statistic.rule.moves_centres


cdef int report(Statistics self) except -1 nogil:
    cdef const Rule* rule
    cdef double* row
    cdef int i, centre
    for i in range(self.count):
        rule = &self.statistics[i].rule
        for centre in range(0 if rule.report == NONE else self.attributes.centres):
            row = add_row(self.reports)
            row[0], row[1], row[2], row[3] = self.replication, self.year, rule.report, centre
            row[4] = centre_facts(self.attributes, centre)[rule.column]
    return 0
