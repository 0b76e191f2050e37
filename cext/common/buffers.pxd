# Arrays that grow without the GIL. They are kept from one replication to the next.

from libc.stdlib cimport realloc
from libc.string cimport memset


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


cdef inline void* zeroed(Py_ssize_t count, size_t size) except NULL nogil:
    return memset(resized(NULL, count, size), 0, max(count, 1) * size)


cdef inline int passed(const double* edges, int count, double x) noexcept nogil:
    # How many of these rising edges are at or below x.
    cdef int half, low = 0
    while count > 0:
        half = count >> 1
        if edges[low + half] <= x:
            low, count = low + half + 1, count - half - 1
        else:
            count = half
    return low


cdef inline double* borrowed(array) except NULL:
    # A NumPy array's own memory; the caller keeps the array. Memoryviews would double the build.
    if array.dtype != float or not array.flags.c_contiguous:
        raise TypeError("the core reads only contiguous arrays of floats")
    return <double*><size_t>array.ctypes.data
