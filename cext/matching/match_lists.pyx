"""A liver's match list, from the ranking that suits the rules in force.

Each era of the rules starts with tiers. If those have to look at too many patients one by one, it
changes to columns. Both give the same order, so the choice affects only the time taken.
"""

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport free

from .attributes cimport NOWHERE, OFFER
from .buffers cimport doubles, passed
from .ranking cimport refuse

from .columns import ColumnRanking
from .tiers import TierRanking

cdef enum:
    # In the units of a ranking's work
    COLUMNS_PER_LIVER = 3_000
    COLUMNS_PER_PATIENT = 2
    PATIENCE = 10_000_000  # tiers cost most at first, while they are being sorted


@cython.final
cdef class MatchList:
    def __cinit__(self, plan, Attributes attributes not None):
        self.attributes, self.plan, self.rankings = attributes, plan, [None] * len(plan.eras)
        self.changes, self.change_count = doubles(plan.changes), len(plan.changes)
        use(self, NULL, 0, False)

    def __dealloc__(self):
        free(self.changes)

    cdef int reset(self) except -1 nogil:
        return self.ranking.clear()

    cdef int begin(self, WaitingList* waiting, Organ* organ, double now) except -1 nogil:
        cdef int era = passed(self.changes, self.change_count, now - self.attributes.present)
        cdef int64_t by_columns = COLUMNS_PER_LIVER + COLUMNS_PER_PATIENT * self.ranking.active
        self.lost = max(self.lost + self.ranking.work - self.work_so_far - by_columns, 0)
        if era != self.era or (self.may_use_columns and self.lost > PATIENCE):
            use(self, waiting, era, era == self.era)
        organ.facts[<int>OFFER] = NAN
        self.work_so_far = self.ranking.work
        return self.ranking.begin(waiting, organ, now)

    cdef void pass_over(self, int centre) noexcept nogil:
        cdef int bit = self.ranking.bit_of[centre]
        if bit != NOWHERE:
            refuse(self.ranking, bit)

    cdef list everyone(self):
        # The rest of the list, as patients' indices.
        cdef PatientState* patient = NULL
        patients = []
        while next_on_list(self, &patient):
            patients.append(patient.index)
        return patients


cdef int use(MatchList self, WaitingList* waiting, int era, bint columns) except -1 with gil:
    # Move the patients to this era's ranking. With `columns`, replace its tiers by columns.
    cdef Ranking old = self.ranking
    plan = self.plan.eras[era]
    if columns or self.rankings[era] is None:
        ranking_type = ColumnRanking if columns or not plan.tiers else TierRanking
        self.rankings[era] = ranking_type(self.plan, plan, self.attributes)
    self.era, self.ranking, self.lost = era, self.rankings[era], 0
    self.may_use_columns = plan.columns is not None and type(self.ranking) is TierRanking
    if old is not None:
        old.touch_all(waiting)
        old.clear()
        self.ranking.work = old.work
    return 0
