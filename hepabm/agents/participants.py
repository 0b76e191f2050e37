"""Patients, donors, organs and centres, as Mesa agents.

An agent is a view of the core's record, which holds only what has already happened.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, MutableMapping
from math import isnan
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import mesa

from hepabm._core.agent_records import DonorRecord, Event, OrganRecord, PatientRecord, Record
from hepabm._core.attributes import OrganFact
from hepabm.agents.overriding import Fact, hook
from hepabm.agents.vocabulary import LIVERS
from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant.schema.keys import USUAL

__all__ = ["Centre", "Donor", "Event", "Offer", "Organ", "Participant", "Patient"]

MOVE = "use a patient's move_to(state) or leave_list()"
ARRIVE = "use model.refer(group, blood=...) or model.add_liver(blood)"


class Offer(NamedTuple):
    """A liver, put to a patient; or to a centre, as it reaches the first of its patients."""

    organ: Organ
    patient: Patient
    number: int  # from 1
    distance: float  # in kilometres
    chance: float  # of a yes, by the scenario's formula; 1 if it has none
    luck: float  # a uniform draw, which is the same for this pair under every strategy
    hours: float = 0.0  # since the liver was first offered, with the time of this question
    rescue: bool = False  # whether this is the second round


class Answer(NamedTuple):
    patient: Patient
    distance: float
    accepted: bool


def _agent(link: str) -> Any:
    """An attribute that is another agent, made when it is first asked for."""
    return Fact(lambda self: self.model._bridge.agents[getattr(self._record, link)])


class Participant(mesa.Agent):
    """What patients, donors and organs all have: a blood group, a state and a history."""

    _RECORD: ClassVar[type[Record]] = Record
    unique_id: int
    pos = None
    _record: Any = None  # the model sets it before `__init__`

    blood = Fact("blood", ARRIVE)
    state = Fact("state", MOVE)
    history = Fact("history")

    def __init__(self, model: mesa.Model, blood: str) -> None:
        if self._record is None:
            warn(f"{type(self).__name__}(model, ...) takes no part in the simulation; {ARRIVE}")
            self._record = self._RECORD(blood)
        super().__init__(model)
        self.unique_id = self._record.serial or self.unique_id

    @hook
    def on_event(self, event: Event) -> None:
        """Called as each of this agent's events happens. A subclass may react to it here."""

    def remove(self) -> None:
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
        return vars(self).get("traits", Traits(self))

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
        known = bridge.words.centres and self._record.facts
        return bridge.centres[number] if known else vars(self).get("centre")

    @centre.setter
    def centre(self, centre: Any) -> None:
        if self.model._bridge.words.centres:
            self.model._bridge.act("set_centre", self._record, centre)
        else:
            self._keep("centre", centre)

    def _keep(self, name: str, value: Any) -> None:
        warn(f"{name}: the scenario has none, so only your own code will read what you set")
        self.__dict__[name] = value


class Traits(MutableMapping[str, Any]):
    """A patient's age is as of now, or of their death."""

    def __init__(self, agent: HasTraits) -> None:
        self._bridge, self._record = agent.model._bridge, agent._record
        self._side = getattr(self._record, "group", LIVERS)

    def __getitem__(self, name: str) -> Any:
        record = self._record
        if record.facts is None or name not in self._bridge.words.columns[self._side]:
            raise KeyError(f"{name} is not a trait of this agent, which has {[*self] or 'none'}")
        value = self._bridge.words.decode(self._side, name, record.facts)
        if name == "age" and self._side != LIVERS:
            until = self._bridge.core.now if record.alive else record.course[-1][0]
            return value + (until - record.referred)
        return value

    def __setitem__(self, name: str, value: Any) -> None:
        self._bridge.act("set_trait", self._record, name, value)

    def __delitem__(self, name: str) -> None:
        raise InputError(f"the trait {name!r} can be changed, but not deleted")

    def __iter__(self) -> Iterator[str]:
        return iter(self._bridge.words.columns[self._side] if self._record.facts else ())

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return repr(dict(self))


class Patient(HasTraits):
    """Someone referred for a transplant.

    `state` is one of their group's states. In a group with clocks, it is "unlisted", "work_up",
    "waiting", "relisted", "grafted" or "dead".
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

    group = Fact("group", ARRIVE)
    person = Fact("person")  # their number in the group, as in `Result.people`
    diagnosis = Fact("diagnosis")
    counted = Fact("counted")
    referred = Fact("referred")
    listed = Fact("listed")  # the latest listing, from which the queue counts their wait
    waited_until = Fact("waited_until")  # the end of their first wait
    alive = Fact("alive", MOVE)
    on_list = Fact("on_list", MOVE)  # the inactive are too
    urgent = Fact("urgent", "use make_urgent()")
    own_score = Fact("own_score", "assign to score")  # without exception points
    course = Fact("course")  # when each state was entered
    organ = _agent("organ")  # the latest that they were given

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
        return {liver: own[self._record] for liver, own in queues.items() if self._record in own}

    @property
    def place(self) -> int | None:
        """Their best place in any queue; None if they stand in none."""
        return min(self.places.values(), default=None)

    @hook
    def accepts(self, offer: Offer) -> bool:
        """Whether they take a liver. A subclass may decide otherwise."""
        return offer.luck < offer.chance

    def make_urgent(self) -> None:
        """Move ahead of all who are not urgent, keeping the time already waited."""
        self.model._bridge.act("make_urgent", self._record)

    def move_to(self, state: str) -> None:
        """Enter one of their group's states now, with its entry payoffs."""
        self.model._bridge.act("move_to", self._record, state)

    def leave_list(self) -> None:
        """Get no more offers. Their illness takes its course."""
        self.model._bridge.act("leave_list", self._record)


