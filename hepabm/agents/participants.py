"""Patients, donors and organs, as Mesa agents.

An agent is a view of the core's record, which holds only what has already happened.
"""

from __future__ import annotations

from math import isnan
from typing import Any, ClassVar, NamedTuple

import mesa

from hepabm._core.agent_records import DonorRecord, Event, OrganRecord, PatientRecord, Record
from hepabm._core.attributes import OrganFact
from hepabm.agents.assignments import Fact, misspellings, usual_slips
from hepabm.agents.centre import Centre
from hepabm.agents.checked_agent import CheckedAgent
from hepabm.agents.overriding import hook
from hepabm.agents.traits import Traits
from hepabm.agents.vocabulary import LIVERS, Vocabulary
from hepabm.files.warnings import warn
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant.schema.keys import USUAL

__all__ = ["Centre", "Donor", "Event", "Offer", "Organ", "Participant", "Patient"]

MOVE = "use a patient's move_to(state) or leave_list()"
ARRIVE = "use model.refer(group, blood=...) or model.add_liver(blood)"


class Offer(NamedTuple):
    """A liver, put to a patient; or to a centre, as it reaches the first of its patients.

    Attributes:
        organ: The liver.
        patient: Who is asked. For a centre, the first of its patients on the liver's list.
        number: Which offer of this liver it is, from 1.
        distance: From the liver to the patient, in kilometres.
        chance: Of a yes, by the scenario's formula; 1 if it has none.
        luck: A uniform draw, which is the same for this pair under every strategy.
        hours: Since the liver was first offered, with the time that this question takes.
        rescue: Whether this is the second round.
    """

    organ: Organ
    patient: Patient
    number: int
    distance: float
    chance: float
    luck: float
    hours: float = 0.0
    rescue: bool = False


class Answer(NamedTuple):
    """What a patient said to an offer."""

    patient: Patient
    distance: float
    accepted: bool


def _agent(link: str, doc: str, advice: str = "") -> Any:
    """An attribute that is another agent, made when it is first asked for."""
    return Fact(lambda self: self.model._bridge.agents[getattr(self._record, link)], doc, advice)


def _trait_slips(traits: list[str]) -> dict[str, str]:
    return misspellings(traits) | {
        name: f"it is a trait, so assign to traits[{name!r}]" for name in traits
    }


class Participant(CheckedAgent):
    """What patients, donors and organs all have: a blood group, a state and a history."""

    _RECORD: ClassVar[type[Record]] = Record
    unique_id: int
    pos = None
    _record: Any = None  # the model sets it before `__init__`

    blood = Fact("blood", 'The blood group: "A", "B", "AB" or "O".', ARRIVE)
    state = Fact("state", "The name of the present state.", MOVE)
    history = Fact("history", "Each event so far, with its `time` and `kind`.")

    def __init__(self, model: mesa.Model, blood: str) -> None:
        if self._record is None:
            warn(f"{type(self).__name__}(model, ...) takes no part in the simulation; {ARRIVE}")
            self._record = self._RECORD(blood)
        super().__init__(model)
        self.unique_id = self._record.serial or self.unique_id

    @hook
    def on_event(self, event: Event) -> None:
        """Hear of each of this agent's events, as it happens. Override it to react.

        Args:
            event: Has the `time` in years, and the `kind`, such as "listed" or "died".
        """

    def remove(self) -> None:
        """Take it out of Mesa's sets. That ends no life, so for the living it warns."""
        if getattr(self._record, "followed", False) or self._record.state == "offered":
            warn(f"remove() only hides an agent from Mesa, and its life goes on; {MOVE}")
        self.model._bridge.watch()
        super().remove()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id}: blood {self.blood}, {self.state}>"


