"""A yearly rate or a weight, which may step on dates counted from the present."""

from bisect import bisect_right
from collections.abc import Mapping
from math import ceil, floor, inf
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator, TypeAdapter, ValidationInfo

from hepabm.scenario.language.fields import NonNegative, Steps

MAX_STEPS = 1_000
_STEADY = TypeAdapter(NonNegative, config={"defer_build": True})


def _rate(written: Any, info: ValidationInfo) -> float | Steps:
    if not isinstance(written, Mapping | list):
        return _STEADY.validate_python(written, context=info.context)
    steps = Steps.model_validate(written, context=info.context)
    if min(steps.values) < 0:
        raise ValueError(f"values has {min(steps.values):g}, but each must be at least 0")
    if len(steps.values) > MAX_STEPS:
        raise ValueError(f"may have {MAX_STEPS:,} steps at most")
    return steps


Rate = Annotated[float | Steps, PlainValidator(_rate)]


class Stepped(NamedTuple):
    starts: tuple[float, ...]
    values: tuple[float, ...]


def as_steps(rate: float | Steps | None, present: float = 0.0) -> Stepped:
    """With time counted from `present` years earlier, when the first value already holds."""
    if not isinstance(rate, Steps):
        return Stepped((0.0,), (rate or 0.0,))
    return Stepped((0.0, *(present + start for start in rate.starts[1:])), rate.values)


def draws(rate: Stepped, until: float) -> float:
    """About how many arrivals the core draws by a date, counting those that it then drops."""
    first, *later = rate.values
    total = first * (until if rate.values[-1] else min(until, rate.starts[-1]))
    for start, end, value in zip(rate.starts[1:], (*rate.starts[2:], inf), later, strict=False):
        if start < until:
            total += max(value - first, 0) * (ceil(min(end, until)) - floor(start))
    return total


def spliced(before: Stepped, after: Stepped, date: float) -> Stepped:
    """One rate until a date, and then another. The first value stays, as it keys all the luck."""
    if before == after:
        return after
    steps = [step for i, step in enumerate(zip(*before, strict=True)) if not i or step[0] < date]
    steps.append((date, after.values[bisect_right(after.starts, date) - 1]))
    steps += [step for step in zip(*after, strict=True) if step[0] > date]
    return Stepped(*zip(*steps, strict=True))
