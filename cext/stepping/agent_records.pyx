"""What has happened so far to each patient, donor and liver. A Mesa agent is a view of one.

Records are many, so they are hidden from the garbage collector. Their stepper breaks their cycles.
"""

cimport cython

from collections import namedtuple
from operator import getitem

Event = namedtuple("Event", ["time", "kind"], module=__name__)


@cython.no_gc
cdef class Record:
    """Only its stepper writes it. Its `serial` is the `unique_id` of its agent."""

    def __init__(self, str blood):
        # For an agent that the stepper knows nothing of
        self.blood, self.state, self.events = blood, "", []

    @property
    def history(self):
        return list(map(Event, self.events[::2], self.events[1::2]))

    def __repr__(self):
        return f"<{type(self).__name__} {self.serial}>"

    def __reduce__(self):
        if self.stepper is None:
            return type(self), (self.blood,)
        return getitem, (self.stepper(), self.serial)

    cdef Record copy(self):
        # Its links still lead to the original's records, until `relink`.
        cdef Record twin = type(self).__new__(type(self))
        twin.serial, twin.kind, twin.counted = self.serial, self.kind, self.counted
        twin.blood, twin.blood_number, twin.state = self.blood, self.blood_number, self.state
        twin.centre, twin.events, twin.facts = self.centre, copied(self.events), copied(self.facts)
        return twin

    cdef int relink(self, list records) except -1:
        return 0


@cython.no_gc
cdef class PatientRecord(Record):
    @property
    def course(self):
        return list(zip(self.states[::2], self.states[1::2])) if self.states else []

    cdef Record copy(self):
        cdef PatientRecord twin = Record.copy(self)
        twin.index, twin.person, twin.slot = self.index, self.person, self.slot
        twin.group, twin.diagnosis, twin.by_states = self.group, self.diagnosis, self.by_states
        twin.referred, twin.listed = self.referred, self.listed
        twin.first_listed, twin.waited_until = self.first_listed, self.waited_until
        twin.score, twin.own_score = self.score, self.own_score
        twin.alive, twin.on_list, twin.urgent = self.alive, self.on_list, self.urgent
        twin.followed, twin.states, twin.organ = self.followed, copied(self.states), self.organ
        twin.spell, twin.reviews = self.spell, self.reviews
        twin.state_number, twin.entries = self.state_number, self.entries
        return twin

    cdef int relink(self, list records) except -1:
        self.organ = among(records, self.organ)
        return 0


@cython.no_gc
cdef class DonorRecord(Record):
    cdef Record copy(self):
        cdef DonorRecord twin = Record.copy(self)
        twin.living, twin.organ, twin.patient = self.living, self.organ, self.patient
        return twin

    cdef int relink(self, list records) except -1:
        self.organ, self.patient = among(records, self.organ), among(records, self.patient)
        return 0


@cython.no_gc
cdef class OrganRecord(Record):
    @property
    def replies(self):
        """To each offer: a patient, their centre if it answered, the distance and the answer."""
        flat = self.answers or []
        return [(self.stepper()[flat[i]], *flat[i + 1:i + 4]) for i in range(0, len(flat), 4)]

    cdef Record copy(self):
        cdef OrganRecord twin = Record.copy(self)
        twin.donor, twin.recipient, twin.part = self.donor, self.recipient, self.part
        twin.answers, twin.offers, twin.taken = copied(self.answers), self.offers, self.taken
        twin.source, twin.number, twin.key = self.source, self.number, self.key
        return twin

    cdef int relink(self, list records) except -1:
        self.donor, self.recipient = among(records, self.donor), among(records, self.recipient)
        return 0


cdef list copied(list values):
    if values is None:
        return None
    cdef list copy = flat_list()
    copy.extend(values)
    return copy


cdef Record among(list records, Record record):
    return None if record is None else records[record.serial]
