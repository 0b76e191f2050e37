# Arrays that grow without the GIL. They are kept from one replication to the next.

from libc.stdlib cimport realloc
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #ifdef _MSC_VER
    #define __builtin_prefetch(address)
    #endif
    #ifdef __linux__
    #include <sys/mman.h>
    #define use_large_pages(data, size) \\
        madvise((char*)(data) - (size_t)(data) % 4096, (size) + (size_t)(data) % 4096, 14)
    #else
    #define use_large_pages(data, size)
    #endif
    """
    void prefetch "__builtin_prefetch"(const void*) noexcept nogil
    # MADV_HUGEPAGE, as NumPy asks for it: patients are read at random, from all over an array.
    void use_large_pages(void*, size_t) noexcept nogil


cdef inline void* resized(void* data, Py_ssize_t count, size_t size) except NULL nogil:
    data = realloc(data, max(count, 1) * size)
    if data == NULL:
        with gil:
            raise MemoryError
    if count * size >= 2_000_000:
        use_large_pages(data, count * size)
    return data


cdef inline int reserve(void* array, int* capacity, int count, size_t size) except -1 nogil:
    # Make room for `count` items. `array` is the address of the array's pointer, which may move.
    cdef void* data
    if count > capacity[0]:
        memcpy(&data, array, sizeof(data))
        data = resized(data, count + count // 2 + 2, size)
        memcpy(array, &data, sizeof(data))
        capacity[0] = count + count // 2 + 2
    return 0


cdef inline int* integers(values) except NULL:
    cdef Py_ssize_t i
    cdef int* copy = <int*>resized(NULL, len(values), sizeof(int))
    for i, value in enumerate(values):
        copy[i] = value
    return copy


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
    return last_passed(edges, count, x) + 1 if count and edges[0] <= x else 0


cdef inline int last_passed(const double* edges, int count, double x) noexcept nogil:
    # The last of these rising edges at or below x, or else the first. No branch depends on x.
    cdef int half, low = 0
    while count > 1:
        half = count >> 1
        low += half * (edges[low + half] <= x)
        count -= half
    return low


cdef inline double* memory_of(array) except NULL:
    # A NumPy array's own memory; the caller keeps the array. Memoryviews would double the build.
    if array.dtype != float or not array.flags.c_contiguous:
        raise TypeError("the core reads only contiguous arrays of floats")
    return <double*><size_t>array.ctypes.data


cdef inline void prefetch_span(const void* first, const void* end) noexcept nogil:
    cdef size_t line = <size_t>first & ~<size_t>63
    while line < <size_t>end:
        prefetch(<const void*>line)
        line += 64
