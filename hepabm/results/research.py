"""What research on a decision is worth: to all whom it affects, and against a study's cost."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt, model_validator

from hepabm.economics.discounting import Discount, discounts
from hepabm.economics.information import Study, expected_loss, partial_value
from hepabm.economics.regression import Regression
from hepabm.files.errors import InputError, unknown
from hepabm.files.warnings import warn
from hepabm.results.result import EVERYONE
from hepabm.scenario.changes import plain
from hepabm.scenario.language.fields import NonNegative, Positive, Probability, Section, validate
from hepabm.scenario.scenario import Scenario

SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
MAX_SIZES, MAX_PATIENTS, MAX_ARMS, MAX_YEARS = 200, 10**7, 4, 1000
OF_A_STUDY = {"sizes", "fixed_cost", "patient_cost", "delay"}
ENOUGH_DRAWS = 1000


class Research(Section):
    """Who will gain from better evidence, and the study that might give it."""

    population: Positive = 1.0  # who face the decision each year
    years: Positive = 1.0  # for which it stands
    discount: Probability | None = None  # by default, the scenario's for costs
    perspective: str = EVERYONE
    # Each parameter is observed in an arm of its own.
    binomial: tuple[str, ...] = ()
    normal: dict[str, Positive] = Field(default_factory=dict)  # one patient's standard deviation
    sizes: tuple[StrictInt, ...] = SIZES  # patients in each arm
    fixed_cost: NonNegative = 0.0
    patient_cost: NonNegative = 0.0
    delay: NonNegative = 0.0  # years until the study reports

    @classmethod
    def spell_out(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        lists = {key: given[key] for key in ("binomial", "sizes") if key in given}
        for key, listed in lists.items():
            several = isinstance(listed, Iterable) and not isinstance(listed, str)
            lists[key] = plain([*listed][: MAX_SIZES + 1] if several else [listed])
        return {**given, **lists}

    @model_validator(mode="after")
    def _in_bounds(self) -> Self:
        if not (
            0 < len(self.sizes) <= MAX_SIZES
            and 0 < min(self.sizes) <= max(self.sizes) <= MAX_PATIENTS
        ):
            raise ValueError(f"sizes: give 1 to {MAX_SIZES} of them, from 1 to {MAX_PATIENTS:,}")
        if len(self.parameters) > MAX_ARMS or len({*self.parameters}) < len(self.parameters):
            raise ValueError(f"a study may observe {MAX_ARMS} parameters, each of them once")
        if self.years > MAX_YEARS:
            raise ValueError(f"years: is {self.years:g}, but must be {MAX_YEARS:,} at most")
        if self.delay >= self.years:
            raise ValueError("delay: the study would report too late; raise the decision's years")
        if not self.parameters and (idle := OF_A_STUDY & self.model_fields_set):
            raise ValueError(f"{min(idle)}: needs a study; name a binomial or normal parameter")
        return self

    @property
    def parameters(self) -> list[str]:
        return [*self.binomial, *self.normal]

    @property
    def counts_people(self) -> bool:
        return "population" in self.model_fields_set

    def _suits(self, inputs: Mapping[str, Any], perspectives: Iterable[str]) -> None:
        if self.perspective not in perspectives:
            raise ValueError(unknown("perspective", self.perspective, perspectives))
        for name in self.parameters:
            if name not in inputs:
                raise ValueError(unknown("uncertain parameter", name, inputs))
            low, high = np.min(inputs[name]), np.max(inputs[name])
            if name in self.binomial and not 0 <= low <= high <= 1:
                raise ValueError(
                    f"binomial: {name} runs from {low:g} to {high:g}, so is no probability; "
                    "give it a beta prior, or study it as normal"
                )
            if low == high:
                warn(f"research: {name} is the same in every draw, so nothing can be learnt of it")


def checked_research(
    keywords: Any, inputs: Mapping[str, Any], perspectives: Iterable[str], wtp: tuple[float, ...]
) -> tuple[tuple[str, Any], ...]:
    """The settings, as pairs that a saved run can keep."""
    if not keywords:
        return ()
    try:
        research = validate(Research, keywords)
        research._suits(inputs, perspectives)
        if not wtp:
            raise ValueError("its value depends on the willingness to pay; give a wtp")
    except ValueError as fault:
        raise InputError(f"research: {fault}") from None
    settings = {key: getattr(research, key) for key in Research.model_fields}
    return tuple((key, plain(x)) for key, x in settings.items() if key in research.model_fields_set)


@dataclass(frozen=True)
class ResearchValue:
    """The tables that a PSA's `research` adds to it."""

    plan: Research
    scenario: Scenario | None
    inputs: pd.DataFrame
    benefits: Mapping[float, np.ndarray]  # by willingness to pay; a row for each draw

    def people(self, delay: float = 0.0) -> float:
        """Those who face the decision after the delay, each year's discounted from its start."""
        plan, starts = self.plan, np.arange(np.ceil(self.plan.years))
        discount = Discount([0], [plan.discount or 0])
        if plan.discount is None and self.scenario:
            discount = discounts(self.scenario.economics.discounting)[0]
        shares = np.diff(np.clip([*starts, plan.years], delay, plan.years))
        return float(plan.population * shares @ discount.factor(starts))

    @cached_property
    def population_evpi(self) -> pd.DataFrame:
        rows, people, names = [], self.people(), self.plan.parameters
        regression = Regression(self.inputs[names].to_numpy(float)) if names else None
        for wtp, benefit in self.benefits.items():
            loss, se = expected_loss(benefit)
            values = [("everything", (loss.min(), se[loss.argmin()]))]
            if regression:
                values.append((" + ".join(names), partial_value(regression, benefit)))
            rows += [
                (wtp, known, *estimate, people, *np.multiply(estimate, people))
                for known, estimate in values
            ]
        columns = ["wtp", "knowing", "evpi", "se", "people", "population_evpi", "population_se"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def evsi(self) -> pd.DataFrame:
        plan, rows, people = self.plan, [], self.people(self.plan.delay)
        if plan.parameters:
            sds = [plan.normal.get(name) for name in plan.parameters]
            study = Study(self.inputs[plan.parameters].to_numpy(float), sds, self.benefits.values())
            for size in sorted({*plan.sizes}):
                cost = plan.fixed_cost + plan.patient_cost * size * len(sds)
                for wtp, (value, se) in zip(self.benefits, study.values(size), strict=True):
                    worth = value * people
                    rows.append((wtp, size, value, se, worth, cost, worth - cost, se * people))
        columns = ["wtp", "size", "evsi", "se", "population_evsi", "cost", "enbs", "enbs_se"]
        table = pd.DataFrame(rows, columns=columns)
        return table.sort_values(["wtp", "size"], ignore_index=True)

    @property
    def is_costed(self) -> bool:
        return bool(self.plan.fixed_cost or self.plan.patient_cost)

    def extra_warnings(self) -> Iterator[str]:
        plan = self.plan
        if plan.years > 1 and plan.discount is None and not self.scenario:
            yield "Later years' people are not discounted; give research a discount, if only 0."
        if plan.years <= 1 and plan.discount is not None:
            yield "research: discount has no effect in the first year; give the decision's years."
        if self.scenario and self.scenario.model == "transplant":
            if self.people() != 1:
                yield (
                    "A transplant model's totals are for a whole programme over its counted years "
                    "already, so population and years multiply programmes, not people."
                )
        elif self.is_costed and not plan.counts_people:
            yield "The study's cost is set against one person's gain; give research a population."
        if plan.parameters and len(self.inputs) < ENOUGH_DRAWS:
            yield f"The EVSI is overstated with few draws: use {ENOUGH_DRAWS:,} or more."
        if plan.patient_cost and len({*plan.sizes}) > 1:
            for wtp, by_size in self.evsi.groupby("wtp"):
                best = by_size.loc[by_size.enbs.idxmax()]
                if best.enbs > 0 and best["size"] == max(plan.sizes):
                    yield f"At {wtp:,g}, the largest study tried is best; try larger sizes."
