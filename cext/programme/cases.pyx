"""What has happened so far to each patient, donor and liver. A Mesa agent is a view of one.

Records are many, so they are kept from Python's collector. Their chronicle undoes their cycles.
"""

cimport cython

from collections import namedtuple
from operator import getitem

Event = namedtuple("Event", ["time", "kind"], module=__name__)


@cython.no_gc
cdef class Record:
    """Only its chronicle writes it. Its `serial` is the `unique_id` of its agent."""

    def __init__(self, str blood):
        # For an agent that the chronicle knows nothing of
        self.blood, self.state, self.events = blood, "", []

    @property
    def history(self):
        return list(map(Event, self.events[::2], self.events[1::2]))

    def __repr__(self):
        return f"<{type(self).__name__} {self.serial}>"

    def __reduce__(self):
        if self.chronicle is None:
            return type(self), (self.blood,)
        return getitem, (self.chronicle(), self.serial)


@cython.no_gc
cdef class Case(Record):
    @property
    def course(self):
        return list(zip(self.states[::2], self.states[1::2])) if self.states else []


@cython.no_gc
cdef class Giver(Record):
    pass


@cython.no_gc
cdef class Graft(Record):
    @property
    def replies(self):
        """To each offer: a patient, their centre if it answered, the distance and the answer."""
        flat = self.answers or []
        return [(self.chronicle()[flat[i]], *flat[i + 1:i + 4]) for i in range(0, len(flat), 4)]
