"""The `[severity]` section: the general population, and the weights that a shortfall earns."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from hepabm.scenario.language.fields import (
    Duration,
    Name,
    Positive,
    Probability,
    Section,
    check_shares,
    holds,
    validate,
)
from hepabm.scenario.language.formulas import AgeTable, Formula, Scope
from hepabm.scenario.sections.distributions import LifeTable


def _utility(written: Any, info: ValidationInfo) -> Formula:
    scope = Scope(info.context or {}, {"age": frozenset()})
    if isinstance(written, Mapping):
        scope.named["utility"], written = validate(AgeTable, written), "utility"
    return scope.formula(written, 0, 1)


Utility = Annotated[Formula, PlainValidator(_utility)]  # a number, a formula of age, or a table


class Sex(Section):
    """A part of the general population. What it leaves out is the section's own."""

    share: Probability
    life_table: LifeTable | None = None
    utility: Utility | None = None


class SeverityModifier(Section):
    """The default cut-offs and weights are those of NICE's severity modifier."""

    comparator: str | None = None  # the first strategy
    age: Duration | None = None  # the cohort's
    life_table: LifeTable | None = None
    utility: Utility | None = None
    sexes: dict[Name, Sex] = Field(default_factory=dict)
    general_qalys: Positive | None = None  # discounted, in place of all of those
    absolute: tuple[Positive, ...] = (12.0, 18.0)
    proportional: tuple[Probability, ...] = (0.85, 0.95)
    weights: tuple[Positive, ...] = (1.2, 1.7)

    @property
    def population(self) -> list[tuple[Any, Any, Any]]:
        """The share, the life table and the utility of each sex."""
        return [
            (sex.share, sex.life_table or self.life_table, sex.utility or self.utility)
            for sex in self.sexes.values() or [Sex.model_construct(share=1.0)]
        ]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in ("absolute", "proportional", "weights"):
            steps = getattr(self, key)
            if len(steps) != len(self.weights) or not all(holds(a < b) for a, b in pairwise(steps)):
                raise ValueError(f"{key}: give {len(self.weights)} that rise, one for each weight")
        if self.general_qalys is not None:
            for key in sorted(self.model_fields_set & {"age", "life_table", "utility", "sexes"}):
                raise ValueError(f"give general_qalys or {key}, not both")
            return self
        if self.sexes:
            check_shares({name: sex.share for name, sex in self.sexes.items()})
        for key in ("life_table", "utility"):
            if self.sexes and all(getattr(part, key) for part in (self, *self.sexes.values())):
                raise ValueError(f"{key}: each sex has its own; remove this one")
        for _, table, utility in self.population:
            if not (table and utility):
                raise ValueError(
                    "give the general population's life_table and utility, or its general_qalys"
                )
            if "age" in table.model_fields_set:
                raise ValueError("life_table: takes no age here; give severity.age")
        return self
