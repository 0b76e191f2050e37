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
    def __init__(self, core: Core, words: Vocabulary) -> None:
        self.core, self.words = core, words
        self.supply = core.plans.later.livers[0].per_year

    def refer(
        self, group: str | None, blood: Any, centre: Any, score: Any, traits: Any
    ) -> PatientRecord:
        groups = self.words.programme.groups
        if group is None and len(groups) == 1:
            (group,) = groups
        group = known_name("group", group, groups)  # type: ignore[arg-type]
        if groups[group].recorded:
            raise InputError(f"groups.{group}: is recorded, so there is nobody to draw from")
        given = self.words.given(group, centre, traits)
        score = None if score is None else _score(score)
        if given and score is not None and group in self.words.lives:
            given[1 + Fact.SCORE], score = score, None
        self._in_time()
        number = -1 if blood is None else blood_number(blood)
        case = self.core.do("refer", [*groups].index(group), number, given)
        if score is not None and case.on_list:
            self.set_score(case, score)
        elif score is not None:
            warn(f"score: is ignored, as the patient is {case.state!r}, and not on the list")
        return case

    def bring(self, blood: str, centre: Any, traits: dict[str, Any]) -> OrganRecord:
        self._in_time()
        return self.core.do("bring", blood_number(blood), self.words.given(LIVERS, centre, traits))

    def set_supply(self, per_year: float) -> None:
        if (rate := finite_number("per_year", per_year, low=0)) > MAX_SUPPLY:
            raise InputError(f"per_year is {per_year:g}, but may be {MAX_SUPPLY:,} at most")
        if self.words.programme.livers.recorded:
            raise InputError("the livers are recorded, so have no rate; use add_liver(blood)")
        now = self.core.now
        past = [step for step in zip(*self.supply, strict=True) if step[0] <= now]
        if past[-1][1] != rate:  # the first step stays, as it names every liver's luck
            past.append((now, rate))
        if (supply := Stepped(*zip(*past, strict=True))) != self.supply:
            self.core.do("supply", self.core.plans.later.livers[0]._replace(per_year=supply))
            self.supply = supply

    def make_urgent(self, case: PatientRecord) -> None:
        self._listed(case, "be made urgent")
        if not case.urgent:
            self.core.do("make_urgent", case.serial, self._felt(case, "urgent"))

    def leave_list(self, case: PatientRecord) -> None:
        self._listed(case, "leave it")
        self.core.do("withdraw", case.serial)

    def move_to(self, case: PatientRecord, state: str) -> None:
        self._open(case)
        if case.group not in self.words.lives:
            raise InputError(
                f"groups.{case.group}: has clocks, not states to move between; "
                "use leave_list() or make_urgent(), or give the group `states`"
            )
        number = self.words.state(case.group, state)
        if case.organ is None and self.words.needs_graft(case.group, state):
            raise InputError(
                f"the state {state!r} reads the patient's graft, but {_named(case)} has had none; "
                "use add_liver"
            )
        self.core.do("move", case.serial, number)

    def set_score(self, case: PatientRecord, score: float) -> None:
        self._listed(case, "be given a score")
        if _score(score) != case.score:
            self.core.do("set_score", case.serial, float(score), self._felt(case, "score"))

    def set_trait(self, record: Record, name: str, value: Any) -> None:
        self._open(record)
        column, number = self.words.encode(getattr(record, "group", LIVERS), name, value)
        if name == "age" and isinstance(record, PatientRecord):
            number -= self.core.now - record.referred  # the core holds the age on arrival
        if number != record.facts[column]:
            self.core.do("set_fact", record.serial, column, number, self._felt(record, name))

    def set_centre(self, record: Record, centre: Any) -> None:
        self._open(record)
        if (number := self.words.centre(centre)) != record.centre:
            self.core.do("set_fact", record.serial, CENTRE, number, self._felt(record, "centre"))

    def _felt(self, record: Record, name: str) -> bool:
        return isinstance(record, PatientRecord) and self.words.sets_hazards(
            record.group, record.state, name
        )

    def _in_time(self) -> None:
        if not isinf(stop := self.words.programme.stop) and self.core.now >= stop:
            raise InputError("the horizon has been reached, so nothing more can happen")

    def _open(self, record: Record) -> None:
        self._in_time()
        if isinstance(record, PatientRecord) and not record.followed:
            raise InputError(f"{_named(record)} is no longer followed, so cannot be changed")
        if isinstance(record, OrganRecord) and not (record.state == "offered" and record.facts):
            raise InputError(
                f"{_named(record)} has been placed, so cannot be changed; do so in on_event, as "
                "it is offered, or give its traits to add_liver"
            )

    def _listed(self, case: PatientRecord, deed: str) -> None:
        if not case.on_list:
            raise InputError(f"{_named(case)} is not on the list, so cannot {deed}")
        self._open(case)


def _named(record: Record) -> str:
    kind = "patient" if isinstance(record, PatientRecord) else "liver"
    return f"{kind} {record.serial} ({record.state})"


def _score(score: Any) -> float:
    if finite_number("score", score, low=0) > MAX_SCORE:
        raise InputError(f"score is {score!r}, but must be from 0 to {MAX_SCORE}")
    return float(score)
