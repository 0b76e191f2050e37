# The ABO waiting list: a queue for each liver blood group, with a patient in all that suit.
#
# Patients whom the rules treat alike share a line: one for each blood group, urgent or not, with a
# high score or not. A liver's queue is the merge of the lines that it may serve, so its first
# patient is the best of their heads, and a patient who leaves their line leaves every queue.
#
# Nobody is ever searched for. When a patient dies or changes rank, their old entry stays where it
# is, and is thrown away when it comes to the front.
#
# A whole ranking is one integer, lowest first. From its highest bits down, it holds the tier, the
# score (inverted), the number of the listing, and the line.
#
# Where formulas set the order, these sixteen lines cannot hold it. The list then only notes whose
# place may have changed, and `Lines` keeps the patients.

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, uint64_t

from .buffers cimport resized
from .livers cimport BLOOD_GROUPS
from .queues cimport Entry, Queue, clear, first_key, pop, push, sift_up, size

cdef enum:
    NOBODY = -1
    LINES = 16
    LISTING_BIT = 4
    SCORE_BIT = 30
    TIER_BIT = 60
    SCORE_STEPS = 10_000_000  # to a point, for scores from 0 to 100
    FIRST_SWEEP = 256
    MAX_LISTINGS = 60_000_000  # below 2 ** (SCORE_BIT - LISTING_BIT)


cdef struct Patient:
    double dies  # as things stand
    double operated  # infinite until then
    double settled  # the date of an operation that did not fail; infinite until then
    double score  # with any exception points
    uint64_t key  # of their entry; 0 while they are not on the list
    int blood, urgent, fate, touched


cdef struct WaitingList:
    # The rules
    uint64_t tiers[BLOOD_GROUPS][LINES]  # UINT64_MAX where a liver may not serve a line
    double high_score
    bint by_score, by_formula

    Patient* patients
    Queue lines[LINES]
    uint64_t heads[LINES]  # the first key of each line, side by side for speed
    int sweep_at[LINES]
    int listings
    int* touched
    int touched_count, touched_capacity


cdef inline int empty(WaitingList* waiting) except -1 nogil:
    cdef int line
    waiting.listings = waiting.touched_count = 0
    for line in range(LINES):
        clear(&waiting.lines[line])
        waiting.heads[line], waiting.sweep_at[line] = UINT64_MAX, FIRST_SWEEP
    return 0


cdef inline uint64_t key_of(WaitingList* waiting, Patient* patient, int listing) noexcept nogil:
    cdef uint64_t key = (<uint64_t>listing << LISTING_BIT) | (patient.blood + 4 * patient.urgent)
    if waiting.high_score < INFINITY:  # otherwise the line need not wait for the score
        key |= 8 * (patient.score >= waiting.high_score)
    if waiting.by_score:
        key |= <uint64_t><int>((100 - patient.score) * SCORE_STEPS + 0.5) << SCORE_BIT
    return key


cdef inline int stand(WaitingList* waiting, int i, uint64_t key) except -1 nogil:
    waiting.patients[i].key = key
    if waiting.by_formula:
        return touch(waiting, i)
    waiting.heads[key % LINES] = min(waiting.heads[key % LINES], key)
    return push(&waiting.lines[key % LINES], Entry(key, i))


cdef inline int touch(WaitingList* waiting, int i) except -1 nogil:
    # Call this whenever a patient's key, date of death or chart changes, or is about to.
    if waiting.by_formula and not waiting.patients[i].touched:
        if waiting.touched_count == waiting.touched_capacity:
            waiting.touched = <int*>resized(
                waiting.touched, 2 * waiting.touched_count + 128, sizeof(int)
            )
            waiting.touched_capacity = 2 * waiting.touched_count + 128
        waiting.touched[waiting.touched_count], waiting.patients[i].touched = i, True
        waiting.touched_count += 1
    return 0


cdef inline int listing_of(const Patient* patient) noexcept nogil:
    return (patient.key % (1 << SCORE_BIT)) >> LISTING_BIT


cdef inline int enlist(WaitingList* waiting, int i) except -1 nogil:
    waiting.listings += 1
    return stand(waiting, i, key_of(waiting, &waiting.patients[i], waiting.listings))


cdef inline int rerank(WaitingList* waiting, int i, double now) except -1 nogil:
    # After a change of score or urgency. The patient keeps their waiting time.
    cdef Patient* patient = &waiting.patients[i]
    cdef uint64_t key = key_of(waiting, patient, listing_of(patient))
    touch(waiting, i)
    if patient.key and key != patient.key:
        stand(waiting, i, key)
        if size(&waiting.lines[key % LINES]) >= waiting.sweep_at[key % LINES]:
            sweep(waiting, key % LINES, now)
    return 0


cdef inline bint stands(WaitingList* waiting, Entry entry, double now) noexcept nogil:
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
        if waiting.high_score < INFINITY:  # otherwise the lines for high scores stay empty
            best = min(best, best_of_eight(&waiting.tiers[liver][8], &waiting.heads[8]))
        if best == UINT64_MAX:
            return NOBODY
        entry = pop(&waiting.lines[best % LINES])
        waiting.heads[best % LINES] = first_key(&waiting.lines[best % LINES])
        if stands(waiting, entry, now):
            return entry.patient


cdef inline void sweep(WaitingList* waiting, int line, double now) noexcept nogil:
    # Changing scores leave old entries that never reach the front. Sweeping only when a line has
    # doubled costs a constant amount for each entry.
    cdef Queue* queue = &waiting.lines[line]
    cdef int i, kept = 0
    for i in range(queue.head, queue.tail):
        queue.run[kept] = queue.run[i]
        kept += stands(waiting, queue.run[i], now)
    queue.run[kept].key = UINT64_MAX
    queue.head, queue.tail, kept = 0, kept, 0
    for i in range(queue.heaped):
        if stands(waiting, queue.heap[i], now):
            sift_up(queue.heap, kept, queue.heap[i])
            kept += 1
    if kept == 0:
        queue.heap[0].key = UINT64_MAX
    queue.heaped = kept
    waiting.heads[line], waiting.sweep_at[line] = first_key(queue), 2 * size(queue) + FIRST_SWEEP
