"""A group of patients, as a scenario describes it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hepabm.economics.payoffs import Rates
from hepabm.scenario.distributions import Distribution
from hepabm.scenario.fields import (
    Name,
    NonNegative,
    Number,
    PositiveDuration,
    Probability,
    Section,
    bounded,
    check_shares,
)
from hepabm.transplant.records import RecordedPatients
from hepabm.transplant.severity import Severity

Points = Annotated[float, bounded(lambda x: (x >= 0) & (x <= 40), "from 0 to 40")]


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


class Prognosis(Section):
    """What may happen to a patient. A diagnosis takes from its group whatever it leaves out."""

    dropout: Probability = 0.0
    urgent: Probability = 0.0
    surgical_death: Probability = 0.0
    graft_failure: Probability = 0.0
    exception_points: Points = 0.0
    death_clock: Distribution | None = None
    dropout_clock: Distribution | None = None  # the death clock, unless given
    relisted_clock: Distribution | None = None  # likewise
    graft_survival: Distribution | None = None


class Diagnosis(Prognosis):
    share: Probability


class Stage(Rates):
    """A part of life with a graft, as a share of its length."""

    share: Probability = 1.0


class EndOfLife(Section):
    """The last stretch before any death, whose cost replaces every running cost."""

    lasts: PositiveDuration
    cost: Number  # a year


class Payoffs(Section):
    unlisted: Rates | None = None  # as waiting, unless given
    waiting: Rates = Rates.model_construct()
    relisted: Rates | None = None  # likewise
    graft: dict[Name, Stage] = Field(default_factory=lambda: {"graft": Stage.model_construct()})
    end_of_life: EndOfLife | None = None
    transplant_cost: Number = 0.0
    retransplant_cost: Number = 0.0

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
    survival: Distribution
    surgical_death: Probability = 0.0
    operation_cost: Number = 0.0
    donating: Rates = Rates.model_construct()
    otherwise: Rates = Rates.model_construct()


class Group(Prognosis):
    per_year: NonNegative | None = None
    recorded: RecordedPatients | None = None
    blood: BloodShares = ALL_O
    pathway: Literal["waiting_list", "living_donor", "never_listed"] = "waiting_list"
    work_up: Distribution | None = None
    diagnoses: dict[Name, Diagnosis] = Field(default_factory=dict)
    severity: Severity | None = None
    donor: LivingDonor | None = None
    payoffs: Payoffs = Payoffs.model_construct()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.per_year is None) == (self.recorded is None):
            raise ValueError("give either per_year, for referrals at random, or recorded")
        if self.work_up is None and (self.donor or self.pathway == "living_donor"):
            raise ValueError("a living donor needs work_up, the time from referral to operation")
        if self.severity and not (self.severity.scores or self.recorded):
            raise ValueError("severity.scores: is missing; give the scores at referral")
        if self.severity and self.recorded and self.recorded.score is None:
            raise ValueError("recorded: has no scores; give each patient one, or remove severity")
        if self.diagnoses:
            check_shares({name: diagnosis.share for name, diagnosis in self.diagnoses.items()})
        return self

    def prognoses(self) -> dict[str, Diagnosis]:
        """Each diagnosis in full. A group that names none has one, whose name is empty."""
        common = {key: getattr(self, key) for key in Prognosis.model_fields}
        filled = {}
        for name, own in (self.diagnoses or {"": Diagnosis.model_construct(share=1.0)}).items():
            fields = common | {key: getattr(own, key) for key in own.model_fields_set}
            for clock in ("dropout_clock", "relisted_clock"):
                fields[clock] = fields[clock] or fields["death_clock"]
            filled[name] = own.model_copy(update=fields)
        return filled

    @property
    def scored(self) -> bool:
        return bool(self.severity or (self.recorded and self.recorded.score is not None))
