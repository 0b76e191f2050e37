# The columns of a population's table that arrivals need. `Attributes` has the rest of each row.

from libc.stdint cimport int64_t
from libc.stdlib cimport free

from .buffers cimport doubles
from .streams cimport Key, uniform


cdef struct PopulationTable:
    int rows  # 0 where there is none
    bint recorded  # then arrival i has row i, and not one at random
    double* blood  # NULL where it lacks the column
    double* score


cdef inline int read_population(PopulationTable* table, plan) except -1:
    table.rows, table.recorded = plan.rows, plan.recorded
    if plan.blood:
        table.blood = doubles(plan.blood)
    if plan.score:
        table.score = doubles(plan.score)
    return 0


cdef inline void release_population(PopulationTable* table) noexcept nogil:
    free(table.blood)
    free(table.score)


cdef inline int row_of(
    const PopulationTable* table, Key stream, int64_t number
) noexcept nogil:
    if table.recorded and 0 <= number < table.rows:
        return <int>number
    return <int>(uniform(stream, number) * table.rows)
