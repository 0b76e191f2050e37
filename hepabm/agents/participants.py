"""Patients, donors and organs, as Mesa agents.

An agent holds only what has already happened. What is to come stays in the core.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import mesa

from hepabm.files.errors import InputError
from hepabm.scenario.units import DAYS_PER_YEAR

if TYPE_CHECKING:
    from hepabm.agents.transplant_model import TransplantModel


class Event(NamedTuple):
    time: float  # in years since the list opened
    kind: str


class Participant(mesa.Agent):
    """What every agent here has: a blood group, a state and a history."""

    model: TransplantModel

    def __init__(self, model: TransplantModel, blood: str) -> None:
        super().__init__(model)
        self.blood = blood
        self.state = ""
        self.history: list[Event] = []

    def on_event(self, event: Event) -> None:
        """Called as each of this agent's events happens. A subclass may react to it here."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id}: blood {self.blood}, {self.state}>"


class Patient(Participant):
    """Someone referred for a transplant.

    `state` is "unlisted", "work_up", "waiting", "relisted", "grafted" or "dead".
    """

    # Set by the model, before the first event.
    group: str
    person: int  # their number in the group, as in `Result.people`
    diagnosis: str | None
    counted: bool
    referred: float
    listed: float | None = None  # the latest listing, from which the queue counts their wait
    waited_until: float | None = None  # the first operation, or death
    organ: Organ | None = None  # the latest that they were given
    _index: int

    @property
    def on_list(self) -> bool:
        return self.state in ("waiting", "relisted")

    @property
    def urgent(self) -> bool:
        return bool(self.model._mirror.core.patient(self._index)["urgent"])

    @property
    def score(self) -> float | None:
        """The score that allocation sees, with any exception points."""
        score = self.model._mirror.core.patient(self._index)["score"]
        return score if score or self.own_score is not None else None

    @property
    def own_score(self) -> float | None:
        """The score that sets their hazards; None in a group without severity."""
        return self.model._mirror.core.own_score(self._index)

    @property
    def donor(self) -> Donor | None:
        """Whose liver they got."""
        return self.organ.donor if self.organ else None

    @property
    def wait_days(self) -> float:
        """From referral until now, or until a first operation or death. 0 if never listed."""
        until = self.model.now if self.waited_until is None else self.waited_until
        return (until - self.referred) * DAYS_PER_YEAR

    @property
    def places(self) -> dict[str, int]:
        """Their place, from 1, in the queue of each liver blood group that they stand in."""
        queues = self.model._mirror.places() if self.on_list else {}
        return {liver: queue[self] for liver, queue in queues.items() if self in queue}

    @property
    def place(self) -> int | None:
        """Their best place in any queue; None if they stand in none."""
        return min(self.places.values(), default=None)

    def make_urgent(self) -> None:
        """Move ahead of all who are not urgent, keeping the time already waited."""
        if not self.on_list:
            raise InputError(f"{self!r} is not on the list, so cannot be made urgent")
        if not self.urgent:
            self.model._mirror.make_urgent(self)


class Donor(Participant):
    """The giver of a liver, or of part of one.

    `state` is "alive" or "dead". A living donor is followed under every strategy, from the date of
    the operation, and has an `organ` only under those in which it takes place.
    """

    living: bool
    counted: bool = False
    organ: Organ | None = None
    patient: Patient | None = None  # for whom a living donor came forward

    @property
    def recipient(self) -> Patient | None:
        return self.organ.recipient if self.organ else None


class Organ(Participant):
    """A liver. `state` is "offered", "grafted", "failed", "exported" or "dead"."""

    donor: Donor
    recipient: Patient | None = None
