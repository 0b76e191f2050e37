# A snapshot is a simulation's state as bytes. That state holds indices and no pointers, so saving
# or restoring it is a few calls of memcpy. Each part lists its state once, in a function that
# measures, saves or restores according to the `Transfer` that it is given.

from libc.string cimport memcpy

from .buffers cimport reserve

cdef enum Direction:
    MEASURE
    SAVE
    RESTORE


cdef struct Transfer:
    Direction direction
    char* data
    size_t size  # so far


cdef inline void transfer(Transfer* t, void* value, size_t size) noexcept nogil:
    if size and t.direction == SAVE:
        memcpy(t.data + t.size, value, size)
    elif size and t.direction == RESTORE:
        memcpy(value, t.data + t.size, size)
    t.size += size


cdef inline int transfer_array(
    Transfer* t, void* array, int* count, int* capacity, size_t size
) except -1 nogil:
    # `array` is the address of the array's pointer, as for `reserve`.
    transfer(t, count, sizeof(int))
    reserve(array, capacity, count[0], size)
    cdef void* data
    memcpy(&data, array, sizeof(data))
    transfer(t, data, count[0] * size)
    return 0