class HasTraits(Participant):
    """One that has traits and a centre. Changes to them reach the core."""

    @property
    def traits(self) -> Any:
        """The scenario's traits by name, as of now. `traits[name] = value` changes one."""
        return vars(self)["traits"] if "traits" in vars(self) else Traits(self)

    @traits.setter
    def traits(self, traits: Any) -> None:
        if Traits(self):
            Traits(self).update(traits)
        else:
            self._keep("traits", traits)

    @property
    def centre(self) -> Any:
        """A `Centre`; None in a scenario without centres, or for a living donor's liver."""
        bridge, number = self.model._bridge, self._record.centre
        known = bridge.vocabulary.centres and self._record.facts
        return bridge.centres[number] if known else vars(self).get("centre")

    @centre.setter
    def centre(self, centre: Any) -> None:
        if self.model._bridge.vocabulary.centres:
            self.model._bridge.act("set_centre", self._record, centre)
        else:
            self._keep("centre", centre)

    def _keep(self, name: str, value: Any) -> None:
        warn(f"{name}: the scenario has none, so only your own code will read what you set")
        self.__dict__[name] = value


class Patient(HasTraits):
    """Someone referred for a transplant.

    `state` is one of their group's states. In a group with clocks, it is "unlisted", "work_up",
    "waiting", "relisted", "grafted" or "dead". The model makes its patients: subclass this, and
    give the subclass as `patient_class`.

    Args:
        model: The model that they belong to.
        blood: Their blood group.
    """

    _RECORD = PatientRecord
    _READ_BY_CORE: ClassVar = {
        "score": "assign to patient.score, or give the model a policy",
        "own_score": "assign to patient.score",
        "urgent": "use make_urgent()",
        "centre": "assign to patient.centre",
        "traits": "assign to patient.traits[name]",
        "blood": ARRIVE,
        **dict.fromkeys(["state", "on_list"], MOVE),
    }

    group = Fact("group", "The name of their group.", ARRIVE)
    person = Fact("person", "Their number in the group, as in `Result.people`.")
    diagnosis = Fact("diagnosis", "Their diagnosis; in a life of states, the first state.")
    counted = Fact("counted", "Whether their life counts towards the results.")
    referred = Fact("referred", "The year in which they came.")
    listed = Fact("listed", "The year of their latest listing, from which the queue counts.")
    waited_until = Fact("waited_until", "The year in which their first wait ended, or None.")
    alive = Fact("alive", "Whether they are alive.", MOVE)
    on_list = Fact("on_list", "Whether they are on the list, even if inactive.", MOVE)
    urgent = Fact("urgent", "Whether they are urgent.", "use make_urgent()")
    own_score = Fact("own_score", "Their score without exception points.", "assign to score")
    course = Fact("course", "When each state was entered, as pairs of a year and a name.")
    organ = _agent("organ", "The latest liver that they got, or None.", "give the model a policy")

    @classmethod
    def _slips(cls, vocabulary: Vocabulary) -> dict[str, str]:
        programme = vocabulary.programme
        formulas = programme.context.named if programme.uses_formulas else ()
        return {
            **usual_slips(Patient, *Patient._READ_BY_CORE, "alive"),
            **dict.fromkeys(formulas, "it is a formula, so change the traits that it reads"),
            **_trait_slips(vocabulary.trait_names(*programme.groups)),
        }

    @property
    def score(self) -> float | None:
        """The score that allocation sees, with any exception points."""
        return self._record.score

    @score.setter
    def score(self, score: float) -> None:
        self.model._bridge.act("set_score", self._record, score)

    @property
    def donor(self) -> Donor | None:
        """Whose liver they got."""
        return self.organ.donor if self.organ else None

    @property
    def wait_days(self) -> float:
        """The length of their first wait, so far. 0 if they were never listed."""
        start, until = self._record.first_listed, self._record.waited_until
        if start is None:
            return 0.0
        return ((self.model.now if until is None else until) - start) * DAYS_PER_YEAR

    @property
    def places(self) -> dict[str, int]:
        """Their place, from 1, in the queue of each liver blood group that they stand in."""
        queues = self.model._bridge.places() if self.on_list else {}
        return {
            blood: queue[self._record] for blood, queue in queues.items() if self._record in queue
        }

    @property
    def place(self) -> int | None:
        """Their best place in any queue; None if they stand in none."""
        return min(self.places.values(), default=None)

    @hook
    def accepts(self, offer: Offer) -> bool:
        """Decide whether to take a liver. Override it to say how.

        Args:
            offer: The liver, and the terms on which it comes.

        Returns:
            True to have the operation.
        """
        return offer.luck < offer.chance

    def make_urgent(self) -> None:
        """Move ahead of all who are not urgent, keeping the time already waited."""
        self.model._bridge.act("make_urgent", self._record)

    def move_to(self, state: str) -> None:
        """Enter one of their group's states now, with its entry payoffs.

        Args:
            state: Its name. The group must have states, not clocks.
        """
        self.model._bridge.act("move_to", self._record, state)

    def leave_list(self) -> None:
        """Get no more offers. Their illness takes its course."""
        self.model._bridge.act("leave_list", self._record)


