"""Logarithms and exponentials of whole arrays, without the GIL.

NumPy picks the widest instructions of the processor when it is imported. Calling its inner
loops gives us that speed, from a build that runs anywhere. Short of AVX-512, though, they take
these functions one number at a time. There we call glibc's instead, which take four.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_Occurred
from libc.math cimport isnormal

import ctypes

import numpy as np

cnp.import_array()

cdef enum:
    MANY = 500  # numbers, for which it pays to let go of the GIL

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__)
    #define FOURS_ARE_WIDEST (__builtin_cpu_supports("avx2") && !__builtin_cpu_supports("avx512f"))
    typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

    /* The last few are padded to four, so that a result does not depend on its place. */
    __attribute__((target("avx2")))
    static void by_fours(char** arrays, npy_intp* count, npy_intp* strides, void* function) {
        Four (*of)(Four) = function, *in = (Four*)arrays[0], *out = (Four*)arrays[1];
        Four last = {1, 1, 1, 1};
        npy_intp i, whole = *count / 4, rest = *count % 4;
        for (i = 0; i < whole; i++) out[i] = of(in[i]);
        if (rest) {
            memcpy(&last, in + whole, rest * sizeof(double));
            last = of(last);
            memcpy(out + whole, &last, rest * sizeof(double));
        }
    }
    #else
    #define FOURS_ARE_WIDEST 0
    #define by_fours NULL
    #endif
    """
    const bint FOURS_ARE_WIDEST
    const Loop by_fours


cdef dict glibc_functions():
    try:
        library = ctypes.CDLL("libmvec.so.1")
        return {
            function: ctypes.cast(library[f"_ZGVdN4v_{function.__name__}"], ctypes.c_void_p).value
            for function in (np.log, np.exp, np.log1p, np.expm1)
        }
    except (OSError, AttributeError):  # before glibc 2.35
        return {}


cdef dict addresses = glibc_functions() if FOURS_ARE_WIDEST else {}


cdef class Vectorised:
    """A NumPy or SciPy function: of one number to `apply` in place, or of up to three."""

    def __cinit__(self, function):
        cdef cnp.ufunc ufunc
        cdef int index
        self.function, self.arity = function, getattr(function, "nin", 1)
        signature = "d" * self.arity + "->d"
        if function in addresses:
            self.loop, self.loop_data = by_fours, <void*><size_t>addresses[function]
        elif isinstance(function, np.ufunc) and signature in function.types:
            ufunc, index = function, function.types.index(signature)
            if ufunc.functions != NULL:
                self.loop = <Loop><void*>ufunc.functions[index]
                self.loop_data = NULL if ufunc.data == NULL else ufunc.data[index]
                self.may_raise = getattr(np, function.__name__, None) is not function

    def in_place(self, values):
        """Return the function of a number or an array, which may be overwritten."""
        cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(
            values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_ENSUREARRAY
        )
        cdef double* data = <double*>cnp.PyArray_DATA(array)
        cdef npy_intp count = array.size
        if self.arity != 1:
            raise TypeError("the function must be of one number")
        if count < MANY:
            self.apply(data, count)
        else:
            with nogil:
                self.apply(data, count)
        return array[()]

    cdef double of(self, double a, double b, double c) except? -1e300 nogil:
        cdef double values[4]
        cdef char* arrays[4]
        cdef npy_intp strides[4]
        cdef npy_intp i, count = 1
        values[0], values[1], values[2] = a, b, c
        if self.loop == NULL:
            with gil:
                return self.function(*[values[i] for i in range(self.arity)])
        for i in range(4):
            arrays[i], strides[i] = <char*>&values[i], 0
        self.loop(arrays, &count, strides, self.loop_data)
        if self.may_raise and not isnormal(values[self.arity]):
            pending_error()
        return values[self.arity]

    cdef int fill(self, double* out, const double** operands, npy_intp count) except -1 nogil:
        # For one of NumPy's own functions, which raise nothing.
        cdef char* arrays[4]
        cdef npy_intp strides[4]
        cdef npy_intp i
        if self.loop == NULL:
            for i in range(count):
                out[i] = self.of(operands[0][i], operands[1][i], 0)
            return 0
        for i in range(self.arity + 1):
            arrays[i] = <char*>out if i == self.arity else <char*>operands[i]
            strides[i] = sizeof(double)
        self.loop(arrays, &count, strides, self.loop_data)
        return 0

    cdef int apply(self, double* values, npy_intp count) except -1 nogil:
        cdef char* arrays[2]
        cdef npy_intp strides[2]
        cdef npy_intp i
        if count == 0:
            return 0
        if self.loop == NULL:
            return call(self, values, count)
        arrays[0] = arrays[1] = <char*>values
        strides[0] = strides[1] = sizeof(double)
        self.loop(arrays, &count, strides, self.loop_data)
        # SciPy's loops set an exception if `special.errstate` asks. Looking for one takes the
        # GIL, so we look only after what such an error leaves: NaN, infinity or an underflow.
        if self.may_raise:
            for i in range(count):
                if not isnormal(values[i]):
                    return pending_error()
        return 0


cdef int pending_error() except -1 with gil:
    return -1 if PyErr_Occurred() != NULL else 0


cdef int call(Vectorised self, double* values, npy_intp count) except -1 with gil:
    # For a function that does not show its loop.
    array = cnp.PyArray_SimpleNewFromData(1, &count, cnp.NPY_DOUBLE, values)
    with np.errstate(all="ignore"):
        array[:] = self.function(array)
    return 0
