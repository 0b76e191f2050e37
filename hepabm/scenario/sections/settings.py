"""The sections that every kind of scenario has."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.language.fields import Name, NonNegative, Section, Steps, holds
from hepabm.scenario.sections.budget import Budget
from hepabm.scenario.sections.kinds import SOLVERS
from hepabm.scenario.sections.measures import CheckedMeasure, check_measures
from hepabm.scenario.sections.parameters import Parameter, ParameterName
from hepabm.scenario.sections.severity import SeverityModifier

FORMAT = 1
MAX_STRATEGIES = 1_000


class Header(Section):
    """What is known before any parameter has a value."""

    format: StrictInt
    model: str
    solver: str | None = None
    title: str = ""
    description: str = ""
    caveat: str = ""  # stands beside every verdict
    currency: str = ""
    replications: Annotated[StrictInt, Field(ge=1)] | None = None  # unless a run says otherwise
    parameters: dict[ParameterName, Parameter] = Field(default_factory=dict)
    priors: dict[Name, dict[str, Any]] = Field(default_factory=dict)  # over several parameters
    measures: dict[ParameterName, CheckedMeasure] = Field(default_factory=dict)
    strategies: dict[Name, dict[str, Any]] = Field(default={"base": {}})
    analyses: dict[Name, dict[str, Any]] = Field(default_factory=dict)  # changes, tried in turn

    @field_validator("format")
    @classmethod
    def _readable(cls, format: int) -> int:
        if format != FORMAT:
            advice = "upgrade hepabm" if format > FORMAT else f"write format = {FORMAT}"
            raise ValueError(f"is {format}, but this version reads format {FORMAT}; {advice}")
        return format

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if self.model not in SOLVERS:
            raise ValueError("model: " + unknown("model", self.model, SOLVERS))
        if self.solver is not None and self.solver not in SOLVERS[self.model]:
            solvers = SOLVERS[self.model]
            raise ValueError("solver: " + unknown(f"{self.model} solver", self.solver, solvers))
        if not 1 <= len(self.strategies) <= MAX_STRATEGIES:
            raise ValueError(f"strategies: give from 1 to {MAX_STRATEGIES:,}")
        check_measures(self.measures, self.parameters)
        return self


class Discounting(Section):
    """Yearly rates: one for everything, unless `cost` or `health` has its own."""

    rate: Steps = Steps.model_construct(starts=(0.0,), values=(0.0,))
    cost: Steps | None = None
    health: Steps | None = None

    @field_validator("rate", "cost", "health")
    @classmethod
    def _fractions(cls, rates: Steps) -> Steps:
        for rate in rates.values:
            if not holds((rate >= 0) & (rate <= 1)):
                raise ValueError(f"is {rate}, but must be from 0 to 1 (write 4% as 0.04)")
        return rates


class Economics(Section):
    """How outcomes are valued, which is the same for every strategy."""

    discounting: Discounting = Discounting.model_construct()
    willingness_to_pay: NonNegative | None = None  # per QALY
    budget: Budget | None = None
    severity: SeverityModifier | None = None
