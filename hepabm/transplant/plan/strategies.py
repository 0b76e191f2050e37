"""A scenario's strategies as the core runs them: some from the start, and some from a date."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

from hepabm.scenario.scenario import Scenario
from hepabm.transplant.plan import build
from hepabm.transplant.schema.programme import Programme


class Asked(NamedTuple):
    """The tables that are made only on request."""

    people: bool = False
    years: bool = False
    spells: bool = False
    itemised: int = 0  # the years of a breakdown
    formulas: tuple[str, ...] = ()  # named formulas that the spells are to show


class Strategies:
    """Plans each strategy of a scenario, and the past that the dated ones share.

    Attributes:
        programmes: By strategy. Dated ones have the same labels and columns as their past.
        dates: When each goes on from the past. A strategy that changes nothing has a date too.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.name, self.past = scenario.name, scenario.past
        self.programmes: dict[str, Programme] = dict(scenario.definitions)
        self.dates: dict[str, float] = {}
        self.statistics = tuple({name: None for p in self.with_past for name in p.statistics})
        self._with_attributes = False
        if self.past is None:
            return
        latest = max(scenario.starts.values())
        for name, programme in self.programmes.items():
            if name in scenario.starts or programme is self.past:
                self.dates[name] = programme.burn_in + scenario.starts.get(name, latest)
        family = [self.past, *(self.programmes[name] for name in self.dates)]
        if any(programme.uses_formulas for programme in family):
            self._with_attributes, (self.past, *followers) = True, _with_one_layout(family)
            self.programmes |= dict(zip(self.dates, followers, strict=True))
        self._followers = [self.programmes[name] for name in self.dates]

    @property
    def with_past(self) -> list[Programme]:
        """All that a result must have room for: a strategy may drop what its past had."""
        return [*self.programmes.values(), *filter(None, [self.past])]

    def only(self, strategy: str) -> Self:
        """One strategy alone, keeping the labels and columns that it has among the others."""
        alone = copy(self)
        alone.programmes = {strategy: self.programmes[strategy]}
        alone.dates = {name: date for name, date in self.dates.items() if name == strategy}
        return alone

    def plan(self, strategy: str, asked: Asked) -> build.Plan:
        origin, terms = f"{self.name}: under strategy {strategy!r}: ", self._terms(asked)
        if self.past and strategy in self.dates:
            dating = build.Dating(self.past, self.dates[strategy])
            terms |= {"dating": dating, "with_attributes": self._with_attributes}
        return build.plan(self.programmes[strategy], origin, **terms)

    def plan_past(self, asked: Asked) -> build.Plan:
        assert self.past
        followers = self._followers if self._with_attributes else []
        return build.plan(
            self.past,
            f"{self.name}: before its strategies start: ",
            dating=build.Dating(self.past, followers=followers),
            with_attributes=self._with_attributes,
            **self._terms(asked),
        )

    def _terms(self, asked: Asked) -> dict[str, Any]:
        return {
            "of_everyone": asked.years or asked.spells,
            "in_detail": asked.people or asked.spells,
            "formulas": asked.formulas,
            "statistics": self.statistics if asked.years else (),
        }


def _with_one_layout(programmes: Sequence[Programme]) -> list[Programme]:
    """Give all the same labels and the same columns for a liver, so that one can follow another."""
    variables: dict[str, frozenset[str]] = {}
    for programme in programmes:
        for name, labels in programme.context.variables.items():
            variables[name] = variables.get(name, labels) | labels
    traits = tuple({name: None for p in programmes for name in p.context.liver_traits})
    copies = [programme.model_copy() for programme in programmes]
    for programme in copies:
        vars(programme)["context"] = replace(
            programme.context, variables=variables, liver_traits=traits
        )
    return copies
