"""Running statistics: figures that each centre works out from what has lately happened."""

import re
from collections.abc import Mapping
from math import nan
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, PlainValidator, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.files.warnings import warn
from hepabm.scenario.language.fields import (
    NonNegative,
    PositiveDuration,
    Section,
    bounded,
    evaluate,
)
from hepabm.scenario.language.formulas import Formula, Scope
from hepabm.transplant.schema.variables import within

MAX_STATISTICS = 100
SUMMARIES = ("count", "sum", "mean", "median", "quantile 0.9")
WITH_FIXED_UNIT = re.compile(r"\s*\d[\d.]*(\s+[A-Za-z]+|h|hrs?|hours?|mins?|km|mi|nm)\s*")


class Summary(NamedTuple):
    name: str  # count, sum, mean or quantile
    quantile: float = 0.0


def _summary(written: Any, info: ValidationInfo) -> Summary:
    if written in SUMMARIES[:4]:
        return Summary("quantile", 0.5) if written == "median" else Summary(written)
    if not (match := re.fullmatch(r"quantile +(.+)", str(written))):
        raise ValueError(unknown("statistic", written, SUMMARIES))
    if not 0 <= (quantile := evaluate(match[1], info.context or {})) <= 1:
        raise ValueError(f"the quantile is {quantile:g}, but must be from 0 to 1, such as 0.9")
    return Summary("quantile", float(quantile))


Count = Annotated[float, bounded(lambda x: x >= 0 and x % 1 == 0, "a whole number, 0 or more")]


def without_unit(unit: str) -> BeforeValidator:
    """For a key whose unit is fixed: refuse "6 hours" or "250 km", and say what to write."""

    def check(written: Any) -> Any:
        if isinstance(written, str) and WITH_FIXED_UNIT.fullmatch(written):
            raise ValueError(f"is {written!r}, but takes no unit; give a plain number of {unit}")
        return written

    return BeforeValidator(check)


class Statistic(Section):
    of: Literal["transplants", "discards", "listings", "deaths"]
    where: Any = None
    value: Any = None
    statistic: Annotated[Summary, PlainValidator(_summary)] = Summary("count")
    at: Literal["centre", "organ.centre"] | None = None
    within: Annotated[NonNegative | None, without_unit("kilometres")] = None
    same: str | None = None
    window: PositiveDuration | None = None
    every: PositiveDuration | None = None
    least: Count | None = None
    otherwise: Any = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.within is not None and self.same is not None:
            raise ValueError("pool places either by `within` or by `same`, not both")
        if self.of == "discards" and self.at == "centre":
            raise ValueError('at: a discarded liver reaches no centre; use "organ.centre"')
        if self.of in ("listings", "deaths") and self.at == "organ.centre":
            raise ValueError(f'at: {self.of} involve no liver; use "centre"')
        if self.least == 0 and self.statistic.name not in ("count", "sum"):
            raise ValueError("least: is 0, but no events have no mean or quantile; give 1 or more")
        return self

    @property
    def at_donor(self) -> bool:
        return self.at == "organ.centre" or self.of == "discards"

    @property
    def fewest(self) -> float:
        """The fewest events that will do."""
        return (
            float(self.statistic.name not in ("count", "sum")) if self.least is None else self.least
        )


class ParsedStatistic(NamedTuple):
    keys: Statistic
    where: Formula | None
    value: Formula | None
    otherwise: Formula

    def formulas(self) -> dict[str, Formula]:
        """By key."""
        return {key: f for key, f in self._asdict().items() if isinstance(f, Formula)}

    def fallbacks(self, centres: Mapping[str, Any], traits: Mapping[str, Any]) -> list[float]:
        """The value of `otherwise` at each centre; NaN at one that lacks a trait that it reads."""
        if not self.otherwise.variables:
            return [float(self.otherwise({}))] * len(centres)
        columns = {"centre": {name: name for name in centres}, **traits}
        read = {v: columns[v.rpartition(".")[2]] for v in self.otherwise.variables}
        return [
            float(self.otherwise.tree({**self.otherwise.numbers, **known}))
            if len(known := {v: x[name] for v, x in read.items() if name in x}) == len(read)
            else nan
            for name in centres
        ]


def parse_statistic(
    name: str, keys: Statistic, scope: Scope, centre_traits: Mapping[str, Any]
) -> ParsedStatistic:
    def formula(key: str) -> Formula | None:
        with within(key):
            return None if (written := getattr(keys, key)) is None else scope.formula(written)

    if name in centre_traits:
        raise ValueError("is a trait of the centres too; choose another name")
    if keys.same is not None and keys.same not in centre_traits:
        raise ValueError("same: " + unknown("trait of the centres", keys.same, centre_traits))
    if keys.statistic.name == "count" and keys.value is not None:
        warn(f'statistics.{name}.value: is ignored by a count; give a statistic, such as "sum"')
    if keys.statistic.name in ("mean", "quantile") and keys.value is None:
        warn(f"statistics.{name}: has no `value`, so it summarises 1 for each event; give one")
    value = None if keys.statistic.name == "count" else formula("value")
    return ParsedStatistic(keys, formula("where"), value, formula("otherwise") or scope.formula(0))
