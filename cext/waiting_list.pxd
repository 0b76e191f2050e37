# One queue for each liver blood group. A patient stands in all that suit them.
#
# Nobody is ever searched for. When a patient dies, gets a liver or changes rank, their old entries
# stay where they are, and are thrown away when they come to the front.

from libc.math cimport INFINITY

from .livers cimport BLOOD_GROUPS
from .queues cimport Entry, Queue, clear, first, pop, push, sift_up, size

cdef enum:
    NOBODY = -1
    UNLISTED = 0
    FIRST_SWEEP = 256


cdef struct Patient:
    double dies  # as things stand
    double operated  # infinite until then
    double settled  # the latest operation that did not fail; infinite until then
    double score  # with any exception points
    int listing  # counts up from 1 with each listing, so that the lowest has waited longest
    unsigned char blood, urgent, fate


cdef struct Rules:
    # A patient's tier in a queue, by the liver's blood group, their own, whether they are urgent
    # and whether their score is high. It is infinite if they may not have that liver.
    double tier[BLOOD_GROUPS][BLOOD_GROUPS][2][2]
    double high_score
    double per_point  # what a point of score takes off the tier: 0 to rank by waiting time


cdef struct WaitingList:
    Rules rules
    Patient* patients
    Queue queues[BLOOD_GROUPS]
    int sweep_at[BLOOD_GROUPS]
    int listings


cdef inline double rank(Rules* rules, int liver, Patient* patient) noexcept nogil:
    cdef bint high = patient.score >= rules.high_score
    return rules.tier[liver][patient.blood][patient.urgent][high] - rules.per_point * patient.score


cdef inline void empty(WaitingList* waiting) noexcept nogil:
    cdef int liver
    waiting.listings = 0
    for liver in range(BLOOD_GROUPS):
        clear(&waiting.queues[liver])
        waiting.sweep_at[liver] = FIRST_SWEEP


cdef inline int enlist(WaitingList* waiting, int i) except -1 nogil:
    cdef Patient* patient = &waiting.patients[i]
    cdef int liver
    cdef double place
    waiting.listings += 1
    patient.listing = waiting.listings
    for liver in range(BLOOD_GROUPS):
        place = rank(&waiting.rules, liver, patient)
        if place < INFINITY:
            push(&waiting.queues[liver], Entry(place, patient.listing, i))
    return 0


cdef inline int rerank(
    WaitingList* waiting, int i, double score, bint urgent, double now
) except -1 nogil:
    # The patient keeps their waiting time.
    cdef Patient* patient = &waiting.patients[i]
    cdef Patient was = patient[0]
    cdef int liver
    cdef double place
    patient.score, patient.urgent = score, urgent
    if patient.listing == UNLISTED or (score == was.score and urgent == was.urgent):
        return 0
    for liver in range(BLOOD_GROUPS):
        place = rank(&waiting.rules, liver, patient)
        if place < INFINITY and place != rank(&waiting.rules, liver, &was):
            push(&waiting.queues[liver], Entry(place, patient.listing, i))
            if size(&waiting.queues[liver]) >= waiting.sweep_at[liver]:
                sweep(waiting, liver, now)
    return 0


cdef inline bint stands(WaitingList* waiting, int liver, Entry* entry, double now) noexcept nogil:
    cdef Patient* patient = &waiting.patients[entry.patient]
    return (
        (patient.listing == entry.order)
        & (patient.dies > now)
        & (rank(&waiting.rules, liver, patient) == entry.rank)
    )


cdef inline int take_first(WaitingList* waiting, int liver, double now) noexcept nogil:
    cdef Queue* queue = &waiting.queues[liver]
    cdef Entry* front = first(queue)
    cdef Entry entry
    while front != NULL:
        entry = front[0]
        pop(queue, front)
        if stands(waiting, liver, &entry, now):
            return entry.patient
        front = first(queue)
    return NOBODY


cdef inline void sweep(WaitingList* waiting, int liver, double now) noexcept nogil:
    # Changing scores leave old entries that never reach the front. Sweeping only when a queue has
    # doubled costs a constant amount for each entry.
    cdef Queue* queue = &waiting.queues[liver]
    cdef int i, kept = 0
    for i in range(queue.head, queue.tail):
        queue.line[kept] = queue.line[i]
        kept += stands(waiting, liver, &queue.line[i], now)
    queue.head, queue.tail, kept = 0, kept, 0
    for i in range(queue.heaped):
        if stands(waiting, liver, &queue.heap[i], now):
            sift_up(queue.heap, kept, queue.heap[i])
            kept += 1
    queue.heaped = kept
    waiting.sweep_at[liver] = 2 * size(queue) + FIRST_SWEEP
