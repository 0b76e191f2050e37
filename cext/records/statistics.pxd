cimport cython
from libc.stdint cimport int64_t

from .attributes cimport Attributes
from .rows cimport Rows

cpdef enum Occurrence:
    TRANSPLANTS
    DISCARDS
    LISTINGS
    DEATHS

cpdef enum Summary:
    COUNT
    SUM
    MEAN
    QUANTILE


cdef struct Observation:
    double time, value
    int centre


cdef struct Pool:
    # The observations in the window, at some centres that are pooled
    int count, capacity
    double sum
    double* sorted  # only for a quantile


cdef struct Rule:
    Occurrence of
    Summary summary
    int where, value  # formulas, or NONE
    int column  # among the centres' facts; NONE if it is only observed, for a strategy to come
    int report  # its number in the table of statistics, or NONE
    bint at_donor, moves_patients, moves_centres
    double quantile, window, every, least  # `every` is 0 for one that is always current


cdef struct Statistic:
    Rule rule
    # Lists of lists: list i runs from the place that cell i gives to the place in cell i + 1.
    int* pools_with  # by centre: the pools that its observations join
    int* centres_of  # by pool: the centres that read it
    double* otherwise  # by centre
    Pool* pools
    int pool_count

    Observation* observations
    int count, capacity
    int first, end  # of those that are in the pools
    double due  # when its values next change


@cython.final
cdef class Statistics:
    cdef Attributes attributes
    cdef Statistic* statistics
    cdef int count
    cdef list keys
    cdef int observed  # a bit for each `Occurrence` that any of them counts
    cdef double due  # the first date on which `update` has anything to do
    cdef int64_t work

    cdef readonly Rows reports
    cdef int replication, year, years  # `years` is 0 unless each year's end is to be reported
    cdef double counted_years

    cdef int reset(self) except -1 nogil
    cdef int observe(self, Occurrence of, int centre, int donor_centre, double now) except -1 nogil
    cdef int update(self, double now) except -1 nogil
    cdef dict save(self)
    cdef int restore(self, dict observations, double now) except -1
