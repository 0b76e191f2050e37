"""A group of patients, as a scenario describes it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hepabm.economics.payoffs import Rates
from hepabm.scenario.language.fields import (
    Name,
    Number,
    PositiveDuration,
    Probability,
    Section,
    bounded,
    check_shares,
)
from hepabm.scenario.language.formulas import AgeTable
from hepabm.scenario.reuse import reused
from hepabm.scenario.sections.costs import Cost
from hepabm.scenario.sections.distributions import Distribution
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.states.schema.entry import Share
from hepabm.transplant.schema.imported_life import ImportedLife
from hepabm.transplant.schema.rates import Rate
from hepabm.transplant.schema.recorded import RecordedPatients
from hepabm.transplant.schema.severity import Severity
from hepabm.transplant.schema.traits import Population

Points = Annotated[float, bounded(lambda x: (x >= 0) & (x <= 40), "from 0 to 40")]


def _ageless(clock: Distribution) -> Distribution:
    if clock.hazard_floor and clock.hazard_floor.follows_age:
        raise ValueError(
            "hazard_floor: a group with clocks has no ages; give the life table one: age = 55"
        )
    return clock


Clock = Annotated[Distribution, AfterValidator(_ageless), reused()]


class BloodShares(Section):
    A: Probability = 0.0
    B: Probability = 0.0
    AB: Probability = 0.0
    O: Probability = 0.0  # noqa: E741

    @model_validator(mode="after")
    def _whole(self) -> Self:
        check_shares(dict(self))
        return self


ALL_O = BloodShares.model_construct(O=1.0)


class Arrivals(Section):
    """How many patients or livers come, and what they are like."""

    per_year: Rate | None = None
    blood: Annotated[BloodShares, reused()] = ALL_O
    population: Annotated[Population, reused()] | None = None
    traits: dict[ParameterName, Any] = Field(default_factory=dict)  # parsed by formula_context

    @model_validator(mode="after")
    def _one_kind_of_row(self) -> Self:
        if self.population and getattr(self, "recorded", None):
            raise ValueError(
                "give either recorded, to replay rows, or population, to resample them"
            )
        return self

    @property
    def trait_names(self) -> list[str]:
        return [*(self.population.traits if self.population else ()), *self.traits]

    def column(self, name: str) -> tuple[Any, ...]:
        """One of the population's; empty if there is none."""
        return self.population.columns.get(name, ()) if self.population else ()

    @property
    def bloods(self) -> set[str]:
        return set(self.column("blood")) or {blood for blood, share in self.blood if share}


class Prognosis(Section):
    """What may happen to a patient. A diagnosis takes from its group whatever it leaves out."""

    dropout: Probability = 0.0
    urgent: Probability = 0.0
    surgical_death: Probability = 0.0
    graft_failure: Probability = 0.0
    exception_points: Points = 0.0
    death_clock: Clock | None = None
    dropout_clock: Clock | None = None  # the death clock, unless given
    relisted_clock: Clock | None = None  # likewise
    graft_survival: Clock | None = None


class Diagnosis(Prognosis):
    share: Probability


NO_DIAGNOSES = {"": Diagnosis.model_construct(share=1.0)}


class Stage(Rates):
    """A part of life with a graft, as a share of its length."""

    share: Probability = 1.0


class EndOfLife(Section):
    """The last stretch before any death, whose cost replaces every running cost."""

    lasts: PositiveDuration
    cost: Cost  # a year


class Payoffs(Section):
    unlisted: Rates | None = None  # as waiting, unless given
    waiting: Rates = Rates.model_construct()
    relisted: Rates | None = None  # likewise
    graft: dict[Name, Stage] = Field(default_factory=lambda: {"graft": Stage.model_construct()})
    end_of_life: EndOfLife | None = None
    transplant_cost: Cost = 0.0
    retransplant_cost: Cost = 0.0

    @classmethod
    def spell_out(cls, given: Any) -> Any:
        graft = given.get("graft") if isinstance(given, Mapping) else None
        if isinstance(graft, Mapping) and graft.keys() & Rates.model_fields.keys():
            return {**given, "graft": {"graft": graft}}
        return given

    @model_validator(mode="after")
    def _whole(self) -> Self:
        try:
            check_shares({name: stage.share for name, stage in self.graft.items()})
        except ValueError as fault:
            raise ValueError(f"graft: {fault}") from None
        return self


class LivingDonor(Section):
    """The donor of each patient who would reach the operation, followed under every strategy."""

    group: Name
    label: str = ""  # of that group
    survival: Clock
    surgical_death: Probability = 0.0
    operation_cost: Cost = 0.0
    donating: Rates = Rates.model_construct()
    otherwise: Rates = Rates.model_construct()


