"""The time to an event: one of the `families`, perhaps scaled, spliced, floored or capped.

`KaplanMeier` is here, and not with the other families, because its tail is a `Distribution`.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    ConfigDict,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hepabm.files.errors import InputError, unknown
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.fields import (
    Column,
    Duration,
    Positive,
    PositiveDuration,
    Section,
    bounded,
    holds,
    validate,
)
from hepabm.scenario.language.formulas import CLOCKS, Formula, Scope
from hepabm.scenario.language.syntax_tree import Values, node
from hepabm.scenario.language.usage import note
from hepabm.scenario.sections.families import (
    LOG_HINT,
    MAX_KNOTS,
    Exponential,
    Family,
    Fixed,
    Gamma,
    GeneralisedGamma,
    Gompertz,
    LifeTable,
    LogLogistic,
    LogNormal,
    Piecewise,
    Rate,
    Shape,
    Spline,
    Uniform,
    Weibull,
)
from hepabm.scenario.sections.quadrature import Integral

# Every family can be imported from here too.
__all__ = [
    "FAMILIES",
    "KEYS",
    "LOG_HINT",
    "MAX_KNOTS",
    "ONLY_OUTERMOST",
    "Distribution",
    "Exponential",
    "Family",
    "Fixed",
    "Gamma",
    "GeneralisedGamma",
    "Gompertz",
    "KaplanMeier",
    "LifeTable",
    "LogLogistic",
    "LogNormal",
    "Piecewise",
    "Rate",
    "Shape",
    "Splice",
    "Spline",
    "Uniform",
    "Weibull",
]

ONLY_OUTERMOST = "takes no hazard_floor, and no hazard_ratio that varies; put it beside"


class KaplanMeier(Family):
    """Survival steps down at each time. At the last, the `tail` takes over, with its clock at 0.

    `ratio` multiplies the hazard of the steps alone, so that a prior can make them uncertain.
    """

    times: Column
    survival: Column
    ratio: Positive = 1.0
    tail: "Distribution | None" = None

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        times, shares = self.times, self.survival
        if len(times) != len(shares):
            raise ValueError(
                f"has {len(times)} times and {len(shares)} survival; give one for each"
            )
        # A digitised step has a point at its top and another at its foot, so a time may repeat.
        for i in np.flatnonzero(np.diff([0, *times]) < 0):
            cause = f"point {i + 1} is at {times[i]:g}" + f", after {times[i - 1]:g}" * bool(i)
            raise ValueError(f"times: must be at least 0, and never fall, but {cause}")
        for i in np.flatnonzero((np.diff([1, *shares]) > 0) | (np.array(shares) < 0)):
            raise ValueError(
                "survival: must be from 1 to 0 (write 95% as 0.95), and never rise, but is "
                f"{shares[i]:g} at time {times[i]:g}"
            )
        if tail := self.tail:
            if shares[-1] == 0:
                raise ValueError("tail: nobody survives to reach it; end the steps sooner")
            if tail.splice or tail.cap is not None:
                raise ValueError("tail: takes no splice or cap; put it beside kaplan_meier")
            if tail.is_combined:
                raise ValueError(f"tail: {ONLY_OUTERMOST} kaplan_meier")
            if self.years != 1 and "unit" not in tail.family.model_fields_set:
                raise ValueError(f'tail: say which unit its family has, as in unit = "{self.unit}"')
        return self

    def cumulative_hazard(self, t: Any) -> Any:
        steps = np.searchsorted(self.times, t * (1 + 1e-15), side="right")
        hazard = self.ratio * np.abs(np.log([1, *self.survival]))[steps]
        if self.tail is None:
            return hazard
        since = (t - self.times[-1]) * self.years
        return hazard + np.where(since < 0, 0, self.tail.cumulative_hazard(np.maximum(since, 0)))

    @property
    def ending(self) -> Any:
        if self.tail:
            return self.times[-1] + self.tail.ending / self.years
        return self.times[self.survival.index(0)] if 0 in self.survival else np.inf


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
    "gamma",
    "gengamma",
    "spline",
    "kaplan_meier",
    "uniform",
    "fixed",
    "piecewise",
    "life_table",
)


_fixed_ratio: Any = bounded(lambda x: x >= 0, "at least 0").func


def _ratio(written: Any, info: ValidationInfo) -> Any:
    """A number, or a formula of the clocks."""
    values = {} if info.context is None else info.context
    if not isinstance(written, str) or parse(written).names <= values.keys():
        return _fixed_ratio(written, info)
    scope = values if isinstance(values, Scope) else Scope(values, {"time": frozenset()})
    formula = scope.formula(written, 0)
    return formula if formula.variables else formula({})


def _cumulative_hazard(curve: "Distribution", t: Any) -> Any:
    return np.where(t > 0, curve.cumulative_hazard(t), 0)


class Distribution(Section):
    """The time to an event: a family, scaled by a hazard ratio, spliced, floored, then capped."""

    model_config = ConfigDict(ignored_types=(cached_property,))

    exponential: Exponential | None = None
    weibull: Weibull | None = None
    gompertz: Gompertz | None = None
    lognormal: LogNormal | None = None
    loglogistic: LogLogistic | None = None
    gamma: Gamma | None = None
    gengamma: GeneralisedGamma | None = None
    spline: Spline | None = None
    kaplan_meier: KaplanMeier | None = None
    uniform: Uniform | None = None
    fixed: Fixed | None = None
    piecewise: Piecewise | None = None
    life_table: LifeTable | None = None
    hazard_ratio: Annotated[Any, PlainValidator(_ratio)] = 1.0  # a number, or a Formula
    splice: Splice | None = None
    hazard_floor: "Distribution | None" = None
    cap: Duration | None = None

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        if isinstance(written, Mapping):
            if written.keys() & {"ages", "death_rates", "column"}:
                raise ValueError("say that it is a life table: { life_table = { ... } }")
            if "unit" in written:
                raise ValueError("unit: belongs inside the family's table, beside its arguments")
            if written.keys() & {"fitted", "file", "covariates"}:
                raise ValueError(
                    'name a fitted curve in full: { fitted = "NAME.toml", covariates = { ... } }'
                )
        return written

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if sum(getattr(self, name) is not None for name in FAMILIES) != 1:
            raise ValueError(f"name exactly one of {', '.join(FAMILIES)}")
        return self

    @field_validator("hazard_floor", mode="wrap")
    @classmethod
    def _floor(cls, written: Any, check: Any, info: ValidationInfo) -> Any:
        """A curve, or the name of one in `[curves]`."""
        if isinstance(written, Mapping):
            floor = check(written)
        elif isinstance(written, str):
            named, key = getattr(info.context, "named", {}), f"curve({written!r})"
            if key not in named:
                curves = [name[7:-2] for name in named if name.startswith("curve(")]
                raise ValueError(unknown("curve", written, curves))
            note(frozenset([key]))
            floor = named[key]()
        else:
            raise ValueError("give a curve, such as { exponential.rate = 0.01 }, or a life_table")
        if not floor.is_continuous:
            raise ValueError("needs a hazard at every time, so no steps, cap or last time")
        if not floor.life_table and floor.splice and floor.splice.then.follows_age:
            raise ValueError("give the life table in its splice an age of its own")
        return floor

    @model_validator(mode="after")
    def _combinable(self) -> Self:
        if self.splice and self.splice.then.is_combined:
            raise ValueError(f"splice.then: {ONLY_OUTERMOST} the splice")
        if self.splice and self.is_combined:
            if self.splice.how == "redraw":
                raise ValueError('a splice that redraws has no hazard to combine; use "restart"')
            if self.hazard_floor and self.splice.then.has_steps:
                raise ValueError("hazard_floor: cannot act on steps that come after a splice")
        return self

    def changed(self, **keys: Any) -> "Distribution":
        """A copy with other values for these keys, which are not checked."""
        return Distribution.model_construct(**{key: getattr(self, key) for key in KEYS} | keys)

    @property
    def is_combined(self) -> bool:
        """Whether it has a floor or a ratio that varies, and so no closed form."""
        return self.hazard_floor is not None or isinstance(self.hazard_ratio, Formula)

    @cached_property
    def plain(self) -> "Distribution":
        """The curve without those two."""
        ratio = 1.0 if isinstance(self.hazard_ratio, Formula) else self.hazard_ratio
        return self.changed(hazard_ratio=ratio, hazard_floor=None)

    @property
    def varying_ratios(self) -> list[Formula]:
        """Its ratio and its floor's, where they are formulas."""
        ratios = [self.hazard_ratio] if isinstance(self.hazard_ratio, Formula) else []
        return ratios + self.hazard_floor.varying_ratios if self.hazard_floor else ratios

    @property
    def follows_age(self) -> bool:
        """Whether any part of it needs to be told the age at which its time starts."""
        if self.life_table and "age" not in self.life_table.model_fields_set:
            return True
        parts = self.hazard_floor, self.splice and self.splice.then
        by_ratio = any("age" in ratio.variables for ratio in self.varying_ratios)
        return by_ratio or any(part.follows_age for part in parts if part)

    def from_age(self, age: Any) -> "Distribution":
        """The curve of those who are of this age when its time starts."""
        keys: dict[str, Any] = {}
        if (table := self.life_table) and "age" not in table.model_fields_set:
            columns = {"ages": table.ages, "death_rates": table.death_rates}
            keys["life_table"] = validate(LifeTable, columns | {"age": "age"}, {"age": age})
        if isinstance(ratio := self.hazard_ratio, Formula) and "age" in ratio.variables:
            start = node("name", value="#age at time 0")
            tree = ratio.tree.replacing({"age": node("+", start, node("name", value="time"))})
            numbers, clocks = {**ratio.numbers, start.value: age}, ratio.variables - {"age"}
            keys["hazard_ratio"] = Formula(ratio.text, tree, numbers, clocks | {"time"}, low=0)
        if self.hazard_floor:
            keys["hazard_floor"] = self.hazard_floor.from_age(age)
        if splice := self.splice:
            later = age + splice.at if splice.how == "restart" else age
            keys["splice"] = splice.model_copy(update={"then": splice.then.from_age(later)})
        return self.changed(**keys)

    def clock_as_floor(self, clock: str) -> str:
        """The clock that it follows, as the floor of a move's curve that follows `clock`."""
        if table := self.life_table:
            return "time" if "age" in table.model_fields_set else "age"
        return clock

    def clocks(self, clock: str) -> set[str]:
        """All that a move's curve depends on, if it follows `clock` itself."""
        clocks = {clock, *(name for ratio in self.varying_ratios for name in ratio.clocks)}
        floor = self.hazard_floor
        return clocks | floor.clocks(floor.clock_as_floor(clock)) if floor else clocks

    @property
    def observed_until(self) -> Any:
        """The end of its Kaplan-Meier steps. They count every death, so no floor acts on them."""
        steps = self.kaplan_meier
        end = steps.times[-1] * steps.years if steps else 0.0
        return np.minimum(end, self.splice.at) if self.splice else end

    @property
    def is_continuous(self) -> bool:
        """Whether it has a finite hazard at every time."""
        return not self.has_steps and holds(np.isinf(self.ending))

    @property
    def family(self) -> Family:
        return next(family for name in FAMILIES if (family := getattr(self, name)) is not None)

    @property
    def ending(self) -> Any:
        """The time that nobody outlasts, which is infinite unless something fixes or caps it."""
        ending = np.where(self.hazard_ratio == 0, np.inf, self.family.ending * self.family.years)
        if splice := self.splice:
            at, later = splice.at, splice.then.ending
            later = at + later if splice.how == "restart" else np.maximum(at, later)
            ending = np.where(ending <= at, ending, later)
        return ending if self.cap is None else np.minimum(ending, self.cap)

    @property
    def has_steps(self) -> bool:
        """Whether it follows a Kaplan-Meier curve at any time."""
        return bool(self.kaplan_meier or (self.splice and self.splice.then.has_steps))

    def unspliced_hazard(self, t: Any) -> Any:
        """The cumulative hazard of the family alone, with the hazard ratio."""
        with np.errstate(all="ignore"):
            hazard = self.hazard_ratio * self.family.cumulative_hazard(t / self.family.years)
        return np.where(self.hazard_ratio == 0, 0.0, hazard)

    def cumulative_hazard(self, t: Any) -> Any:
        """Minus the logarithm of the share still free of the event at time `t`."""
        if self.is_combined:
            return self.integral(t)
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

    @cached_property
    def integral(self) -> Integral:
        return Integral(self.accrued)

    def accrued(self, start: Any, end: Any) -> Any:
        """The hazard between two close times, for one whose clocks all started with the curve."""
        return self.hazard_between(dict.fromkeys(CLOCKS, start), dict.fromkeys(CLOCKS, end), "time")

    def hazard_between(
        self,
        start: Values,
        end: Values,
        clock: str,
        outer_ratio: Any = 1.0,
        reached: Callable[["Distribution", Any], Any] = _cumulative_hazard,
    ) -> Any:
        """The hazard over a span so short that the ratio is steady, and the floor binds or not.

        Args:
            start: The clocks at the start of the span.
            end: The clocks at its end.
            clock: The one that the family follows.
            outer_ratio: A move's own hazard ratio, which also acts before the floor.
            reached: Gives a plain curve's cumulative hazard.
        """

        def up_to(limit: Any) -> Any:
            before, after = (reached(self.plain, np.minimum(t[clock], limit)) for t in (start, end))
            return np.where(np.isinf(after), np.inf, np.maximum(after - before, 0))

        with np.errstate(all="ignore"):
            hazard, ratio = up_to(np.inf), 1.0
            if isinstance(formula := self.hazard_ratio, Formula):
                try:
                    ratio = formula({name: (start[name] + end[name]) / 2 for name in start})
                except ValueError as fault:
                    raise InputError(f"a curve's hazard_ratio: {fault}") from None
                early = up_to(self.splice.at) if self.splice else hazard
                hazard = np.where(np.isinf(hazard), np.inf, hazard - early + ratio * early)
            hazard = np.where(outer_ratio == 0, 0, hazard * outer_ratio)
            if floor := self.hazard_floor:
                least = floor.hazard_between(start, end, floor.clock_as_floor(clock))
                if self.kaplan_meier:
                    share = (end[clock] - self.observed_until) / (end[clock] - start[clock])
                    steps = up_to(self.observed_until * (1 + 1e-8)) * ratio * outer_ratio
                    least = np.nan_to_num(steps) + least * np.clip(np.nan_to_num(share), 0, 1)
                hazard = np.maximum(hazard, least)
        return hazard


KEYS = tuple(Distribution.model_fields)
