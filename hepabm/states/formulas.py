"""Numbers that change as a life goes on: arithmetic on age, time, time in state and age tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.expressions import DECIMALS, Values, parse
from hepabm.scenario.fields import (
    LARGEST,
    SUM_TOLERANCE,
    Column,
    Section,
    check_ages,
    evaluate,
    holds,
)

CLOCKS = ("age", "time", "time_in_state")


class AgeTable(Section):
    """A value by age. Outside the table, the nearest value holds."""

    ages: Column
    values: Column
    between: Literal["linear", "steps"] = "linear"

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        check_ages(self.ages, self.values, "values")
        return self

    def __call__(self, known: Values) -> Any:
        if self.between == "linear":
            return np.interp(known["age"], self.ages, self.values)
        row = np.searchsorted(self.ages, np.round(known["age"], DECIMALS), side="right") - 1
        return np.take(self.values, np.maximum(row, 0))


@dataclass(frozen=True, eq=False)  # so hashable, or pydantic would copy each default
class Formula:
    """An expression that waits for the clocks, and the range that its value must keep to."""

    text: str
    clocks: frozenset[str]  # those that it reads, directly or not
    evaluator: Callable[[Values], Any]
    numbers: Values  # parameters and covariates
    needs: Mapping[str, Callable[[Values], Any]]  # tables and formulas, each after those it uses
    low: float = -LARGEST
    high: float = LARGEST

    @classmethod
    def constant(cls, value: Any) -> "Formula":
        return cls("", frozenset(), lambda known: value, {}, {})

    def __call__(self, clocks: Values) -> Any:
        if not self.text:
            return self.evaluator(clocks)
        known = {**self.numbers, **clocks}
        if "time_in_state" in self.clocks and len(self.clocks) > 1:
            # Nobody has been in a state for longer than the model has run.
            known["time_in_state"] = np.minimum(known["time_in_state"], known["time"])
        for name, need in self.needs.items():
            known[name] = need(known)
        value = self.evaluator(known)
        if holds((value >= self.low) & (value <= self.high)):
            return value
        # A remainder such as 1 - 0.9 - 0.1 misses its bound by rounding alone.
        fine = (value >= self.low - SUM_TOLERANCE) & (value <= self.high + SUM_TOLERANCE)
        if not holds(fine):
            raise ValueError(self._complaint(value, np.logical_not(fine), known))
        return np.clip(value, self.low, self.high)

    def _complaint(self, value: Any, wrong: Any, known: Values) -> str:
        def first(of: Any) -> float:
            return np.extract(*np.broadcast_arrays(wrong, of))[0]

        when = " and ".join(f"{name} {first(known[name]):g}" for name in sorted(self.clocks))
        need = "a finite number"
        if self.low == 0:
            need = "from 0 to 1 (write 5% as 0.05)" if self.high == 1 else "finite, and at least 0"
        elif self.high == 1:
            need = "at most 1, for full health"
        origin = f"{self.text!r} " if parse(self.text).names else ""
        return f"{origin}is {first(value):g}{when and ' at '}{when}, but must be {need}"


class Scope(dict[str, Any]):
    """The numbers that any expression may use, and apart from them, what only a formula may."""

    def __init__(self, numbers: Values) -> None:
        super().__init__(numbers)
        self.named: dict[str, AgeTable | Formula] = {}
        for name in CLOCKS:
            if name in self:
                raise ValueError(f"parameters.{name}: is the name of a clock; call it {name}_0")

    def define(self, section: str, name: str, meaning: Any) -> None:
        if name in self or name in self.named or name in CLOCKS:
            raise ValueError(f"{section}.{name}: that name is taken; choose another")
        (self.named if isinstance(meaning, AgeTable | Formula) else self)[name] = meaning

    def formula(self, given: Any, low: float = -LARGEST, high: float = LARGEST) -> Formula:
        if not isinstance(given, str):
            value = evaluate(given, {})
            if low <= value <= high:
                return Formula.constant(value)
            if not np.isfinite(value):
                raise ValueError(f"is {value}, but must be a finite number")
        expression = parse(str(given))
        clocks: set[str] = set()
        numbers: dict[str, Any] = {}
        needs: dict[str, Callable[[Values], Any]] = {}
        for name in sorted(expression.names):
            match self.named.get(name):
                case AgeTable() as table:
                    clocks.add("age")
                    needs[name] = table
                case Formula() as inner:
                    clocks |= inner.clocks
                    numbers.update(inner.numbers)
                    needs |= {**inner.needs, name: inner.evaluator}
                case _ if name in CLOCKS:
                    clocks.add(name)
                case _ if name in self:
                    numbers[name] = self[name]
                case _:
                    raise ValueError(unknown("name", name, [*self, *self.named, *CLOCKS]))
        formula = Formula(expression.text, frozenset(clocks), expression, numbers, needs, low, high)
        return formula if clocks else Formula.constant(formula({}))


def _within(low: float, high: float) -> PlainValidator:
    def validate(given: Any, info: ValidationInfo) -> Formula:
        assert isinstance(info.context, Scope)
        return info.context.formula(given, low, high)

    return PlainValidator(validate)


Varying = Annotated[Formula, _within(-LARGEST, LARGEST)]
VaryingRate = Annotated[Formula, _within(0, LARGEST)]
VaryingShare = Annotated[Formula, _within(0, 1)]
VaryingUtility = Annotated[Formula, _within(-LARGEST, 1)]
ZERO, ONE = Formula.constant(0.0), Formula.constant(1.0)
