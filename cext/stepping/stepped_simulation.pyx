"""The same loop, an event at a time: for the Mesa model, and for checks against an oracle."""

from .livers cimport BLOOD_GROUPS
from .rows cimport Rows
from .simulation cimport LIVER, NOTHING, all_settled, allocate, next_date, procure, step
from .streams cimport Key, branch
from .waiting_list cimport NOBODY

from .simulation import Event

OFFERS = ("patient", "part", "offer", "distance", "accepted", "hours", "rescue")


cdef class SteppedSimulation(Simulation):
    def begin(self, Key seed, Key replication):
        """Start a replication in which everyone is followed, and no life runs ahead."""
        self.follows_everyone, self.in_hand = True, False
        if self.log is not None:
            self.log.runs_ahead = False
        if self.offers is not None:
            self.offers.log = Rows(OFFERS)
        self.reset(branch(seed, replication))

    @property
    def settled(self):
        """Whether the counted are all referred, and none can be operated on any more."""
        return self.next_time >= self.counted_until and all_settled(self)

    @property
    def next_time(self):
        if self.referrals.count == 0:
            raise RuntimeError("call begin first")
        return next_date(self)

    def wait_until(self, double time):
        """Move the clock on, but not past the next event."""
        self.now = max(self.now, min(time, self.next_time))

    def step(self):
        """Do the next event. Return it and its patient or, for a liver, its blood group."""
        self.wait_until(self.now)
        event = Event(step(self))
        self.referrals.times.deliver()
        self.in_hand = event == LIVER
        return event, self.subject

    def step_to_liver(self):
        """Do every event up to the next liver's coming. Return its blood group, or None."""
        cdef int event
        self.wait_until(self.now)
        while True:
            event = step(self)
            self.referrals.times.deliver()
            self.in_hand = event == LIVER
            if event == LIVER or event == NOTHING:
                return self.subject if self.in_hand else None

    def allocate(self, int blood):
        """Offer the liver that has come, or an extra one. Return who gets it, or None."""
        check_index(blood, BLOOD_GROUPS)
        if not self.in_hand:
            self.progress.extra_livers += 1
            procure(self, 0, -self.progress.extra_livers, blood)
        self.in_hand = False
        cdef int i = allocate(self, blood)
        self.referrals.times.deliver()
        return None if i == NOBODY else i

    def match_list(self, int blood):
        """Where formulas rank: the candidates for the liver in hand, or for the next extra one."""
        check_index(blood, BLOOD_GROUPS)
        if self.offers is None:
            raise ValueError("no formulas rank this list")
        if not self.in_hand:
            procure(self, 0, -self.progress.extra_livers - 1, blood)
        self.attributes.journey += 1
        self.offers.match.begin(&self.waiting, &self.attributes.liver, self.now)
        return self.offers.match.everyone()

    def centre_facts(self, int centre):
        """A centre's facts, with its statistics as of now."""
        if self.statistics is not None and self.statistics.due <= self.now:
            self.statistics.update(self.now)
        return self.attributes.centre(centre)

    def patient(self, int i):
        check_index(i, self.next_person)
        return self.waiting.patients[i]


cdef int check_index(int i, int count) except -1:
    if not 0 <= i < count:
        raise IndexError(i)
    return 0