class Patients(Arrivals):
    """What both kinds of group have."""

    label: str = ""
    recorded: Annotated[RecordedPatients, reused()] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.per_year is None) == (self.recorded is None):
            raise ValueError("give either per_year, for referrals at random, or recorded")
        return self

    @property
    def scores_given(self) -> bool:
        """Whether each patient comes with their first score."""
        return bool(self.column("score") or (self.recorded and self.recorded.score is not None))

    @property
    def scored(self) -> bool:
        return bool(getattr(self, "severity", None) or self.scores_given)


class ClockGroup(Patients, Prognosis):
    """Patients whose lives follow clocks: to death without a graft, and with one."""

    pathway: Literal["waiting_list", "living_donor", "never_listed"] = "waiting_list"
    work_up: Clock | None = None
    diagnoses: dict[Name, Annotated[Diagnosis, reused()]] = Field(default_factory=dict)
    severity: Severity | None = None
    donor: Annotated[LivingDonor, reused()] | None = None
    payoffs: Annotated[Payoffs, reused()] = Payoffs.model_construct()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.recorded and self.recorded.names_states:
            raise ValueError("recorded: names states, but this group has clocks; remove `states`")
        if self.work_up is None and (self.donor or self.pathway == "living_donor"):
            raise ValueError("a living donor needs work_up, the time from referral to operation")
        if self.severity and not (self.severity.scores or self.recorded or self.scores_given):
            raise ValueError("severity.scores: is missing; give the scores at referral")
        if self.severity and self.recorded and self.recorded.score is None:
            raise ValueError("recorded: has no scores; give each patient one, or remove severity")
        if self.diagnoses:
            check_shares({name: diagnosis.share for name, diagnosis in self.diagnoses.items()})
        return self

    def prognoses(self) -> Mapping[str, Diagnosis]:
        """Each diagnosis in full. A group that names none has one, whose name is empty."""
        return self._prognoses

    @cached_property
    def _prognoses(self) -> Mapping[str, Diagnosis]:
        common = {key: getattr(self, key) for key in Prognosis.model_fields}
        filled = {}
        for name, diagnosis in (self.diagnoses or NO_DIAGNOSES).items():
            fields = common | {key: getattr(diagnosis, key) for key in diagnosis.model_fields_set}
            for clock in ("dropout_clock", "relisted_clock"):
                fields[clock] = fields[clock] or fields["death_clock"]
            filled[name] = diagnosis.model_copy(update=fields)
        return filled


class LifeGroup(Patients):
    """Patients whose lives are states. `formula_context` parses the sections typed as Any."""

    # The answers to what the plan and the tables ask of any group. None of them is a key.
    pathway: ClassVar = "waiting_list"
    work_up: ClassVar[None] = None
    donor: ClassVar[None] = None
    diagnoses: ClassVar[Mapping[str, Diagnosis]] = {}

    age: Any = None
    start: Any
    states: dict[Name, Any]
    tests: Any = None
    severity: Any = None
    horizon: PositiveDuration | None = None  # from each arrival
    share: Share | None = None  # of per_year
    # Names that only this group can read
    covariates: dict[ParameterName, Number] = Field(default_factory=dict)
    tables: dict[ParameterName, AgeTable] = Field(default_factory=dict)
    formulas: dict[ParameterName, Any] = Field(default_factory=dict)
    curves: dict[Name, Any] = Field(default_factory=dict)
    # What `life` leaves in its place, and which of its strategies is followed
    borrowed: ImportedLife | None = None
    life_strategy: Name | None = None

    @classmethod
    def spell_out(cls, given: Any) -> Any:
        for key in sorted(given.keys() & ClockGroup.model_fields.keys() - cls.model_fields.keys()):
            raise ValueError(
                f"{key}: belongs to a group with clocks, but this one has states; "
                "say it in them, or remove it"
            )
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.life_strategy and not self.borrowed:
            raise ValueError("life_strategy: goes with life, the scenario to take a life from")
        if self.share is not None and self.recorded:
            raise ValueError(
                "recorded: patients cannot be shared among a life's groups; give per_year"
            )
        has_scores = isinstance(self.severity, Mapping) and "scores" in self.severity
        if isinstance(self.severity, Mapping) and not (has_scores or self.scores_given):
            raise ValueError("severity.scores: is missing; give the scores at listing")
        return self

    def prognoses(self) -> Mapping[str, Diagnosis]:
        return NO_DIAGNOSES

    @property
    def trait_names(self) -> list[str]:
        return [*([] if self.age is None else ["age"]), *super().trait_names]


Group = ClockGroup | LifeGroup
