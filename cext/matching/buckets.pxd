# The active patients, in a bucket for each profile and centre. A bucket is in order of listing.

from libc.stdlib cimport free
from libc.string cimport memmove

from .attributes cimport CLOSED
from .buffers cimport prefetch, reserve, zeroed
from .ranking cimport Bits, Member, bit_in_word

cdef enum:
    CHANGES = 32


cdef struct Bucket:
    Member head  # a copy of the first, which saves a trip to memory
    Member* members
    int count, capacity


cdef struct Change:
    # A patient joins a bucket or, with no slot, leaves it.
    Member member
    int profile, bit


cdef struct Buckets:
    # Changes are made a few at a time, so that their waits for memory overlap.
    Change changes[CHANGES]
    int change_count
    Bucket** of  # by profile, and then by the centre's bit
    Bits* occupied  # by profile: the centres whose buckets are not empty
    int profiles, centres, words


cdef inline int make_buckets(Buckets* buckets, int profiles, int centres, int words) except -1:
    buckets.of = <Bucket**>zeroed(profiles, sizeof(Bucket*))
    buckets.occupied = <Bits*>zeroed(profiles * words, sizeof(Bits))
    buckets.profiles, buckets.centres, buckets.words = profiles, centres, words
    return 0


cdef inline void free_buckets(Buckets* buckets) noexcept nogil:
    cdef int profile, bit
    for profile in range(buckets.profiles):
        for bit in range(buckets.centres if buckets.of[profile] else 0):
            if buckets.of[profile][bit].members:
                free(buckets.of[profile][bit].members)
        free(buckets.of[profile])
    free(buckets.of)
    free(buckets.occupied)


cdef inline int note_change(Buckets* buckets, int profile, int bit, Member member) except -1 nogil:
    if buckets.of[profile] == NULL:
        buckets.of[profile] = <Bucket*>zeroed(buckets.centres, sizeof(Bucket))
    prefetch(&buckets.of[profile][bit].count)
    buckets.changes[buckets.change_count] = Change(member, profile, bit)
    buckets.change_count += 1
    return make_changes(buckets) if buckets.change_count == CHANGES else 0


cdef inline int make_changes(Buckets* buckets) except -1 nogil:
    cdef const Bucket* bucket
    cdef const Change* change
    cdef int c, count = buckets.change_count
    buckets.change_count = 0
    for c in range(count):
        bucket = &buckets.of[buckets.changes[c].profile][buckets.changes[c].bit]
        if bucket.count:
            prefetch(bucket.members)
            prefetch(&bucket.members[bucket.count >> 1])
            prefetch(&bucket.members[bucket.count - 1])
    for c in range(count):
        change = &buckets.changes[c]
        if change.member.slot == CLOSED:
            leave(buckets, change.profile, change.bit, change.member.listing)
        else:
            join(buckets, change.profile, change.bit, change.member)
    return 0


cdef inline int join(Buckets* buckets, int profile, int bit, Member member) except -1 nogil:
    cdef Bucket* bucket = &buckets.of[profile][bit]
    reserve(&bucket.members, &bucket.capacity, bucket.count + 1, sizeof(Member))
    cdef int at = listed_before(bucket, member.listing)
    memmove(&bucket.members[at + 1], &bucket.members[at], (bucket.count - at) * sizeof(Member))
    bucket.members[at] = member
    bucket.head, bucket.count = bucket.members[0], bucket.count + 1
    buckets.occupied[profile * buckets.words + (bit >> 6)] |= bit_in_word(bit)
    return 0


cdef inline void leave(Buckets* buckets, int profile, int bit, int listing) noexcept nogil:
    cdef Bucket* bucket = &buckets.of[profile][bit]
    cdef int at = listed_before(bucket, listing)
    bucket.count -= 1
    memmove(&bucket.members[at], &bucket.members[at + 1], (bucket.count - at) * sizeof(Member))
    bucket.head = bucket.members[0]
    buckets.occupied[profile * buckets.words + (bit >> 6)] ^= <Bits>(
        bucket.count == 0
    ) << (bit & 63)


cdef inline int listed_before(const Bucket* bucket, int listing) noexcept nogil:
    # How many in the bucket were. It halves without a branch to mispredict.
    cdef int low = 0, count = bucket.count
    while count > 1:
        low += (count >> 1) * (bucket.members[low + (count >> 1) - 1].listing < listing)
        count -= count >> 1
    return low + (bucket.members[low].listing < listing) if count else 0
