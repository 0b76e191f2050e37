# The patients' next events, by date: a calendar queue (Brown, 1988).
#
# The coming year is cut into "days" that hold a few events each. Scheduling an event adds it to its
# day, in constant time, and a day is sorted only when the clock reaches it. An event goes in an
# ordinary priority queue instead if it falls today, on a full day, or over a year ahead. So do all
# the events of a small programme.

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport resized
from .queues cimport (
    Entry, Queue, as_key, before, clear, first_key, pop, push, release, transfer_queue,
)
from .snapshots cimport Transfer, transfer

cdef enum:
    DAY_SIZE = 24


cdef struct Today:
    int64_t number
    double next_date  # of the first event that is not on a later day
    int later  # how many are
    int count, done
    Entry events[DAY_SIZE + 1]  # sorted, and ended by a key of UINT64_MAX


cdef struct EventQueue:
    Today today
    int days  # in a year: a power of 2, or 0 for no calendar
    unsigned char* counts  # by day, in a ring
    Entry* entries  # likewise, DAY_SIZE for each
    Queue others


cdef inline int make_event_queue(EventQueue* events, int days) except -1:
    events.days, events.counts = days, <unsigned char*>resized(NULL, days, 1)
    events.entries = <Entry*>resized(NULL, days * DAY_SIZE, sizeof(Entry))
    return clear_events(events)


cdef inline void release_events(EventQueue* events) noexcept nogil:
    free(events.counts)
    free(events.entries)
    release(&events.others)


cdef inline int clear_events(EventQueue* events) except -1 nogil:
    events.today.number = events.today.later = events.today.count = events.today.done = 0
    events.today.next_date, events.today.events[0].key = INFINITY, UINT64_MAX
    memset(events.counts, 0, events.days)
    return clear(&events.others)


cdef inline int transfer_events(Transfer* t, EventQueue* events) except -1 nogil:
    cdef int day
    transfer(t, &events.today, sizeof(Today))
    transfer(t, events.counts, events.days)
    for day in range(events.days):
        transfer(t, &events.entries[day * DAY_SIZE], events.counts[day] * sizeof(Entry))
    return transfer_queue(t, &events.others)


cdef inline int schedule(EventQueue* events, double date, int subject, double now) except -1 nogil:
    # Events of one date come in order of `subject`.
    cdef int day
    if events.today.later == 0 and events.days:
        events.today.number = max(events.today.number, <int64_t>min(now * events.days, 1e15))
    if events.today.number + 1 <= date * events.days < events.today.number + events.days:
        day = <int64_t>(date * events.days) & (events.days - 1)
        if events.counts[day] < DAY_SIZE:
            events.entries[day * DAY_SIZE + events.counts[day]] = Entry(as_key(date), subject)
            events.counts[day] += 1
            events.today.later += 1
            return 0
    events.today.next_date = min(events.today.next_date, date)
    return push(&events.others, Entry(as_key(date), subject))


cdef inline bint day_is_over(const EventQueue* events, double limit) noexcept nogil:
    # Whether a later day must be opened, before `next_date` can be compared with `limit`.
    return events.today.later and (
        events.today.number + 1 <= min(limit, events.today.next_date) * events.days
    )


cdef inline int events_of_day(const EventQueue* events, int ahead, Entry** first) noexcept nogil:
    # Those so far of the day that is `ahead` of today, unsorted. Returns how many there are.
    cdef int day = (events.today.number + ahead) & (events.days - 1)
    first[0] = &events.entries[day * DAY_SIZE]
    return events.counts[day]


cdef inline void open_next_day(EventQueue* events) noexcept nogil:
    cdef Entry* entries
    cdef int e, other, place, count = events_of_day(events, 1, &entries)
    for e in range(count):  # counting those ahead of each takes no branch, unlike a true sort
        place = 0
        for other in range(count):
            place += entries[other].key < entries[e].key
            place += (entries[other].key == entries[e].key) & (
                entries[other].patient < entries[e].patient + (other < e)
            )
        events.today.events[place] = entries[e]
    events.today.events[count].key, events.today.count, events.today.done = UINT64_MAX, count, 0
    events.today.number, events.today.later = events.today.number + 1, events.today.later - count
    events.counts[events.today.number & (events.days - 1)] = 0
    find_next_date(events)


cdef inline int pop_event(EventQueue* events) noexcept nogil:
    # Returns the subject of the event at `next_date`.
    cdef Entry* entry = &events.today.events[events.today.done]
    cdef int subject = entry.patient
    if before(entry, events.others.heap) and before(entry, &events.others.run[events.others.head]):
        events.today.done += 1
    else:
        subject = pop(&events.others).patient
    find_next_date(events)
    return subject


cdef inline void find_next_date(EventQueue* events) noexcept nogil:
    cdef uint64_t key = min(
        events.today.events[events.today.done].key, first_key(&events.others), as_key(INFINITY)
    )
    memcpy(&events.today.next_date, &key, sizeof(key))
