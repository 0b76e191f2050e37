"""Compare two models by their worked-out values, so that indirect changes show too."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hepabm.scenario.language.fields import Section
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.lint import Place


class Difference(NamedTuple):
    """One value that differs. `before` is None for an added key, and `after` for a dropped one."""

    place: Place
    before: Any
    after: Any


def differences(before: Any, after: Any, place: Place = ()) -> Iterator[Difference]:
    """Walk two sections, or tables, side by side."""
    if before is after:
        return
    old, new = (x.worked_out() if isinstance(x, Section) else x for x in (before, after))
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), (*place, str(key)))
    elif not _equal(old, new):
        yield Difference(place, before, after)


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, Formula) and isinstance(b, Formula):
        return _equal(_steps(a), _steps(b))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        if len(a) != len(b) or not a or isinstance(a[0], str | float):
            return list(a) == list(b)  # a column of data may be long
        return not any(any(differences(x, y)) for x, y in zip(a, b, strict=True))
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return bool(a == b)


def _steps(formula: Formula) -> list[Any]:
    """The formula's operations in order, with each parameter's value in place of its name."""
    index = {part: i for i, part in enumerate(formula.tree.parts)}
    return [
        ("number", float(formula.numbers[part.value]))
        if part.op == "name" and part.value in formula.numbers
        else (part.op, part.value, *map(index.get, part.operands))
        for part in index
    ]
