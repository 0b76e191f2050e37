"""The families of event times. Each is defined by its cumulative hazard."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    field_validator,
    model_validator,
)

from hepabm.files.errors import known_name
from hepabm.scenario.language.fields import (
    WITH_UNIT,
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
from hepabm.scenario.language.units import YEARS_IN
from hepabm.scenario.sections import flexible

LOG_HINT = "(if it is a log coefficient, write exp(...) around it)"
Rate = Annotated[float, bounded(lambda x: x >= 0, f"at least 0 {LOG_HINT}")]
Shape = Annotated[float, bounded(lambda x: x > 0, f"above 0 {LOG_HINT}")]
MAX_KNOTS = 12


class Family(Section):
    """Its arguments, and the times that its methods take and give, are in its own `unit`."""

    unit: str = "years"
    at_risk_from: NonNegative = 0.0  # of a fitted curve, if its data had nobody at risk earlier

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        return known_name("unit", unit.removesuffix("s") + "s", [f"{name}s" for name in YEARS_IN])

    @model_validator(mode="before")
    @classmethod
    def _one_unit(cls, written: Any) -> Any:
        if isinstance(written, Mapping) and written.get("unit", "years") not in ("year", "years"):
            for key, entry in written.items():
                for value in entry if isinstance(entry, list | tuple) else [entry]:
                    if isinstance(value, str) and WITH_UNIT.fullmatch(value):
                        raise ValueError(
                            f"{key}: {value!r} has a unit, and so has the curve; keep one"
                        )
        return written

    @property
    def years(self) -> float:
        """The length of its unit."""
        return YEARS_IN[self.unit[:-1]]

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


class Gamma(Family):
    shape: Shape
    rate: Rate | None = None
    scale: PositiveDuration | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.rate is None) == (self.scale is None):
            raise ValueError("give either rate, or scale, which is 1 / rate")
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        rate = self.rate if self.scale is None else 1 / self.scale
        q = self.shape**-0.5
        return flexible.gengamma_hazard(np.log(t * rate / self.shape) / q, q)


class GeneralisedGamma(Family):
    """Prentice's form, as in flexsurv: lognormal if `q` is 0, and Weibull if it is 1."""

    mu: Number
    sigma: Shape
    q: Number

    def cumulative_hazard(self, t: Any) -> Any:
        return flexible.gengamma_hazard((np.log(t) - self.mu) / self.sigma, self.q)


class Spline(Family):
    """Royston and Parmar's, as in flexsurv. The `knots` are logarithms of times."""

    knots: Column
    gamma: tuple[Number, ...]
    scale: flexible.Scale = "hazard"

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        count = len(self.knots)
        if not 2 <= count <= MAX_KNOTS or (np.diff(self.knots) <= 0).any():
            raise ValueError(f"knots: give 2 to {MAX_KNOTS} that rise, the outer two among them")
        if max(map(abs, self.knots)) > 20:
            raise ValueError("knots: must be the logarithms of times, from -20 to 20")
        if len(self.gamma) != count:
            raise ValueError(f"has {count} knots and {len(self.gamma)} gamma; give one for each")
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        value = flexible.rising_spline(np.log(np.clip(t, 1e-300, 1e300)), self.knots, self.gamma)
        return np.where(t > 0, flexible.spline_hazard(value, self.scale), 0.0)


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
    def spell_out(cls, written: Any) -> Any:
        return written if isinstance(written, Mapping) else {"time": written}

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
    def spell_out(cls, written: Any) -> Any:
        if isinstance(written, Mapping) and written.keys() & {"starts", "rates"}:
            raise ValueError("a life table takes ages and death_rates, not starts and rates")
        if isinstance(written, Mapping) and "unit" in written:
            raise ValueError("a life table is in years, and takes no unit")
        return written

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
