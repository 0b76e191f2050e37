# A priority queue that is cheapest when entries come in order, as most on a waiting list do.
#
# An entry that belongs behind all the others joins a plain run, in constant time. One that jumps
# ahead goes in a binary heap. The first in the queue is the better of their two heads.

from libc.stdint cimport UINT64_MAX, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove

from .buffers cimport reserve, resized
from .snapshots cimport Transfer, transfer


cdef struct Entry:
    uint64_t key  # the lowest goes first, and of equal keys the lowest patient
    int patient


cdef struct Queue:
    # A key of UINT64_MAX stands behind the run, and in an empty heap, so neither is ever empty.
    Entry* run
    Entry* heap
    int head, tail, heaped, run_capacity, heap_capacity
    uint64_t last  # the latest key to join the run


cdef inline uint64_t as_key(double time) noexcept nogil:
    cdef uint64_t key
    time += 0.0  # turns -0 into 0, after which times sort as their bits do
    memcpy(&key, &time, sizeof(key))
    return key


cdef inline int clear(Queue* queue) except -1 nogil:
    queue.head = queue.tail = queue.heaped = queue.last = 0
    if queue.heap == NULL:
        make_room_in_run(queue)
        make_room_in_heap(queue)
    queue.run[0].key = queue.heap[0].key = UINT64_MAX
    return 0


cdef inline void release(Queue* queue) noexcept nogil:
    free(queue.run)
    free(queue.heap)


cdef inline int transfer_queue(Transfer* t, Queue* queue) except -1 nogil:
    transfer(t, &queue.head, 3 * sizeof(int))  # with `tail` and `heaped`
    transfer(t, &queue.last, sizeof(queue.last))
    reserve(&queue.run, &queue.run_capacity, queue.tail + 1, sizeof(Entry))
    reserve(&queue.heap, &queue.heap_capacity, queue.heaped + 1, sizeof(Entry))
    transfer(t, &queue.run[queue.head], (queue.tail - queue.head + 1) * sizeof(Entry))
    transfer(t, queue.heap, max(queue.heaped, 1) * sizeof(Entry))
    return 0


cdef inline int size(Queue* queue) noexcept nogil:
    return queue.tail - queue.head + queue.heaped


cdef inline uint64_t first_key(Queue* queue) noexcept nogil:
    return min(queue.run[queue.head].key, queue.heap[0].key)


cdef inline int push(Queue* queue, Entry entry) except -1 nogil:
    if entry.key <= queue.last and queue.head < queue.tail:
        if queue.heaped == queue.heap_capacity:
            make_room_in_heap(queue)
        queue.heaped += 1
        sift_up(queue.heap, queue.heaped - 1, entry)
    else:
        if queue.tail + 1 == queue.run_capacity:
            make_room_in_run(queue)
        queue.run[queue.tail], queue.last = entry, entry.key
        queue.tail += 1
        queue.run[queue.tail].key = UINT64_MAX
    return 0


cdef inline Entry pop(Queue* queue) noexcept nogil:
    if before(queue.heap, &queue.run[queue.head]):
        return pop_heap(queue)
    queue.head += 1
    return queue.run[queue.head - 1]


cdef inline bint before(Entry* a, Entry* b) noexcept nogil:
    return a.key < b.key or (a.key == b.key and a.patient < b.patient)


cdef inline Entry pop_heap(Queue* queue) noexcept nogil:
    cdef Entry top = queue.heap[0]
    cdef int child, hole = 0
    queue.heaped -= 1
    while 2 * hole + 1 < queue.heaped:
        child = 2 * hole + 1
        child += child + 1 < queue.heaped and before(&queue.heap[child + 1], &queue.heap[child])
        queue.heap[hole] = queue.heap[child]
        hole = child
    sift_up(queue.heap, hole, queue.heap[queue.heaped])
    queue.heap[queue.heaped].key = UINT64_MAX
    return top


cdef inline void sift_up(Entry* heap, int hole, Entry entry) noexcept nogil:
    while hole > 0 and before(&entry, &heap[(hole - 1) >> 1]):
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole] = entry


cdef inline int make_room_in_run(Queue* queue) except -1 nogil:
    cdef int standing = queue.tail - queue.head
    if 2 * standing >= queue.run_capacity:
        queue.run = <Entry*>resized(queue.run, 2 * queue.run_capacity + 128, sizeof(Entry))
        queue.run_capacity = 2 * queue.run_capacity + 128
    memmove(queue.run, &queue.run[queue.head], standing * sizeof(Entry))
    queue.head, queue.tail = 0, standing
    return 0


cdef inline int make_room_in_heap(Queue* queue) except -1 nogil:
    queue.heap = <Entry*>resized(queue.heap, 2 * queue.heap_capacity + 16, sizeof(Entry))
    queue.heap_capacity = 2 * queue.heap_capacity + 16
    return 0
