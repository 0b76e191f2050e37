"""What a scenario's sections are made of: numbers, names and tables, and how they are checked.

Wherever a number is due, the file may hold arithmetic on parameters. Validation evaluates it, so
a validated section holds plain numbers. If the parameters are arrays of draws, so are they.
"""

import math
import re
from collections.abc import Callable, Mapping
from datetime import date
from itertools import pairwise
from numbers import Real
from reprlib import repr as brief
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from hepabm.files.errors import unknown
from hepabm.scenario.language.expressions import calculate
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.language.units import YEARS_IN

LARGEST = 1e30  # far above any real input, and far enough below overflow to square a total
SUM_TOLERANCE = 1e-9
WITH_UNIT = re.compile(rf"(.*\S)\s({'|'.join(YEARS_IN)})s?\s*", re.DOTALL)


def holds(condition: Any) -> bool:
    """Whether a condition is true of a number, or of every draw. Quicker than `np.all` on one."""
    return bool(condition.all() if isinstance(condition, np.ndarray) else condition)


def evaluate(written: Any, values: Values, *, time: bool = False) -> Any:
    """Work out a number or an expression. A `time` may end in a unit, and is returned in years."""
    if isinstance(written, str):
        if time and (parts := WITH_UNIT.fullmatch(written)):
            return evaluate(parts[1], values) * YEARS_IN[parts[2]]
        value = calculate(written, values)
        return value if isinstance(value, np.ndarray) else float(value)
    if time and isinstance(written, date):
        raise ValueError(f"is the date {written}, but must be a number of years, such as 2.5")
    if isinstance(written, bool) or not isinstance(written, float | int | Real):
        raise ValueError(f"is {brief(written)}, but must be a number or arithmetic on parameters")
    try:
        return float(written)
    except OverflowError:
        return math.inf


def bounded(allowed: Callable[[Any], Any], rule: str, *, time: bool = False) -> PlainValidator:
    """Make the validator of a finite number for which `allowed` holds; `rule` says so in words."""

    def validate(written: Any, info: ValidationInfo) -> Any:
        values = {} if info.context is None else info.context  # a Scope may be empty
        value = written if type(written) is float else evaluate(written, values, time=time)
        if type(value) is float and abs(value) <= LARGEST and allowed(value):
            return value
        for fine, need in (
            (abs(value) <= LARGEST, f"a finite number, no larger than {LARGEST:g}"),
            (allowed(value), rule),
        ):
            if not holds(fine):
                culprit = np.extract(np.logical_not(fine), value)[0]
                origin = f"{written!r} " if isinstance(written, str) else ""
                raise ValueError(f"{origin}is {culprit:g}, but must be {need}")
        return value

    return PlainValidator(validate)


def checked_name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= 100):
        raise ValueError(f"{brief(name)} is no name: give 1 to 100 printable characters")
    return name


def column(written: Any) -> tuple[float, ...]:
    if not (isinstance(written, list | tuple) and written):
        raise ValueError(f"is {brief(written)}, but must be a list of numbers")
    for entry in written:
        if type(entry) not in (int, float) or not abs(entry) <= LARGEST:
            raise ValueError(f"has {brief(entry)}, but must have only plain, finite numbers")
    return tuple(map(float, written))


Column = Annotated[tuple[float, ...], PlainValidator(column)]  # data, so never arithmetic
Number = Annotated[float, bounded(lambda x: True, "a number")]
NonNegative = Annotated[float, bounded(lambda x: x >= 0, "at least 0")]
Positive = Annotated[float, bounded(lambda x: x > 0, "above 0")]
Probability = Annotated[
    float, bounded(lambda x: (x >= 0) & (x <= 1), "from 0 to 1 (write 5% as 0.05)")
]
Duration = Annotated[float, bounded(lambda x: x >= 0, "at least 0", time=True)]
PositiveDuration = Annotated[float, bounded(lambda x: x > 0, "above 0", time=True)]
Name = Annotated[str, AfterValidator(checked_name)]


class Section(BaseModel):
    """A table of a scenario: frozen, and with no room for a misspelt key."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, written: Any) -> Any:
        written = cls.spell_out(written)
        if not isinstance(written, Mapping):
            keys = ", ".join(cls.model_fields)
            raise ValueError(f"is {brief(written)}, but must be a table, with keys from {keys}")
        fields = cls.model_fields
        for key in written:
            if key not in fields:
                raise ValueError(unknown("key", key, fields))
        return written

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        """Turn a section's short form, if it has one, into its table."""
        return written

    def worked_out(self) -> dict[str, Any]:
        """Its values by key, as the model will use them."""
        return {key: getattr(self, key) for key in type(self).model_fields}


class Steps(Section):
    """A value that changes at given times. A plain number is one that never does."""

    starts: tuple[Duration, ...]
    values: tuple[Number, ...]

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        if isinstance(written, list | tuple):
            raise ValueError("write steps as { starts = [0, ...], values = [...] }")
        return written if isinstance(written, Mapping) else {"starts": [0], "values": [written]}

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        check_steps(self.starts, self.values, "values")
        return self


def check_steps(starts: tuple[float, ...], values: tuple[float, ...], noun: str) -> None:
    if len(starts) != len(values):
        raise ValueError(f"has {len(starts)} starts and {len(values)} {noun}; give one for each")
    if not (starts and holds(starts[0] == 0) and all(holds(a < b) for a, b in pairwise(starts))):
        raise ValueError(f"starts are {brief(list(starts))}, but must begin at 0 and rise")


def check_ages(ages: tuple[float, ...], values: tuple[float, ...], noun: str) -> None:
    if len(ages) != len(values):
        raise ValueError(f"has {len(ages)} ages and {len(values)} {noun}; give one for each")
    for before, after in pairwise(ages):
        if after <= before:
            raise ValueError(f"ages must rise, but {after:g} follows {before:g}")


def check_shares(shares: Mapping[str, float]) -> None:
    total = sum(shares.values())
    if not holds(abs(total - 1) <= SUM_TOLERANCE):
        worst = np.ravel(total)[np.argmax(np.abs(np.ravel(total) - 1))]
        raise ValueError(
            f"the shares of {', '.join(shares)} sum to {worst:.10g}; make them sum to 1"
        )


S = TypeVar("S", bound=Section)


def validate(section: type[S], written: Any, values: Values | None = None) -> S:
    """Build a section, or raise ValueError with the dotted place and the cause of a fault."""
    try:
        return section.model_validate(written, context=values)
    except ValidationError as faults:
        fault = faults.errors(include_url=False)[0]
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "is missing; add it"
    else:
        need = fault["msg"].replace("Input should", "must").replace("valid ", "")
        need = need.replace("tuple", "list").replace("dictionary", "table")
        need = need.replace("a integer", "a whole number")
        cause = f"is {brief(fault['input'])}, but {need[0].lower()}{need[1:]}"
    place = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    raise ValueError(f"{place}: {cause}" if place else cause)
