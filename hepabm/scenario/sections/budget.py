"""The `[budget]` section: whom a payer pays for, and how many of them take up a strategy."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from hepabm.scenario.language.fields import LARGEST, NonNegative, PositiveDuration, Section, holds
from hepabm.scenario.language.formulas import Formula, Scope
from hepabm.scenario.language.units import SAME_TIME

USUAL_YEARS = 5.0
MAX_YEARS = 100

Course = Formula | tuple[Formula, ...]  # a formula of `time`, or one for each year


def _course(high: float) -> PlainValidator:
    def validate(written: Any, info: ValidationInfo) -> Course:
        scope = Scope(info.context or {}, {"time": frozenset()})
        if not isinstance(written, list | tuple):
            return scope.formula(written, 0, high)
        return tuple(scope.formula(each, 0, high) for each in written)

    return PlainValidator(validate)


class Budget(Section):
    strategy: str | None = None  # the second, if there are two
    versus: str | None = None  # the first
    years: PositiveDuration | None = None  # as many as a list has, or else five
    population: NonNegative = 0.0  # who enter at time 0
    entrants: Annotated[Course, _course(LARGEST)] = Formula.constant(0.0)  # a year
    every: PositiveDuration = 1.0  # entrants come together, at the start of each such period
    uptake: Annotated[Course, _course(1)] = Formula.constant(1.0)

    @model_validator(mode="after")
    def _fits_its_years(self) -> Self:
        if not holds(self.end <= MAX_YEARS):
            raise ValueError(f"years: may be {MAX_YEARS} at most")
        if not holds((self.every >= 1 / 366) & (self.every <= 1 + SAME_TIME)):
            raise ValueError('every: must be from a day to a year, as in "1 month"')
        years = np.ceil(self.end - SAME_TIME)
        for key, listed in self._lists.items():
            if not (listed and holds(years == len(listed))):
                raise ValueError(
                    f"{key}: has {len(listed)} values, but the budget has {np.max(years):g} years; "
                    "give one for each, or a formula of time"
                )
        return self

    @property
    def _lists(self) -> dict[str, tuple[Formula, ...]]:
        courses = {"entrants": self.entrants, "uptake": self.uptake}
        return {key: course for key, course in courses.items() if isinstance(course, tuple)}

    @property
    def end(self) -> float:
        return self.years if self.years is not None else self._listed_years

    @property
    def _listed_years(self) -> float:
        return max(map(len, self._lists.values()), default=0) or USUAL_YEARS

    def marks(self, period: float = 1.0) -> np.ndarray:
        """The start of each period, and the end of the last."""
        return np.append(np.arange(max(np.ceil(self.end / period - 1e-7), 1)) * period, self.end)

    def batches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """When people enter, how many, and the share of them who take up the strategy."""
        marks = self.marks(self.every)
        times = marks[:-1]
        people = _at(self.entrants, times) * np.diff(marks)
        people[0] += self.population
        return times, people, _at(self.uptake, times)


def _at(course: Course, times: np.ndarray) -> np.ndarray:
    if isinstance(course, Formula):
        return np.broadcast_to(course({"time": times}), times.shape)
    return np.array([course[int(time + SAME_TIME)]({"time": time}) for time in times])
