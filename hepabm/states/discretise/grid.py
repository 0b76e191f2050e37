"""A grid of times, and the tables of values on it.

Every table has four axes: age at the start, step, steps in the state (its cell), and draw. An axis
on which a table does not depend has length 1, so a constant rate is one number.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

MAX_STEPS = 1_000_000
AGE, STEP, CELL, DRAW = range(4)


def whole_steps(span: float, step: float) -> int:
    """How many steps cover `span`, forgiving rounding."""
    return max(ceil(span / step - 1e-7), 1)


@dataclass(frozen=True)
class Grid:
    step: float
    steps: int
    horizon: float  # which may cut the last step short
    read_at: float  # how far through a step its formulas are read: 0 or 0.5

    @classmethod
    def over(cls, horizon: float, step: float, read_at: float, setting: str) -> "Grid":
        if horizon / step > MAX_STEPS:
            raise ValueError(f"{setting}: makes over {MAX_STEPS:,} steps; lengthen it")
        return cls(step, whole_steps(horizon, step), horizon, read_at)

    @property
    def times(self) -> np.ndarray:
        """The points between steps, from 0 to the horizon."""
        return np.append(np.arange(self.steps) * self.step, self.horizon)


def table(values: Any) -> np.ndarray:
    """Give a number, or an array of draws, all four axes."""
    return np.array(values, dtype=float, ndmin=4, copy=None)


def cells_needed(values: np.ndarray) -> int:
    """How long a tunnel must be: beyond it, time in state makes no difference to these values."""
    if values.shape[CELL] == 1:
        return 1
    last = values[:, :, -1:]
    if (abs(values[:, :, -2:-1] - last) > 1e-11 * abs(last)).any():  # spares a look at the rest
        return values.shape[CELL]
    differs = np.any(abs(values - last) > 1e-11 * abs(last), axis=(AGE, STEP, DRAW))
    return int(np.flatnonzero(differs).max(initial=-1)) + 2
