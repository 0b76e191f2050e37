"""A table that the core writes a row at a time, and Python takes away as columns."""

cimport cython
from libc.stdlib cimport free

from .buffers cimport memory_of
from .snapshots cimport transfer_array

import numpy as np


@cython.final
cdef class Rows:
    def __cinit__(self, columns):
        self.columns = tuple(columns)
        self.width = len(self.columns)

    def __dealloc__(self):
        free(self.cells)

    def __len__(self):
        return self.count

    def take(self):
        """Empty the table. Return its rows, as a dictionary of columns."""
        cdef Py_ssize_t block, row, column
        table = np.empty((self.width, self.count))
        cdef double* columns = memory_of(table)
        with nogil:
            for block in range(0, self.count, 64):  # 64 rows stay in the nearest cache
                for column in range(self.width):
                    for row in range(block, min(block + 64, self.count)):
                        columns[column * self.count + row] = self.cells[row * self.width + column]
        self.count = 0
        return dict(zip(self.columns, table))

    cdef int transfer(self, Transfer* t) except -1 nogil:
        cdef size_t size = self.width * sizeof(double)
        return transfer_array(t, &self.cells, &self.count, &self.capacity, size)
