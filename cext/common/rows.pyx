"""A table that the core writes a row at a time, and Python takes away as columns."""

cimport cython
from libc.stdlib cimport free

from .buffers cimport borrowed, resized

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
        cdef Py_ssize_t row, column
        table = np.empty((self.width, self.count))
        cdef double* columns = borrowed(table)
        with nogil:
            for row in range(self.count):
                for column in range(self.width):
                    columns[column * self.count + row] = self.cells[row * self.width + column]
        self.count = 0
        return dict(zip(self.columns, table))

    cdef double* add(self) except NULL nogil:
        # The caller fills the row at once, since the next may move it.
        if self.count == self.capacity:
            self.cells = <double*>resized(
                self.cells, (2 * self.capacity + 64) * self.width, sizeof(double)
            )
            self.capacity = 2 * self.capacity + 64
        self.count += 1
        return &self.cells[(self.count - 1) * self.width]
