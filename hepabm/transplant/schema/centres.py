"""The places where patients are listed and livers arise."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from hepabm.scenario.language.fields import Section, bounded, evaluate
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.transplant.schema.rates import Rate, as_steps

MAX_CENTRES = 2_000
MAX_PERIODS = 1_000
EARTH_RADIUS = 6_371  # kilometres

Latitude = Annotated[float, bounded(lambda x: abs(x) <= 90, "a latitude, from -90 to 90")]
Longitude = Annotated[float, bounded(lambda x: abs(x) <= 360, "a longitude, from -360 to 360")]


class Centre(Section):
    """`referrals` and `livers` are weights: only their ratios to other centres' matter."""

    at: tuple[Latitude, Longitude]
    referrals: Rate = 1.0
    livers: Rate = 1.0
    traits: dict[ParameterName, Any] = Field(default_factory=dict)

    @field_validator("at", mode="before")
    @classmethod
    def _a_pair(cls, written: Any) -> Any:
        if not (isinstance(written, list | tuple) and len(written) == 2):
            raise ValueError("write it as [latitude, longitude], in degrees")
        return written

    def has(self, weight: str) -> bool:
        return any(as_steps(getattr(self, weight)).values)


NOWHERE = {"": Centre.model_construct(at=(0.0, 0.0))}  # stands in where a scenario has no centres


def centre_traits(centres: Mapping[str, Centre], parameters: Any) -> dict[str, dict[str, Any]]:
    """By trait and centre. A trait is numbers, or arithmetic on parameters, or else labels."""
    by_trait: dict[str, dict[str, Any]] = {}
    for name, centre in centres.items():
        for trait, value in centre.traits.items():
            by_trait.setdefault(trait, {})[name] = value
    return {trait: _of_one_kind(trait, values, parameters) for trait, values in by_trait.items()}


def _of_one_kind(trait: str, values: dict[str, Any], parameters: Any) -> dict[str, Any]:
    numbers = {}
    for name, value in values.items():
        try:
            numbers[name] = evaluate(value, parameters)
            if not np.isfinite(numbers[name]):
                raise ValueError(f"is {numbers[name]}, but must be a finite number")
        except ValueError as fault:
            if all(isinstance(value, str) for value in values.values()):
                return values
            raise ValueError(
                f"centres.{name}.traits.{trait}: {fault}; a trait is a number at every centre, "
                "or a label at every centre"
            ) from None
    return numbers


def weights(centres: Mapping[str, Centre]) -> tuple[np.ndarray, np.ndarray]:
    """When each period starts, and the weights by referrals or livers, period and centre."""
    steps = [[as_steps(getattr(c, w)) for c in centres.values()] for w in ("referrals", "livers")]
    starts = np.array(
        sorted({start for kind in steps for weight in kind for start in weight.starts})
    )
    if len(starts) > MAX_PERIODS:
        raise ValueError(f"centres: their weights may change on {MAX_PERIODS:,} dates at most")
    table = np.empty((2, len(starts), len(centres)))
    for k, kind in enumerate(steps):
        for c, weight in enumerate(kind):
            later = len(weight.starts) > 1
            rows = np.searchsorted(weight.starts, starts, "right") - 1 if later else 0
            table[k, :, c] = np.array(weight.values)[rows]
    return starts, table


@lru_cache(maxsize=4)
def distances(places: tuple[tuple[float, float], ...]) -> np.ndarray:
    """Along great circles, by the haversine formula."""
    latitude, longitude = np.radians(places).T
    north, east = (np.sin(np.subtract.outer(x, x) / 2) ** 2 for x in (latitude, longitude))
    chord = north + np.outer(np.cos(latitude), np.cos(latitude)) * east
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(chord, 0, 1)))
