"""What has happened so far to each patient, donor and liver. A Mesa agent is a view of one."""

from collections import namedtuple
from operator import getitem

Event = namedtuple("Event", ["time", "kind"], module=__name__)


cdef class Record:
    """Only its chronicle writes it. Its `serial` is the `unique_id` of its agent."""

    def __init__(self, str blood):
        # For an agent that the chronicle knows nothing of
        self.blood, self.state, self.history = blood, "", []

    def __repr__(self):
        return f"<{type(self).__name__} {self.serial}>"

    def __reduce__(self):
        if self.chronicle is None:
            return type(self), (self.blood,)
        return getitem, (self.chronicle, self.serial)


cdef class Case(Record):
    pass


cdef class Giver(Record):
    pass


cdef class Graft(Record):
    pass
