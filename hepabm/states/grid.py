"""A model's formulas and distributions, worked out on a grid of times.

Every table has four axes: age at the start, step, steps in the state (its cell), and draw. An axis
on which a table does not depend has length 1, so a constant rate is one number.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from hepabm.scenario.distributions import Distribution
from hepabm.states.definition import blaming
from hepabm.states.sections import Move, State

MAX_STEPS = 1_000_000
MAX_TABLE = 30_000_000
CERTAIN = 1e9  # a step's hazard that nobody outlasts, and that arithmetic can still handle
ROUNDING = 1e-14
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


class StateTables:
    """One state's hazards and payoffs on a grid, for a cohort with `ages` by age and draw."""

    def __init__(self, state: State, grid: Grid, ages: np.ndarray, rows: int) -> None:
        self.state, self.grid = state, grid
        self.cells = rows if "time_in_state" in state.clocks else 1
        if state.tunnel is not None and state.tunnel < grid.horizon:
            self.cells = min(self.cells, whole_steps(state.tunnel, grid.step) + 1)
        time = (np.arange(rows) * grid.step).reshape(1, -1, 1, 1)
        self._ages = ages[:, None, None, :]
        self._starts = {"time": time, "time_in_state": time[:, : self.cells].swapaxes(STEP, CELL)}
        if "age" in state.clocks:
            self._starts["age"] = self._ages + time
        self.clocks = {name: at + grid.read_at * grid.step for name, at in self._starts.items()}
        for part in state.parts:
            self.check_room(part.clocks)

    def check_room(self, clocks: Any) -> None:
        shape = np.broadcast_shapes((1,) * 4, *(self._starts[name].shape for name in clocks))
        if np.prod(shape[:DRAW]) > MAX_TABLE:
            raise ValueError(
                f"would need a table of over {MAX_TABLE:,} numbers; take longer steps or fewer "
                'ages, or stop counting time in state, with tunnel = "5 years", say'
            )

    def hazard(self, move: Move) -> np.ndarray:
        """The move's cumulative hazard over each step."""
        step = self.grid.step
        with np.errstate(all="ignore"):
            if move.rate:
                hazard = move.rate(self.clocks) * step
            elif move.probability and move.per is not None:
                hazard = -np.log1p(-move.probability(self.clocks)) * (step / move.per)
            else:
                assert move.survival and move.survival_clock
                start = self._starts[move.survival_clock]
                before, after = (self._reached(move.survival, t) for t in (start, start + step))
                hazard = np.where(np.isinf(after), np.inf, np.maximum(after - before, 0))
            ratio = move.ratio(self.clocks)
            return table(np.where(ratio == 0, 0, np.minimum(hazard * ratio, CERTAIN)))

    def payoffs(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Cost and utility, per year."""
        with blaming(f"states.{name}"):
            return table(self.state.cost(self.clocks)), table(self.state.utility(self.clocks))

    def move_payoffs(self, name: str, to: str) -> tuple[np.ndarray, np.ndarray]:
        """Cost and QALYs, for each time that the move is made."""
        move = self.state.to[to]
        with blaming(f"states.{name}.to.{to}"):
            return table(move.cost(self.clocks)), table(move.qalys(self.clocks))

    def _reached(self, survival: Distribution, time: np.ndarray) -> np.ndarray:
        """The cumulative hazard, with care for an event that is due exactly between two steps.

        A cycle has it in the earlier one. Continuous time has half in each: on time, on average.
        """
        after = survival.cumulative_hazard(time * (1 + ROUNDING))
        if self.grid.read_at and np.isinf(after).any():
            before = survival.cumulative_hazard(time * (1 - ROUNDING))
            after = np.where(np.isinf(after), before + np.log(2), after)
        return np.where(time == 0, 0, after)


def table(values: Any) -> np.ndarray:
    """Give a number, or an array of draws, all four axes."""
    return np.array(values, dtype=float, ndmin=4, copy=None)


def cells_needed(values: np.ndarray) -> int:
    """How long a tunnel must be: beyond it, time in state makes no difference to these values."""
    if values.shape[CELL] == 1:
        return 1
    last = values[:, :, -1:]
    differs = np.any(abs(values - last) > 1e-11 * abs(last), axis=(AGE, STEP, DRAW))
    return int(np.flatnonzero(differs).max(initial=-1)) + 2
