cimport cython

from .buffers cimport reserve
from .snapshots cimport Transfer


@cython.final
cdef class Rows:
    cdef readonly tuple columns
    cdef double* cells
    cdef int count, capacity
    cdef Py_ssize_t width

    cdef int transfer(self, Transfer* t) except -1 nogil


cdef inline double* add_row(Rows rows) except NULL nogil:
    # The caller fills the row at once, since the next may move it.
    rows.count += 1
    reserve(&rows.cells, &rows.capacity, rows.count, rows.width * sizeof(double))
    return &rows.cells[(rows.count - 1) * rows.width]
