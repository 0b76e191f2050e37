"""The attributes that a student has added to a model and its agents, as numbers to chart."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sized
from enum import Enum
from functools import cache
from math import isfinite
from numbers import Real
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from hepabm.agents.transplant_model import TransplantModel
from hepabm.teaching.dashboard.notes import Side

MAX_LABELS = 8  # with more values, an attribute is a name rather than a category
MAX_LINES = 12  # for single centres
BUILT_IN = {"model", "unique_id", "pos"}


class Reading(NamedTuple):
    mean: float
    by_centre: tuple[float, ...] = ()


def readings(side: Side) -> dict[str, Reading]:
    """Every added attribute now, by the title of its chart."""
    notes = side.dashboard_notes
    living = [patient for patient in notes.people.values() if patient.alive]
    populations: dict[str, Iterable[Any]] = {
        "centres": side.centres.values(),
        "patients on the list": (patient for patient in living if patient.on_list),
        "living patients": living,
        "latest livers": notes.latest_livers,
        "latest donors": (organ.donor for organ in notes.latest_livers),
    }
    values: dict[str, Reading] = {}
    for whose, agents in populations.items():
        for name, numbers in _columns(agents, BUILT_IN).items():
            apart = whose == "centres" and 1 < len(numbers) == len(side.centres) <= MAX_LINES
            values[f"{name}, mean of {whose}"] = Reading(fmean(numbers), (*numbers,) * apart)
    for name, (number,) in _columns([side], _of_any_model()).items():
        values[f"{name}, of the model"] = Reading(number)
    return values


def _columns(owners: Iterable[Any], built_in: set[str]) -> dict[str, list[float]]:
    """A label gives a column of 0s and 1s for each of its values."""
    numbers, labels = defaultdict(list), defaultdict(list)
    for owner in owners:
        for name in dict.fromkeys([*_declared(owner.__class__), *vars(owner)]):
            if name[0] == "_" or name in built_in:
                continue
            try:
                value = getattr(owner, name)
            except Exception:  # a property that has no value yet, such as a share of nothing
                continue
            if isinstance(value, str | Enum):
                labels[name].append(getattr(value, "name", value))
            for title, number in _numbers(name, value):
                numbers[title].append(number)
    for name, column in labels.items():
        if len(counts := Counter(column)) <= MAX_LABELS:
            numbers |= {f"{name} is {x}": [float(y == x) for y in column] for x in counts}
    return numbers


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, Real | np.bool_):
        if isfinite(number := float(value)):
            yield name, number
    elif isinstance(value, Sized) and not isinstance(value, str) and getattr(value, "ndim", True):
        yield f"length of {name}", len(value)
        if isinstance(value, Mapping) and len(value) <= MAX_LABELS:
            for key, entry in value.items():
                if isinstance(entry, Real):
                    yield from _numbers(f"{name}[{key!r}]", entry)


@cache
def _declared(subclass: type) -> list[str]:
    """The plain values and the properties that the student's classes add to ours."""
    ours = [base for base in subclass.__mro__ if base.__module__.startswith(("hepabm.", "mesa."))]
    return [
        name
        for base in subclass.__mro__
        if base not in ours
        for name, value in vars(base).items()
        if isinstance(value, property) or not hasattr(value, "__get__")
    ]


@cache
def _of_any_model() -> set[str]:
    model = TransplantModel("single-queue", rng=0)
    model.release()
    return {*dir(model), "dashboard_notes", "custom_parts"}
