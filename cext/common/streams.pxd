# Keyed random numbers: SplitMix64 (Steele, Lea and Flood, 2014), read at any position.
#
# A stream is named by seed, replication, group and purpose, and person i reads its i-th number.
# No draw depends on another having been made, so strategies, threads and chunks cannot disturb it.

from libc.stdint cimport int64_t, uint64_t

ctypedef uint64_t Key


cdef inline uint64_t bits(Key stream, uint64_t position) noexcept nogil:
    cdef uint64_t z = stream + (position + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline Key branch(Key stream, uint64_t label) noexcept nogil:
    # Mixed twice, so that neighbouring seeds and labels lead to unrelated streams.
    return bits(bits(stream, 0) ^ label, 0)


cdef inline double uniform(Key stream, uint64_t position) noexcept nogil:
    # Strictly between 0 and 1, so that its logarithm is finite and not 0.
    return <int64_t>((bits(stream, position) >> 11) | 1) * (1.0 / 9007199254740992.0)


cdef inline int choose(double u, const double* edges, int options) noexcept nogil:
    # `edges` are cumulative shares. Counting beats searching: there is no branch to mispredict.
    cdef int i, chosen = 0
    for i in range(options - 1):
        chosen += u >= edges[i]
    return chosen
