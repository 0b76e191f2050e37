# Arrays that grow without the GIL. They are kept from one replication to the next.

from libc.stdlib cimport realloc


cdef inline void* resized(void* data, Py_ssize_t count, size_t size) except NULL nogil:
    data = realloc(data, max(count, 1) * size)
    if data == NULL:
        with gil:
            raise MemoryError
    return data


cdef inline double* doubles(values) except NULL:
    cdef Py_ssize_t i
    cdef double* copy = <double*>resized(NULL, len(values), sizeof(double))
    for i, value in enumerate(values):
        copy[i] = value
    return copy
