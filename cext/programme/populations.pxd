# The columns of a population's table that arrivals need. `Charts` has the rest of each row.

from libc.stdint cimport int64_t
from libc.stdlib cimport free

from .buffers cimport doubles
from .streams cimport Key, uniform


cdef struct Table:
    int rows  # 0 where there is none
    double* blood  # NULL where it lacks the column
    double* score


cdef inline int read_table(Table* table, plan) except -1:
    table.rows = plan.rows
    if plan.blood:
        table.blood = doubles(plan.blood)
    if plan.score:
        table.score = doubles(plan.score)
    return 0


cdef inline void release_table(Table* table) noexcept nogil:
    free(table.blood)
    free(table.score)


cdef inline int row_of(const Table* table, Key stream, int64_t number) noexcept nogil:
    return <int>(uniform(stream, number) * table.rows)
