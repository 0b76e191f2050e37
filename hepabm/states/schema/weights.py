"""Within-cycle weights: how much each point of a cohort's trace counts, in cycles."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from hepabm.scenario.language.fields import NonNegative, Section


class Weights(Section):
    """A named `rule`, or the user's own: a pattern to `repeat`, under the `first` and `last`."""

    rule: Literal["start", "end", "trapezoid", "simpson"] | None = None
    first: tuple[NonNegative, ...] = ()
    repeat: tuple[NonNegative, ...] = ()
    last: tuple[NonNegative, ...] = ()

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        if isinstance(written, Mapping):
            return written
        return {"first" if isinstance(written, list) else "rule": written}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if bool(self.rule) == bool(self.custom):
            raise ValueError("give either a rule's name or your own weights")
        return self

    @property
    def custom(self) -> tuple[float, ...]:
        return (*self.first, *self.repeat, *self.last)

    def over(self, cycles: int) -> np.ndarray:
        """A weight for each of the `cycles` + 1 points."""
        if self.rule:
            return _by_rule(self.rule, cycles)
        points, fixed = cycles + 1, len(self.first) + len(self.last)
        if fixed > points or (fixed < points and not self.repeat):
            raise ValueError(f"weights: has {fixed}, but {cycles} cycles have {points} time points")
        weights = np.resize(self.repeat or (0.0,), points)
        weights[: len(self.first)] = self.first
        weights[points - len(self.last) :] = self.last
        return weights


def before_points(weights: np.ndarray) -> np.ndarray:
    """How much of each weight lies before its point, when the weights are laid end to end."""
    after = np.clip(np.cumsum(weights - 1) + 1, 0, weights)
    return np.where(weights - after < 1e-9, 0, weights - after)


def _by_rule(rule: str, cycles: int) -> np.ndarray:
    weights = np.zeros(cycles + 1)
    if rule == "simpson" and cycles > 1:
        # The 1/3 rule takes cycles in pairs, so an odd count ends with the 3/8 rule on three.
        paired = cycles - 3 * (cycles % 2)
        for point, weight in enumerate((1 / 3, 4 / 3, 1 / 3)):
            weights[point : paired + point : 2] += weight
        if paired < cycles:
            weights[paired:] += (3 / 8, 9 / 8, 9 / 8, 3 / 8)
    else:
        at_start = {"start": 1.0, "end": 0.0}.get(rule, 0.5)
        weights[:-1] += at_start
        weights[1:] += 1 - at_start
    return weights
