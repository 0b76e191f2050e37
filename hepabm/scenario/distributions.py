"""Event times. Each family is defined by its cumulative hazard; the core inverts it to draw."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from hepabm.scenario.fields import (
    Column,
    Duration,
    NonNegative,
    Number,
    Positive,
    PositiveDuration,
    Section,
    bounded,
    check_ages,
    check_steps,
    holds,
)

LOG_HINT = "(if it is a log coefficient, write exp(...) around it)"
Rate = Annotated[float, bounded(lambda x: x >= 0, f"at least 0 {LOG_HINT}")]
Shape = Annotated[float, bounded(lambda x: x > 0, f"above 0 {LOG_HINT}")]


class Family(Section):
    def cumulative_hazard(self, t: Any) -> Any:
        raise NotImplementedError

    @property
    def ending(self) -> Any:
        """The time that nobody outlasts."""
        return np.inf


class Exponential(Family):
    rate: Rate | None = None
    mean: PositiveDuration | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.rate is None) == (self.mean is None):
            raise ValueError("give either rate (events a year) or mean")
        return self

    @property
    def hazard(self) -> Any:
        return self.rate if self.mean is None else 1 / self.mean

    def cumulative_hazard(self, t: Any) -> Any:
        return self.hazard * t


class Weibull(Family):
    shape: Shape
    rate: Rate | None = None
    scale: PositiveDuration | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.rate is None) == (self.scale is None):
            raise ValueError(
                "give either rate, for survival exp(-rate * t^shape), "
                "or scale, for exp(-(t / scale)^shape)"
            )
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        if self.scale is None:
            return self.rate * np.power(t, self.shape)
        return np.power(t / self.scale, self.shape)


class Gompertz(Family):
    """The hazard is rate * exp(shape * t). With a negative shape, some never have the event."""

    shape: Number
    rate: Rate

    def cumulative_hazard(self, t: Any) -> Any:
        growth = np.expm1(np.multiply(self.shape, t)) / self.shape
        return np.where(self.rate == 0, 0, self.rate * np.where(self.shape == 0, t, growth))


class LogNormal(Family):
    meanlog: Number
    sdlog: Positive

    def cumulative_hazard(self, t: Any) -> Any:
        from scipy.special import log_ndtr

        return -log_ndtr((self.meanlog - np.log(t)) / self.sdlog)


class LogLogistic(Family):
    shape: Shape
    scale: PositiveDuration

    def cumulative_hazard(self, t: Any) -> Any:
        return np.log1p(np.power(t / self.scale, self.shape))


class Uniform(Family):
    low: Duration
    high: Duration

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not holds(self.low <= self.high):
            raise ValueError("low is above high; swap them")
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        past = np.divide(np.maximum(t - self.low, 0), self.high - self.low)
        return np.where(t >= self.high, np.inf, np.where(t <= self.low, 0, -np.log1p(-past)))

    @property
    def ending(self) -> Any:
        return self.high


class Fixed(Family):
    time: Duration

    @classmethod
    def spell_out(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"time": given}

    def cumulative_hazard(self, t: Any) -> Any:
        return np.where(t >= self.time, np.inf, 0.0)

    @property
    def ending(self) -> Any:
        return self.time


class Piecewise(Family):
    """A hazard that is constant from each start to the next."""

    starts: tuple[Duration, ...]
    rates: tuple[Rate, ...]

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        check_steps(self.starts, self.rates, "rates")
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        ends = (*self.starts[1:], np.inf)
        return sum(
            rate * (np.clip(t, start, end) - start)
            for start, end, rate in zip(self.starts, ends, self.rates, strict=True)
        )


class LifeTable(Piecewise):
    """The rest of a life from `age`. Each death rate holds from its age to the next, or for ever.

    `starts` and `rates` are worked out: they are the same table, with time counted from `age`.
    """

    ages: Column
    death_rates: Column
    age: Duration = 0.0
    starts: tuple[float, ...] = ()
    rates: tuple[float, ...] = ()

    @classmethod
    def spell_out(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.keys() & {"starts", "rates"}:
            raise ValueError("a life table takes ages and death_rates, not starts and rates")
        return given

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        check_ages(self.ages, self.death_rates, "death_rates")
        if min(self.death_rates) < 0:
            raise ValueError(f"death_rates has {min(self.death_rates):g}; each must be at least 0")
        first = max(bisect_right(self.ages, np.min(self.age)) - 1, 0)
        later = (np.maximum(age - self.age, 0) for age in self.ages[first + 1 :])
        self.__dict__.update(starts=(0.0, *later), rates=self.death_rates[first:])
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        return self._since_first_age(self.age + t) - self._since_first_age(self.age)

    def _since_first_age(self, age: Any) -> Any:
        ages, rates = np.array(self.ages), np.array(self.death_rates)
        reached = np.concatenate([[0], np.cumsum(rates[:-1] * np.diff(ages))])
        row = np.maximum(np.searchsorted(ages, age, side="right") - 1, 0)
        return reached[row] + rates[row] * (age - ages[row])


class Splice(Section):
    """From time `at`, another distribution takes over.

    "continue" follows its hazard from `at` on, "restart" follows its hazard from 0, and "redraw"
    gives those who outlast `at` a fresh time from it, which may be shorter than `at`.
    """

    at: PositiveDuration
    then: "Distribution"
    how: Literal["continue", "restart", "redraw"] = "continue"


FAMILIES = (
    "exponential",
    "weibull",
    "gompertz",
    "lognormal",
    "loglogistic",
    "uniform",
    "fixed",
    "piecewise",
    "life_table",
)


class Distribution(Section):
    """The time to an event: one family, scaled by a hazard ratio, then spliced, then capped."""

    exponential: Exponential | None = None
    weibull: Weibull | None = None
    gompertz: Gompertz | None = None
    lognormal: LogNormal | None = None
    loglogistic: LogLogistic | None = None
    uniform: Uniform | None = None
    fixed: Fixed | None = None
    piecewise: Piecewise | None = None
    life_table: LifeTable | None = None
    hazard_ratio: NonNegative = 1.0
    splice: Splice | None = None
    cap: Duration | None = None

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if sum(getattr(self, name) is not None for name in FAMILIES) != 1:
            raise ValueError(f"name exactly one of {', '.join(FAMILIES)}")
        return self

    @property
    def family(self) -> Family:
        return next(family for name in FAMILIES if (family := getattr(self, name)) is not None)

    @property
    def ending(self) -> Any:
        """The time that nobody outlasts, which is infinite unless something fixes or caps it."""
        ending = np.where(self.hazard_ratio == 0, np.inf, self.family.ending)
        if splice := self.splice:
            at, later = splice.at, splice.then.ending
            later = at + later if splice.how == "restart" else np.maximum(at, later)
            ending = np.where(ending <= at, ending, later)
        return ending if self.cap is None else np.minimum(ending, self.cap)

    def unspliced_hazard(self, t: Any) -> Any:
        """The cumulative hazard of the family alone, with the hazard ratio."""
        with np.errstate(all="ignore"):
            hazard = self.hazard_ratio * self.family.cumulative_hazard(t)
        return np.where(self.hazard_ratio == 0, 0.0, hazard)

    def cumulative_hazard(self, t: Any) -> Any:
        """Minus the logarithm of the share still free of the event at time `t`."""
        if (splice := self.splice) is None:
            hazard = self.unspliced_hazard(t)
        else:
            at, later = splice.at, splice.then.cumulative_hazard
            hazard = self.unspliced_hazard(np.minimum(t, at))
            with np.errstate(all="ignore"):
                if splice.how == "restart":
                    hazard = hazard + np.where(t < at, 0, later(np.maximum(t - at, 0)))
                elif splice.how == "continue":
                    # inf - inf: the later distribution has already run out.
                    since = np.where(np.isinf(later(t)), np.inf, later(t) - later(at))
                    hazard = hazard + np.where(t < at, 0, since)
                else:
                    outlast = self.unspliced_hazard(at)
                    early = -np.log(np.exp(-hazard) + np.exp(-outlast) * np.expm1(-later(t)))
                    hazard = np.where(t < at, early, outlast + later(t))
        return hazard if self.cap is None else np.where(t >= self.cap, np.inf, hazard)
