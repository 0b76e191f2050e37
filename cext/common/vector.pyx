"""Logarithms and exponentials of whole arrays, without the GIL.

NumPy picks the widest instructions of the processor when it is imported. Borrowing its inner
loops gives us that speed, from a build that runs anywhere.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_Occurred
from libc.math cimport isnormal

import numpy as np

cnp.import_array()


cdef class Vectorised:
    """A NumPy or SciPy function: of one number to `apply` in place, or of up to three."""

    def __cinit__(self, function):
        cdef cnp.ufunc ufunc
        cdef int index
        self.function, self.arity = function, getattr(function, "nin", 1)
        signature = "d" * self.arity + "->d"
        if isinstance(function, np.ufunc) and signature in function.types:
            ufunc, index = function, function.types.index(signature)
            if ufunc.functions != NULL:
                self.loop = <Loop><void*>ufunc.functions[index]
                self.loop_data = NULL if ufunc.data == NULL else ufunc.data[index]
                self.may_raise = getattr(np, function.__name__, None) is not function

    cdef double of(self, double a, double b, double c) except? -1 nogil:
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
        if not isnormal(values[self.arity]):
            pending_error()
        return values[self.arity]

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
