# The ABO waiting list, for the switches `ranking` and `abo`.
#
# Patients are kept in sixteen priority queues: by blood group, urgent or not, and with a high score
# or not. A liver goes to the best of the heads of the queues that it may serve.
#
# Deletion is lazy. When a patient dies or changes rank, their old entry stays where it is, and is
# thrown away when it comes to the front.
#
# A whole ranking is one integer, lowest first. From its highest bits down, it holds the tier, the
# score (inverted), the number of the listing, and the queue.
#
# Where formulas set the order, the queues stay empty. The list then only notes whose place may have
# changed, and a `Ranking` keeps the patients.

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, uint64_t

from .buffers cimport reserve
from .livers cimport BLOOD_GROUPS
from .queues cimport Entry, Queue, clear, first_key, pop, push, sift_up, size

cdef enum:
    NOBODY = -1
    QUEUES = 16
    LISTING_BIT = 4
    SCORE_BIT = 30
    TIER_BIT = 61
    SCORE_STEPS = 10_000_000  # to a point, for scores from -99 to 100
    FIRST_SWEEP = 256
    MAX_LISTINGS = 60_000_000  # below 2 ** (SCORE_BIT - LISTING_BIT)


cdef struct Patient:
    double dies  # as things stand
    double operated  # infinite until then
    double settled  # the date of an operation that did not fail; infinite until then
    double score  # with any exception points
    uint64_t key  # of their entry; 0 while they are not on the list
    short blood, urgent, fate, touched


cdef struct WaitingList:
    # The rules
    uint64_t tiers[BLOOD_GROUPS][QUEUES]  # UINT64_MAX where a liver may not serve a queue
    double high_score
    bint by_score, by_formula

    Patient* patients
    Queue queues[QUEUES]
    uint64_t heads[QUEUES]  # the first key of each queue, side by side for speed
    int sweep_at[QUEUES]
    int listings
    int* touched
    int touched_count, touched_capacity


cdef inline int clear_list(WaitingList* waiting) except -1 nogil:
    cdef int q
    waiting.listings = waiting.touched_count = 0
    for q in range(QUEUES):
        clear(&waiting.queues[q])
        waiting.heads[q], waiting.sweep_at[q] = UINT64_MAX, FIRST_SWEEP
    return 0


cdef inline uint64_t key_of(WaitingList* waiting, Patient* patient, int listing) noexcept nogil:
    cdef uint64_t key = (<uint64_t>listing << LISTING_BIT) | (patient.blood + 4 * patient.urgent)
    if waiting.high_score < INFINITY:  # otherwise the choice of queue need not wait for the score
        key |= 8 * (patient.score >= waiting.high_score)
    if waiting.by_score:
        key |= <uint64_t><int>((100 - patient.score) * SCORE_STEPS + 0.5) << SCORE_BIT
    return key


cdef inline int enqueue(WaitingList* waiting, int i, uint64_t key) except -1 nogil:
    waiting.patients[i].key = key
    if waiting.by_formula:
        return touch(waiting, i)
    waiting.heads[key % QUEUES] = min(waiting.heads[key % QUEUES], key)
    return push(&waiting.queues[key % QUEUES], Entry(key, i))


cdef inline int touch(WaitingList* waiting, int i) except -1 nogil:
    # Call this whenever a patient's key, date of death or attributes change, or is about to.
    if waiting.by_formula and not waiting.patients[i].touched:
        reserve(&waiting.touched, &waiting.touched_capacity, waiting.touched_count + 1, sizeof(int))
        waiting.touched[waiting.touched_count], waiting.patients[i].touched = i, True
        waiting.touched_count += 1
    return 0


cdef inline int listing_of(const Patient* patient) noexcept nogil:
    return (patient.key % (1 << SCORE_BIT)) >> LISTING_BIT


cdef inline int unlike_blood(const WaitingList* waiting, int liver, int queue) noexcept nogil:
    # Whether the rule `abo` puts this queue behind those of the liver's own blood group.
    return (waiting.tiers[liver][queue] >> TIER_BIT) & 1


cdef inline int enlist(WaitingList* waiting, int i) except -1 nogil:
    waiting.listings += 1
    return enqueue(waiting, i, key_of(waiting, &waiting.patients[i], waiting.listings))


cdef inline int rerank(WaitingList* waiting, int i, double now) except -1 nogil:
    # After a change of score or urgency. The patient keeps their waiting time.
    cdef Patient* patient = &waiting.patients[i]
    cdef uint64_t key = key_of(waiting, patient, listing_of(patient))
    touch(waiting, i)
    if patient.key and key != patient.key:
        enqueue(waiting, i, key)
        if size(&waiting.queues[key % QUEUES]) >= waiting.sweep_at[key % QUEUES]:
            sweep(waiting, key % QUEUES, now)
    return 0


cdef inline bint is_current(WaitingList* waiting, Entry entry, double now) noexcept nogil:
    cdef Patient* patient = &waiting.patients[entry.patient]
    return (patient.key == entry.key) & (patient.dies > now)


cdef inline uint64_t best_of_eight(uint64_t* tiers, uint64_t* heads) noexcept nogil:
    cdef uint64_t ordinary = UINT64_MAX, urgent = UINT64_MAX
    cdef int blood
    for blood in range(BLOOD_GROUPS):
        ordinary = min(ordinary, tiers[blood] | heads[blood])
        urgent = min(urgent, tiers[4 + blood] | heads[4 + blood])
    return min(ordinary, urgent)


cdef inline int take_first(WaitingList* waiting, int liver, double now) noexcept nogil:
    cdef uint64_t best
    cdef Entry entry
    while True:
        best = best_of_eight(waiting.tiers[liver], waiting.heads)
        if waiting.high_score < INFINITY:  # otherwise the queues for high scores stay empty
            best = min(best, best_of_eight(&waiting.tiers[liver][8], &waiting.heads[8]))
        if best == UINT64_MAX:
            return NOBODY
        entry = pop(&waiting.queues[best % QUEUES])
        waiting.heads[best % QUEUES] = first_key(&waiting.queues[best % QUEUES])
        if is_current(waiting, entry, now):
            return entry.patient


cdef inline void sweep(WaitingList* waiting, int q, double now) noexcept nogil:
    # Changing scores leave old entries that never reach the front. Sweeping only when a queue has
    # doubled costs a constant amount for each entry.
    cdef Queue* queue = &waiting.queues[q]
    cdef int i, kept = 0
    for i in range(queue.head, queue.tail):
        queue.run[kept] = queue.run[i]
        kept += is_current(waiting, queue.run[i], now)
    queue.run[kept].key = UINT64_MAX
    queue.head, queue.tail, kept = 0, kept, 0
    for i in range(queue.heaped):
        if is_current(waiting, queue.heap[i], now):
            sift_up(queue.heap, kept, queue.heap[i])
            kept += 1
    if kept == 0:
        queue.heap[0].key = UINT64_MAX
    queue.heaped = kept
    waiting.heads[q], waiting.sweep_at[q] = first_key(queue), 2 * size(queue) + FIRST_SWEEP
