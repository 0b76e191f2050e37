# A priority queue that is cheapest when entries come in order, as most on a waiting list do.
#
# An entry that belongs behind all those in the line joins the line, in constant time. One that
# jumps ahead goes in a binary heap. The first in the queue is the better of their two heads.

from libc.stdlib cimport free
from libc.string cimport memmove

from .buffers cimport resized


cdef struct Entry:
    double rank  # the lowest goes first
    int order  # breaks ties
    int patient


cdef struct Queue:
    Entry* line
    Entry* heap
    int head, tail, line_capacity, heaped, heap_capacity


cdef inline bint before(Entry* a, Entry* b) noexcept nogil:
    return (a.rank < b.rank) | ((a.rank == b.rank) & (a.order < b.order))


cdef inline int size(Queue* queue) noexcept nogil:
    return queue.tail - queue.head + queue.heaped


cdef inline Entry* first(Queue* queue) noexcept nogil:
    # NULL if the queue is empty.
    if queue.head == queue.tail:
        return queue.heap if queue.heaped else NULL
    cdef Entry* head = &queue.line[queue.head]
    return queue.heap if queue.heaped and before(queue.heap, head) else head


cdef inline int push(Queue* queue, Entry entry) except -1 nogil:
    if queue.head < queue.tail and before(&entry, &queue.line[queue.tail - 1]):
        if queue.heaped == queue.heap_capacity:
            queue.heap = <Entry*>resized(queue.heap, 2 * queue.heaped + 16, sizeof(Entry))
            queue.heap_capacity = 2 * queue.heaped + 16
        queue.heaped += 1
        sift_up(queue.heap, queue.heaped - 1, entry)
    else:
        if queue.tail == queue.line_capacity:
            make_room_in_line(queue)
        queue.line[queue.tail] = entry
        queue.tail += 1
    return 0


cdef inline void pop(Queue* queue, Entry* entry) noexcept nogil:
    # `entry` is the one that `first` gave.
    cdef int child, hole = 0
    if entry != queue.heap:
        queue.head += 1
        return
    queue.heaped -= 1
    while 2 * hole + 1 < queue.heaped:
        child = 2 * hole + 1
        child += child + 1 < queue.heaped and before(&queue.heap[child + 1], &queue.heap[child])
        queue.heap[hole] = queue.heap[child]
        hole = child
    sift_up(queue.heap, hole, queue.heap[queue.heaped])


cdef inline void sift_up(Entry* heap, int hole, Entry entry) noexcept nogil:
    while hole > 0 and before(&entry, &heap[(hole - 1) >> 1]):
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole] = entry


cdef inline int make_room_in_line(Queue* queue) except -1 nogil:
    cdef int standing = queue.tail - queue.head
    if 2 * standing >= queue.line_capacity:
        queue.line = <Entry*>resized(queue.line, 2 * queue.line_capacity + 256, sizeof(Entry))
        queue.line_capacity = 2 * queue.line_capacity + 256
    memmove(queue.line, &queue.line[queue.head], standing * sizeof(Entry))
    queue.head, queue.tail = 0, standing
    return 0


cdef inline void clear(Queue* queue) noexcept nogil:
    queue.head = queue.tail = queue.heaped = 0


cdef inline void release(Queue* queue) noexcept nogil:
    free(queue.line)
    free(queue.heap)
