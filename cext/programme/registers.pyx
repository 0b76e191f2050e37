"""What happened to whom and when, written down for Python to discount and add up.

Times are in years from the present. A `cell` numbers the replication and the group.
"""

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memcpy

from .buffers cimport zeroed
from .charts cimport BLOOD, FIRST_AGE, GRAFTS, NOWHERE, SCORE, STATE, URGENT

WHO = ("cell", "patient", "counted", "leg", "early")  # `early`: before the first listing
STAYS = (*WHO, "state", "start", "end", "cost", "utility", "alive", "table", "origin")
MOMENTS = (*WHO, "count", "time", "cost", "qalys", "years", "repeats", "every")
ARRIVALS = (*WHO, "person", "blood", "centre", "referred", "state", "urgent", "score")
SPELLS = (
    *WHO, "person", "spell", "blood", "centre", "start", "end", "score", "urgent", "end_score",
    "grafts", "outcome", "to", "organ_centre",
)


@cython.final
cdef class Register:
    """It covers the counted, or `of_everyone`; `in_detail`, rows end with the patient's facts."""

    def __cinit__(self, Charts charts not None, double counted_until, of_everyone, in_detail):
        self.charts, self.present, self.counted_until = charts, charts.present, counted_until
        self.of_everyone, self.in_detail = of_everyone, in_detail
        facts = [("patient", i) for i in range(charts.width) if in_detail]
        organ = [("organ", i) for i in range(charts.organ_width) if in_detail]
        self.stays, self.moments = Rows(STAYS), Rows(MOMENTS)
        self.spells, self.people = Rows([*SPELLS, *facts, *organ]), Rows([*ARRIVALS, *facts])
        self.livers = Rows(("replication", "time", "destiny"))
        self.sharing = <Sharing*>zeroed(charts.groups, sizeof(Sharing))

    def __dealloc__(self):
        free(self.sharing)

    def share(self, int group, int leads, int follows):
        if not 0 <= group < self.charts.groups:
            raise IndexError(group)
        self.sharing[group] = Sharing(leads, follows)

    cdef int stay(self, Chart* chart, double start, double end, double cost, double utility,
                  bint alive, int table, double origin) except -1 nogil:
        # A stretch in one state, at steady yearly rates, or else at those in a row of a table.
        cdef double* row
        if wanted(self, chart, start, end) and end > self.present:
            if alive and start <= self.present and chart.referred < self.present:
                self.moment(chart, PEOPLE, self.present, 0, 0, 0)
            row = begin_row(self, self.stays, chart)
            row[0], row[1], row[2] = chart.state, max(start - self.present, 0.0), end - self.present
            row[3], row[4], row[5] = cost, utility, alive
            row[6], row[7] = table, origin - self.present
        return 0

    cdef int moment(self, Chart* chart, int count, double time, double cost, double qalys,
                    double years) except -1 nogil:
        cdef double* row
        if wanted(self, chart, time, time):
            row = begin_row(self, self.moments, chart)
            row[0], row[1], row[2], row[3], row[4] = count, time - self.present, cost, qalys, years
            row[5] = row[6] = 0
        return 0

    cdef int rounds(self, Chart* chart, int count, double cost, double every) except -1 nogil:
        # The chart's run of tests, as one moment that repeats.
        cdef double* row
        if wanted(self, chart, chart.run_first, chart.run_first):
            row = begin_row(self, self.moments, chart)
            row[0], row[1], row[2] = count, chart.run_first - self.present, cost
            row[3], row[4], row[5], row[6] = 0, 0, chart.run_rounds - 1, every
        return 0

    cdef int arrival(self, Chart* chart) except -1 nogil:
        cdef double* row
        if self.in_detail and chart.counted:
            row = begin_row(self, self.people, chart)
            row[0], row[1], row[2] = chart.number, chart.facts[<int>BLOOD], chart.centre
            row[3], row[4] = chart.referred - self.present, chart.facts[<int>STATE]
            row[5], row[6] = chart.facts[<int>URGENT], chart.facts[<int>SCORE]
            memcpy(row + 7, chart.facts, self.charts.width * sizeof(double))
        return 0

    cdef void begin_spell(self, Chart* chart, double now) noexcept nogil:
        chart.spell.number += 1
        chart.spell.start, chart.spell.listing, chart.spell.lasts = now, 0, True
        chart.spell.score = chart.facts[<int>SCORE]
        chart.spell.urgent = chart.facts[<int>URGENT] > 0
        chart.spell.age = chart.facts[<int>FIRST_AGE] + now - chart.referred

    cdef int end_spell(self, Chart* chart, double now, Ending ending, double to,
                       const Organ* organ) except -1 nogil:
        chart.spell.lasts = False
        if not (wanted(self, chart, chart.spell.start, now) or self.in_detail and chart.counted):
            return 0
        cdef double* row = begin_row(self, self.spells, chart)
        cdef int width = self.charts.width
        row[0], row[1] = chart.number, chart.spell.number
        row[2], row[3] = chart.facts[<int>BLOOD], chart.centre
        row[4], row[5] = chart.spell.start - self.present, now - self.present
        row[6], row[7], row[8] = chart.spell.score, chart.spell.urgent, chart.facts[<int>SCORE]
        row[9], row[10], row[11] = chart.facts[<int>GRAFTS], <int>ending, to
        row[12] = NAN if organ == NULL or organ.centre == NOWHERE else organ.centre
        if self.in_detail:
            memcpy(row + 13, chart.facts, width * sizeof(double))
            row[13 + <int>FIRST_AGE] = chart.spell.age
            memcpy(row + 13 + width, self.charts.no_organ if organ == NULL else organ.facts,
                   self.charts.organ_width * sizeof(double))
        return 0

    cdef int liver(self, double now, Destiny destiny) except -1 nogil:
        cdef double* row
        if self.of_everyone:
            row = self.livers.add()
            row[0], row[1], row[2] = self.replication, now - self.present, <int>destiny
        return 0


cdef inline bint wanted(Register self, const Chart* chart, double start, double end) noexcept nogil:
    if chart.spell.number == 0 and self.sharing[chart.group].follows:
        return False
    return end >= self.present and (
        chart.counted or (self.of_everyone and start < self.counted_until)
    )


cdef inline double* begin_row(Register self, Rows rows, const Chart* chart) except NULL nogil:
    cdef double* row = rows.add()
    row[0], row[1] = self.replication * self.charts.groups + chart.group, chart.patient
    row[2], row[3], row[4] = chart.counted, chart.leg, chart.spell.number == 0
    self.written += 1
    return row + 5