class Donor(Participant):
    """The giver of a liver, or of part of one.

    `state` is "alive" or "dead". A living donor is followed under every strategy, from the date of
    the operation, and has an `organ` only under those in which it takes place.
    """

    _RECORD = DonorRecord

    living = Fact("living")
    counted = Fact("counted")
    organ = _agent("organ")
    patient = _agent("patient")  # for whom a living donor came forward

    @property
    def recipient(self) -> Patient | None:
        return self.organ.recipient if self.organ else None


class Organ(HasTraits):
    """A liver, or the second part of one.

    `state` is "offered", "grafted", "failed", "exported", "discarded" or "dead"; or "unused", for
    a second part that nobody took.
    """

    _RECORD = OrganRecord
    _READ_BY_CORE: ClassVar = {"blood": ARRIVE, "traits": "assign to organ.traits[name]"}

    part = Fact("part")
    donor = _agent("donor")
    recipient = _agent("recipient")

    @property
    def source(self) -> str:
        """The name of its stream under `livers.extra`, or "usual"."""
        words, facts = self.model._bridge.words, self._record.facts
        extra = facts and words.programme.livers.extra and not isnan(facts[OrganFact.SOURCE])
        return words.labels[int(facts[OrganFact.SOURCE])] if extra else USUAL

    @property
    def answers(self) -> list[Answer]:
        """To each offer so far."""
        agents, replies = self.model._bridge.agents, self._record.replies
        return [Answer(agents[case], *rest) for case, centre, *rest in replies if centre is None]

    @property
    def refused_by(self) -> list[Centre]:
        """The centres that would not consider it."""
        centres, replies = self.model._bridge.centres, self._record.replies
        return [centres[number] for _, number, *_ in replies if number is not None]


class Centre(mesa.Agent):
    """A place where patients are listed or livers arise. It equals its own `name`."""

    _READ_BY_CORE: ClassVar = dict.fromkeys(["traits", "at"], "change the scenario's [centres]")
    _name = None  # the model sets it before `__init__`

    name = Fact(lambda self: self._name)
    at = Fact(lambda self: self._description.centres[self.name].at, _READ_BY_CORE["at"])

    def __init__(self, model: mesa.Model, name: str) -> None:
        if self._name is None:
            warn(f"{type(self).__name__}(model, ...) takes no part; add it to [centres]")
        self._name = name
        super().__init__(model)

    @property
    def _description(self) -> Any:
        return self.model._bridge.words.programme.context

    @property
    def traits(self) -> Mapping[str, Any]:
        """As the scenario gives them. Keep what a centre learns in attributes of your own."""
        every = self._description.centre_traits.items()
        return MappingProxyType({t: own[self.name] for t, own in every if self.name in own})

    @property
    def statistics(self) -> Mapping[str, float]:
        """The value here of each of the scenario's running statistics, as formulas read it now."""
        bridge = self.model._bridge
        programme = (
            bridge.core.programme if bridge.core.started else bridge.core.plans.strategies.past
        )
        if not programme.statistics:
            return MappingProxyType({})
        context = programme.context
        facts = bridge.core.simulation.centre_facts([*context.centres].index(self.name))
        values = facts[1 + len(context.centre_traits) :]
        return MappingProxyType(dict(zip(context.statistics, values, strict=False)))

    @property
    def patients(self) -> list[Patient]:
        """Those on its list."""
        bridge = self.model._bridge
        return [bridge.agents[case] for case in bridge.lists()[self.name]]

    @property
    def waiting(self) -> int:
        return len(self.model._bridge.lists()[self.name])

    @hook
    def considers(self, offer: Offer) -> bool:
        """Whether its patients are offered a liver at all. A subclass may decide otherwise."""
        return offer.luck < offer.chance

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and other == self._name)

    def __hash__(self) -> int:
        return hash(self._name)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _named, (type(self), self._name), vars(self)  # Mesa hashes it before it is whole

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._name!r}>"


def _named(own: type[Centre], name: str) -> Centre:
    centre = own.__new__(own)
    centre._name = name
    return centre
