# When a transition fires: the date on which its cumulative hazard reaches a given value.
#
# A hazard is a rate, a survival curve or a table along one clock, times a ratio. Formulas that read
# a clock, and are not in a table, are taken as steady within each of that clock's bands.

from libc.math cimport INFINITY, exp, isinf, isnan, log1p, sqrt

from .attributes cimport AGE, FIRST_AGE, TIME, PatientState, facts_of, set_clocks
from .buffers cimport last_passed, passed
from .constants cimport SAME_TIME
from .formulas cimport NONE, evaluate_or
from .hazards cimport hazard_at, time_at
from .multistate cimport Bands, ClockTable, Multistate, Transition


cdef inline double invert_hazard(
    Multistate self, PatientState* patient, const Transition* move, double* left, double now,
    double until,
) except -1 nogil:
    # When the hazard from `now` adds up to `left`. If that is after `until`, it returns infinity,
    # and takes the hazard up to then off `left`.
    cdef double end, due, ratio, before, origin = origin_of(patient, move.clock)
    cdef int row
    while True:
        end, row, ratio = until, NONE, move.steady
        if isnan(ratio):
            row = row_at(self, patient, &move.table, now, &end)
            if row == NONE:
                end = min(band_end(self, patient, &move.bands, now), until)
                set_clocks(self.attributes, patient, middle(now, end))
                ratio = rate_of(self, move) * ratio_of(self, move)
            else:
                ratio = 1 if move.whole else ratio_of(self, move)
        if ratio > 0 and row != NONE:
            due = invert_in_table(self, patient, &move.table, row, ratio, left, now, end)
            if due <= end and not isinf(due):
                return due
        elif ratio > 0 and move.distribution == NONE:
            due = now + left[0] / ratio
            if due <= end:
                return due
            left[0] = max(left[0] - ratio * (end - now), 0.0)
        elif ratio > 0:
            before = hazard_at(self.times, move.distribution, now - origin)
            if isinf(before):
                return now
            due = origin + time_at(self.times, move.distribution, before + left[0] / ratio)
            if due <= end + SAME_TIME:
                return min(max(due, now), end)
            left[0] -= ratio * (hazard_at(self.times, move.distribution, end - origin) - before)
            left[0] = left[0] if left[0] > 0 else 0
        if end >= until:
            return INFINITY
        now = end


cdef inline double rate_of(Multistate self, const Transition* move) except -1 nogil:
    cdef double rate = evaluate_or(self.formulas, move.rate, 1)
    return -log1p(-rate) / move.per if move.per else rate


cdef inline double ratio_of(Multistate self, const Transition* move) except -1 nogil:
    cdef double ratio = evaluate_or(self.formulas, move.hazard_ratio, 1)
    if move.regression != NONE:
        ratio *= exp(min(evaluate_or(self.formulas, move.regression, 0), 100.0))
    return ratio


cdef inline int row_at(
    Multistate self, const PatientState* patient, const ClockTable* table, double now, double* end
) noexcept nogil:
    # The row that holds now, or NONE. It brings `end` forward to when that row stops holding.
    if table.clock == NONE:
        return NONE
    cdef const double* edges = &self.edges[table.first_edge]
    cdef double origin = origin_of(patient, table.clock)
    cdef int clock, row = 0
    if not origin + edges[0] <= now < origin + edges[table.bands] - SAME_TIME:
        return NONE
    for clock in range(3):
        if table.others.count[clock]:
            row = row * (table.others.count[clock] + 1) + passed(
                &self.edges[table.others.first[clock]], table.others.count[clock],
                now - origin_of(patient, clock) + SAME_TIME,
            )
    end[0] = min(end[0], origin + edges[table.bands], band_end(self, patient, &table.others, now))
    return row


cdef inline double invert_in_table(
    Multistate self, const PatientState* patient, const ClockTable* table, int row, double ratio,
    double* left, double now, double end,
) noexcept nogil:
    # As `invert_hazard`, within one row of a table: cumulative hazards, then values, then slopes.
    cdef int band, bands = table.bands
    cdef const double* edges = &self.edges[table.first_edge]
    cdef const double* cumulative = &self.cells[table.first + row * (3 * bands + 1)]
    cdef double rate, slope, origin = origin_of(patient, table.clock)
    cdef double goal = cumulative_at(edges, cumulative, bands, now - origin) + left[0] / ratio
    cdef double most = cumulative_at(edges, cumulative, bands, end - origin)
    if goal >= most:
        left[0] = (goal - most) * ratio
        return INFINITY
    band = last_passed(cumulative, bands, goal)
    goal -= cumulative[band]
    rate, slope = cumulative[bands + 1 + band], cumulative[2 * bands + 1 + band]
    if goal > 0:
        origin += 2 * goal / (rate + sqrt(max(rate * rate + 2 * slope * goal, 0.0)))
    return min(max(origin + edges[band], now), end)


cdef inline double cumulative_at(
    const double* edges, const double* cumulative, int bands, double clock
) noexcept nogil:
    cdef int band = last_passed(edges, bands, clock)
    cdef double since = clock - edges[band]
    return cumulative[band] + since * (
        cumulative[bands + 1 + band] + since * cumulative[2 * bands + 1 + band] / 2
    )


cdef inline double band_end(
    Multistate self, const PatientState* patient, const Bands* bands, double now
) noexcept nogil:
    cdef double origin, end = INFINITY
    cdef const double* edges
    cdef int clock, band
    for clock in range(3):
        if bands.count[clock]:
            origin, edges = origin_of(patient, clock), &self.edges[bands.first[clock]]
            band = passed(edges, bands.count[clock], now - origin + SAME_TIME)
            if band < bands.count[clock] and origin + edges[band] > now:
                end = min(end, origin + edges[band])
            self.work += 1
    return end


cdef inline double origin_of(const PatientState* patient, int clock) noexcept nogil:
    if clock == AGE:
        return patient.referred - facts_of(patient)[<int>FIRST_AGE]
    return patient.referred if clock == TIME else patient.entered


cdef inline double middle(double start, double end) noexcept nogil:
    return start + 1 if isinf(end) else (start + end) / 2
