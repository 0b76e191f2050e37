# The patients' next events, by date: a calendar queue (Brown, 1988).
#
# The coming year is cut into "days" that hold a few events each. Scheduling an event links it to
# its day, in constant time, and a day is sorted only when the clock reaches it. An event that falls
# today, or over a year ahead, goes in an ordinary priority queue. So do all in a small programme.

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .buffers cimport reserve, resized
from .queues cimport Entry, Queue, as_key, before, clear, first_key, pop, push, release, transfer_queue
from .snapshots cimport Transfer, transfer, transfer_array

cdef enum:
    NO_LINK = -1


cdef struct Link:
    uint64_t key
    int subject, next


cdef struct Calendar:
    double next_date  # of the first event that is not in a later day
    int64_t today
    int linked, free_link, done  # `done` counts today's events so far


cdef struct EventQueue:
    Calendar at
    int days  # in a year: a power of 2, or 0 for no calendar
    int* first_link  # of each day, in a ring
    Link* links
    Entry* todays  # sorted, and ended by a key of UINT64_MAX
    int link_count, link_capacity, today_count, today_capacity
    Queue others


cdef inline int make_event_queue(EventQueue* events, int days) except -1:
    events.days, events.first_link = days, <int*>resized(NULL, days, sizeof(int))
    return clear_events(events)


cdef inline void release_events(EventQueue* events) noexcept nogil:
    free(events.first_link)
    free(events.links)
    free(events.todays)
    release(&events.others)


cdef inline int clear_events(EventQueue* events) except -1 nogil:
    events.at, events.link_count = Calendar(INFINITY, 0, 0, NO_LINK, 0), 0
    memset(events.first_link, NO_LINK, events.days * sizeof(int))
    reserve(&events.todays, &events.today_capacity, 1, sizeof(Entry))
    events.todays[0].key, events.today_count = UINT64_MAX, 1
    return clear(&events.others)


cdef inline int transfer_events(Transfer* t, EventQueue* events) except -1 nogil:
    cdef int days = events.days
    transfer(t, &events.at, sizeof(Calendar))
    transfer_array(t, &events.first_link, &events.days, &days, sizeof(int))
    transfer_array(t, &events.links, &events.link_count, &events.link_capacity, sizeof(Link))
    transfer_array(t, &events.todays, &events.today_count, &events.today_capacity, sizeof(Entry))
    return transfer_queue(t, &events.others)


cdef inline int schedule(EventQueue* events, double date, int subject, double now) except -1 nogil:
    # Events of one date come in order of `subject`.
    if events.at.linked == 0 and events.days:
        events.at.today = max(events.at.today, <int64_t>min(now * events.days, 1e15))
    if not events.at.today + 1 <= date * events.days < events.at.today + events.days:
        events.at.next_date = min(events.at.next_date, date)
        return push(&events.others, Entry(as_key(date), subject))
    cdef int* first = &events.first_link[<int64_t>(date * events.days) & (events.days - 1)]
    cdef int link = events.at.free_link
    if link == NO_LINK:
        link, events.link_count = events.link_count, events.link_count + 1
        reserve(&events.links, &events.link_capacity, events.link_count, sizeof(Link))
    else:
        events.at.free_link = events.links[link].next
    events.links[link] = Link(as_key(date), subject, first[0])
    first[0], events.at.linked = link, events.at.linked + 1
    return 0


cdef inline bint day_is_over(const EventQueue* events, double limit) noexcept nogil:
    # Whether a later day must be opened, before `next_date` can be compared with `limit`.
    return events.at.linked and (
        events.at.today + 1 <= min(limit, events.at.next_date) * events.days
    )


cdef inline int open_next_day(EventQueue* events) except -1 nogil:
    events.at.today += 1
    cdef int* first = &events.first_link[events.at.today & (events.days - 1)]
    cdef int link, hole, count = 0
    cdef Entry entry
    while first[0] != NO_LINK:
        link = first[0]
        entry = Entry(events.links[link].key, events.links[link].subject)
        first[0], events.links[link].next = events.links[link].next, events.at.free_link
        events.at.free_link, hole, count = link, count, count + 1
        reserve(&events.todays, &events.today_capacity, count + 1, sizeof(Entry))
        if count > 64:  # many on one date, perhaps; sorting them by insertion would be slow
            count, events.at.linked = count - 1, events.at.linked - 1
            push(&events.others, entry)
            continue
        while hole and before(&entry, &events.todays[hole - 1]):
            events.todays[hole], hole = events.todays[hole - 1], hole - 1
        events.todays[hole] = entry
    events.todays[count].key, events.today_count = UINT64_MAX, count + 1
    events.at.linked, events.at.done = events.at.linked - count, 0
    find_next_date(events)
    return 0


cdef inline int pop_event(EventQueue* events) noexcept nogil:
    # Returns the subject of the event at `next_date`.
    cdef Entry* entry = &events.todays[events.at.done]
    cdef int subject = entry.patient
    if before(entry, events.others.heap) and before(entry, &events.others.run[events.others.head]):
        events.at.done += 1
    else:
        subject = pop(&events.others).patient
    find_next_date(events)
    return subject


cdef inline void find_next_date(EventQueue* events) noexcept nogil:
    cdef uint64_t key = min(
        events.todays[events.at.done].key, first_key(&events.others), as_key(INFINITY)
    )
    memcpy(&events.at.next_date, &key, sizeof(key))
