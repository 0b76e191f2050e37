cimport cython


@cython.final
cdef class Rows:
    cdef readonly tuple columns
    cdef double* cells
    cdef Py_ssize_t count, capacity, width

    cdef double* add(self) except NULL nogil
