"""Sums over consecutive runs of an array; `sizes` says how long each run is.

Values are picked, transformed and added a block at a time, in the processor's nearest cache,
where NumPy would pass over the whole array for each step. A run's sum does not depend on its place.
"""

cimport numpy as cnp

from .vector cimport Vectorised

import numpy as np

cnp.import_array()

cdef enum:
    BLOCK = 256


def sums(values, sizes, Vectorised function=None, double scale=1, who=None):
    """Each run's sum of `function(scale * value)`, over those for whom `who` is true."""
    cdef cnp.ndarray lengths = np.ascontiguousarray(sizes, np.intp)
    cdef cnp.ndarray numbers = in_runs(values, float, lengths), totals = np.zeros(len(lengths))
    cdef cnp.ndarray flags = None if who is None else in_runs(who, bool, lengths)
    cdef double* value = <double*>numbers.data
    cdef char* counts = NULL if who is None else flags.data
    cdef Py_ssize_t run, i, end, kept, first = 0
    cdef double block[BLOCK]
    if function is not None and function.arity != 1:
        raise TypeError("the function must be of one number")
    with nogil:
        for run in range(lengths.shape[0]):
            end = first + (<cnp.npy_intp*>lengths.data)[run]
            while first < end:
                kept = 0
                if counts == NULL:
                    kept = min(end - first, <Py_ssize_t>BLOCK)
                    for i in range(kept):
                        block[i] = scale * value[first + i]
                else:
                    for i in range(first, min(end, first + BLOCK)):
                        block[kept] = scale * value[i]
                        kept += counts[i] != 0
                if function is not None:
                    function.apply(block, kept)
                (<double*>totals.data)[run] += total(block, kept)
                first = min(end, first + BLOCK)
    return totals


def counts(who, sizes):
    """For how many of each run `who` is true."""
    cdef cnp.ndarray lengths = np.ascontiguousarray(sizes, np.intp)
    cdef cnp.ndarray flags = in_runs(who, bool, lengths), totals = np.zeros(len(lengths))
    cdef Py_ssize_t run, i, count, first = 0
    for run in range(lengths.shape[0]):
        count = 0
        for i in range((<cnp.npy_intp*>lengths.data)[run]):
            count += flags.data[first + i] != 0
        (<double*>totals.data)[run] = count
        first += (<cnp.npy_intp*>lengths.data)[run]
    return totals


cdef cnp.ndarray in_runs(values, dtype, cnp.ndarray lengths):
    cdef cnp.ndarray array = np.ascontiguousarray(values, dtype)
    cdef Py_ssize_t run, length, left = cnp.PyArray_SIZE(array)
    for run in range(lengths.shape[0]):
        length = (<cnp.npy_intp*>lengths.data)[run]
        left = left - length if 0 <= length <= left else -1
    if left:
        raise ValueError("the runs must cover the array exactly")
    return array


cdef inline double total(const double* values, Py_ssize_t count) noexcept nogil:
    # In four lanes, so that no addition waits for the one before.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i
    for i in range(0, count - 3, 4):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    for i in range(count - count % 4, count):
        a += values[i]
    return (a + c) + (b + d)
