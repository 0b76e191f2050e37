"""What Python may do to a programme in mid-run. Each action is checked, then told to the core."""

from math import isinf
from typing import Any

from hepabm._core.agent_records import OrganRecord, PatientRecord, Record
from hepabm._core.attributes import Fact
from hepabm.agents.journal import Core
from hepabm.agents.vocabulary import CENTRE, LIVERS, Vocabulary
from hepabm.files.errors import InputError, finite_number, known_name
from hepabm.files.warnings import warn
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.rates import Stepped

MAX_SUPPLY = 1_000_000  # livers a year
MAX_SCORE = 100


def blood_number(blood: str) -> int:
    return BLOOD_GROUPS.index(known_name("blood group", blood, BLOOD_GROUPS))


class Actions:
    """The interventions behind the public methods of a model and its agents."""

    def __init__(self, core: Core, vocabulary: Vocabulary) -> None:
        self.core, self.vocabulary = core, vocabulary
        self.supply = core.plans.later.livers[0].per_year

    def refer(
        self, group: str | None, blood: Any, centre: Any, score: Any, traits: Any
    ) -> PatientRecord:
        groups = self.vocabulary.programme.groups
        if group is None and len(groups) == 1:
            (group,) = groups
        group = known_name("group", group, groups)  # type: ignore[arg-type]
        if groups[group].recorded:
            raise InputError(f"groups.{group}: is recorded, so there is nobody to draw from")
        facts = self.vocabulary.arrival_facts(group, centre, traits)
        score = None if score is None else _score(score)
        if facts and score is not None and group in self.vocabulary.lives:
            facts[1 + Fact.SCORE], score = score, None
        self._check_before_horizon()
        number = -1 if blood is None else blood_number(blood)
        patient = self.core.do("refer", [*groups].index(group), number, facts)
        if score is not None and patient.on_list:
            self.set_score(patient, score)
        elif score is not None:
            warn(f"score: is ignored, as the patient is {patient.state!r}, and not on the list")
        return patient

    def bring(self, blood: str, centre: Any, traits: dict[str, Any]) -> OrganRecord:
        self._check_before_horizon()
        return self.core.do(
            "bring", blood_number(blood), self.vocabulary.arrival_facts(LIVERS, centre, traits)
        )

    def set_supply(self, per_year: float) -> None:
        if (rate := finite_number("per_year", per_year, low=0)) > MAX_SUPPLY:
            raise InputError(f"per_year is {per_year:g}, but may be {MAX_SUPPLY:,} at most")
        if self.vocabulary.programme.livers.recorded:
            raise InputError("the livers are recorded, so have no rate; use add_liver(blood)")
        now = self.core.now
        past = [step for step in zip(*self.supply, strict=True) if step[0] <= now]
        if past[-1][1] != rate:  # the first step stays, as the livers' random keys follow from it
            past.append((now, rate))
        if (supply := Stepped(*zip(*past, strict=True))) != self.supply:
            self.core.do("supply", self.core.plans.later.livers[0]._replace(per_year=supply))
            self.supply = supply

    def make_urgent(self, patient: PatientRecord) -> None:
        self._check_listed(patient, "be made urgent")
        if not patient.urgent:
            self.core.do("make_urgent", patient.serial, self._changes_hazards(patient, "urgent"))

    def leave_list(self, patient: PatientRecord) -> None:
        self._check_listed(patient, "leave it")
        self.core.do("withdraw", patient.serial)

    def move_to(self, patient: PatientRecord, state: str) -> None:
        self._check_changeable(patient)
        if patient.group not in self.vocabulary.lives:
            raise InputError(
                f"groups.{patient.group}: has clocks, not states to move between; "
                "use leave_list() or make_urgent(), or give the group `states`"
            )
        number = self.vocabulary.state(patient.group, state)
        if patient.organ is None and self.vocabulary.needs_graft(patient.group, state):
            raise InputError(
                f"the state {state!r} reads the patient's graft, but {_named(patient)} has had "
                "none; use add_liver"
            )
        self.core.do("move", patient.serial, number)

    def set_score(self, patient: PatientRecord, score: float) -> None:
        self._check_listed(patient, "be given a score")
        if _score(score) != patient.score:
            self.core.do(
                "set_score", patient.serial, float(score), self._changes_hazards(patient, "score")
            )

    def set_trait(self, record: Record, name: str, value: Any) -> None:
        self._check_changeable(record)
        column, number = self.vocabulary.encode(getattr(record, "group", LIVERS), name, value)
        if name == "age" and isinstance(record, PatientRecord):
            number -= self.core.now - record.referred  # the core holds the age on arrival
        if number != record.facts[column]:
            self.core.do(
                "set_fact", record.serial, column, number, self._changes_hazards(record, name)
            )

    def set_centre(self, record: Record, centre: Any) -> None:
        self._check_changeable(record)
        if (number := self.vocabulary.centre(centre)) != record.centre:
            self.core.do(
                "set_fact", record.serial, CENTRE, number, self._changes_hazards(record, "centre")
            )

    def _changes_hazards(self, record: Record, name: str) -> bool:
        return isinstance(record, PatientRecord) and self.vocabulary.sets_hazards(
            record.group, record.state, name
        )

    def _check_before_horizon(self) -> None:
        if not isinf(stop := self.vocabulary.programme.stop) and self.core.now >= stop:
            raise InputError("the horizon has been reached, so nothing more can happen")

    def _check_changeable(self, record: Record) -> None:
        self._check_before_horizon()
        if isinstance(record, PatientRecord) and not record.followed:
            raise InputError(f"{_named(record)} is no longer followed, so cannot be changed")
        if isinstance(record, OrganRecord) and not (record.state == "offered" and record.facts):
            raise InputError(
                f"{_named(record)} has been placed, so cannot be changed; do so in on_event, as "
                "it is offered, or give its traits to add_liver"
            )

    def _check_listed(self, patient: PatientRecord, action: str) -> None:
        if not patient.on_list:
            raise InputError(f"{_named(patient)} is not on the list, so cannot {action}")
        self._check_changeable(patient)


def _named(record: Record) -> str:
    kind = "patient" if isinstance(record, PatientRecord) else "liver"
    return f"{kind} {record.serial} ({record.state})"


def _score(score: Any) -> float:
    if finite_number("score", score, low=0) > MAX_SCORE:
        raise InputError(f"score is {score!r}, but must be from 0 to {MAX_SCORE}")
    return float(score)
