from numpy cimport npy_intp

ctypedef void (*Loop)(char**, npy_intp*, npy_intp*, void*) noexcept nogil


cdef class Vectorised:
    cdef object function
    cdef Loop loop
    cdef void* loop_data
    cdef int arity
    cdef bint may_raise

    cdef double of(self, double a, double b, double c) except? -1e300 nogil
    cdef int fill(self, double* out, const double** operands, npy_intp count) except -1 nogil
    cdef int apply(self, double* values, npy_intp count) except -1 nogil