class Donor(Participant):
    """The giver of a liver, or of part of one.

    `state` is "alive" or "dead". A living donor is followed under every strategy, from the date of
    the operation, and has an `organ` only under those in which it takes place.

    Args:
        model: The model that they belong to.
        blood: Their blood group.
    """

    _RECORD = DonorRecord

    living = Fact("living", "Whether they give part of their liver while alive.")
    counted = Fact("counted", "Whether their life counts towards the results.")
    organ = _agent("organ", "The liver that they gave, or None.")
    patient = _agent("patient", "For whom a living donor came forward.")

    @classmethod
    def _slips(cls, vocabulary: Vocabulary) -> dict[str, str]:
        advice = "it is the liver's, so assign to donor.organ.traits[{!r}]"
        traits = {name: advice.format(name) for name in vocabulary.trait_names(LIVERS)}
        return usual_slips(Donor, "blood", "state") | traits

    def _scenario_value(self, name: str) -> Any:
        return self.organ and self.organ.traits.get(name)

    @property
    def recipient(self) -> Patient | None:
        """Who got their liver."""
        return self.organ.recipient if self.organ else None


class Organ(HasTraits):
    """A liver, or the second part of one.

    `state` is "offered", "grafted", "failed", "exported", "discarded" or "dead"; or "unused", for
    a second part that nobody took.

    Args:
        model: The model that it belongs to.
        blood: Its donor's blood group.
    """

    _RECORD = OrganRecord
    _READ_BY_CORE: ClassVar = {"blood": ARRIVE, "traits": "assign to organ.traits[name]"}

    part = Fact("part", 'Which of "whole", "first" or "second" it is.')
    donor = _agent("donor", "Whose it was.")
    recipient = _agent("recipient", "Who got it, or None.", "give the model a policy")

    @classmethod
    def _slips(cls, vocabulary: Vocabulary) -> dict[str, str]:
        names = "blood", "state", "centre", "traits", "recipient"
        return usual_slips(Organ, *names) | _trait_slips(vocabulary.trait_names(LIVERS))

    @property
    def source(self) -> str:
        """The name of its stream under `livers.extra`, or "usual"."""
        vocabulary, facts = self.model._bridge.vocabulary, self._record.facts
        extra = facts and vocabulary.programme.livers.extra and not isnan(facts[OrganFact.SOURCE])
        return vocabulary.labels[int(facts[OrganFact.SOURCE])] if extra else USUAL

    @property
    def answers(self) -> list[Answer]:
        """To each offer so far."""
        agents, replies = self.model._bridge.agents, self._record.replies
        return [
            Answer(agents[record], *rest) for record, centre, *rest in replies if centre is None
        ]

    @property
    def refused_by(self) -> list[Centre]:
        """The centres that would not consider it."""
        centres, replies = self.model._bridge.centres, self._record.replies
        return [centres[number] for _, number, *_ in replies if number is not None]
