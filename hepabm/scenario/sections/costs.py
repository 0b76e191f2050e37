"""Costs by category. Wherever a cost is due, a table of named parts may stand, and is summed.

Totals are linear in costs, and no cost changes what happens to anyone. So a category's share of any
figure is that figure in the same scenario, on the same people, `counting` that category alone.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from hepabm.scenario.language.fields import Steps, bounded, checked_name, validate
from hepabm.scenario.language.formulas import Formula

OTHER = "other"  # the category of a cost that names none
MAX_CATEGORIES = 50

_named: ContextVar[dict[str, None] | None] = ContextVar("named", default=None)
_counted: ContextVar[frozenset[str] | None] = ContextVar("counted", default=None)

Parts = list[tuple[bool, Any]]  # whether each counts, and what was written


@contextmanager
def naming() -> Iterator[dict[str, None]]:
    """Gather the categories of the costs that are validated, in order, as the keys of this."""
    named: dict[str, None] = {}
    token = _named.set(named)
    try:
        yield named
    finally:
        _named.reset(token)
        if (outer := _named.get()) is not None:
            outer.update(named)


@contextmanager
def counting(categories: Collection[str]) -> Iterator[None]:
    """Let every other category cost nothing, in whatever is validated meanwhile."""
    before = _counted.get()
    token = _counted.set(frozenset(categories) if before is None else before & {*categories})
    try:
        yield
    finally:
        _counted.reset(token)


def counted_categories() -> frozenset[str] | None:
    """None, where every one counts."""
    return _counted.get()


def _summed(read: Callable[[Any, Any], Any], add: Callable[[Parts, Any], Any]) -> PlainValidator:
    def validate(written: Any, info: ValidationInfo) -> Any:
        named, counted = _named.get(), _counted.get()
        if not isinstance(written, Mapping) or (
            read is _steps and written.keys() & Steps.model_fields
        ):
            whole = read(written, info)
            if named is not None and written != 0:
                named[OTHER] = None
            return whole if counted is None else add([(OTHER in counted, written)], info)
        if not 1 <= len(written) <= MAX_CATEGORIES:
            raise ValueError(f"give a cost, or from 1 to {MAX_CATEGORIES} categories of it")
        for category, part in written.items():
            try:
                _check_category(category)
                read(part, info)
            except ValueError as fault:
                raise ValueError(f"{category}: {fault}") from None
        if named is not None:
            named.update(dict.fromkeys(written))
        return add([(counted is None or name in counted, written[name]) for name in written], info)

    return PlainValidator(validate)


def _check_category(name: Any) -> None:
    if checked_name(str(name)) == "all":
        raise ValueError("that name is kept for the total; choose another")
    if name in ("starts", "values", "value", "prior", "range", "per"):
        raise ValueError(
            "would be added up as a category; give a prior under [parameters], a period as "
            "cost_per, and a state's steps as a formula"
        )


_number: Any = bounded(lambda x: True, "a number").func


def _formula(written: Any, info: Any) -> Formula:
    return info.context.formula(written)


def _steps(written: Any, info: Any) -> Steps:
    return validate(Steps, written, info.context)


def _add_numbers(parts: Parts, info: Any) -> Any:
    return sum(counts * _number(part, info) for counts, part in parts)


def _add_formulas(parts: Parts, info: Any) -> Formula:
    # A part that does not count keeps its jumps, so each category is cut into the same pieces.
    return _formula(" + ".join(f"{'0 * ' * (not counts)}({part})" for counts, part in parts), info)


def _add_steps(parts: Parts, info: Any) -> Steps:
    each = [_steps(part, info) for _, part in parts]
    starts = sorted({start for steps in each for start in steps.starts})
    values = sum(
        counts * np.take(steps.values, np.searchsorted(steps.starts, starts, side="right") - 1)
        for (counts, _), steps in zip(parts, each, strict=True)
    )
    return Steps.model_construct(starts=tuple(starts), values=tuple(np.ravel(values).tolist()))


Cost = Annotated[float, _summed(_number, _add_numbers)]
VaryingCost = Annotated[Formula, _summed(_formula, _add_formulas)]
SteppedCost = Annotated[Steps, _summed(_steps, _add_steps)]
