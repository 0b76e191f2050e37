"""The sojourn solver: the density of time in each state, carried through continuous time."""

from collections.abc import Mapping
from fractions import Fraction
from math import lcm

import numpy as np

from hepabm.states.discretise.grid import Grid, whole_steps
from hepabm.states.discretise.tables import StateTables
from hepabm.states.schema.definition import Cohort, StateDefinition, blaming
from hepabm.states.solvers.chains import ChainSolver

MAX_SUBDIVISION = 2_000  # of one test's interval, to meet the times of the others


class SojournSolver(ChainSolver):
    continuous = True

    def grid(self, model: StateDefinition) -> Grid:
        """Take the longest step, up to the scenario's own, that lands on every test."""
        marks = [
            time
            for cohort in model.cohorts.values()
            for test in cohort.tests.values()
            for time in (test.every, test.start)[2 - min(len(test.times(model.horizon)), 2) :]
            if time > 0
        ]
        span = _common_measure(marks) if marks else model.horizon
        Grid.over(model.horizon, model.step, 0.5, "step")
        return Grid.over(model.horizon, span / whole_steps(span, model.step), 0.5, "tests")

    def years(self, model: StateDefinition, grid: Grid) -> np.ndarray:
        return np.diff(grid.times)

    def twinned(self, tables: Mapping[str, StateTables], before: np.ndarray | None) -> list[str]:
        return [name for name, of_state in tables.items() if of_state.deadlines]

    def chances(
        self, model: StateDefinition, cohort: Cohort, name: str, tables: StateTables
    ) -> tuple[list[np.ndarray], bool]:
        return [continuous_hazard(name, to, tables) for to in tables.state.to], True

    def density(self, strategy: str, state: str, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """Return some of the grid's times, and a state's density by time and time in state.

        Both axes of time have the same points. The density is per year of time in state.
        """
        model = self.models[strategy]
        # The work grows as the square of the steps, and a picture needs only a few to a bin.
        model = model.model_copy(update={"step": max(model.step, model.horizon / (5 * bins))})
        with self.blaming(strategy):
            grid = self.grid(model)
            stride = whole_steps(grid.steps, bins)
            times = np.arange(0, grid.steps + 1, stride) * grid.step
            density = np.zeros((len(times), len(times)))
            for group, cohort in model.cohorts.items():
                if state in cohort.states:
                    chain = self.chain(model, group, grid, self.scenario.economics, 1, state)
                    density += chain.snapshots(list(cohort.states).index(state), stride)
        density[..., 0] *= 2  # the first bin has no negative half
        return times, density / (stride * grid.step)


def continuous_hazard(name: str, to: str, tables: StateTables) -> np.ndarray:
    """A move's hazard in each step, unless it is given in a way that only cycles can follow."""
    move = tables.state.to[to]
    with blaming(f"states.{name}.to.{to}"):
        for key, instead in (("multiplier", "hazard_ratio"), ("rest", "a rate")):
            if getattr(move, key):
                raise ValueError(
                    f"{key} acts on a cycle's probability, and continuous time has no cycles; "
                    f"give {instead} instead, or use the cohort solver"
                )
        if move.probability and np.max(move.probability(tables.clocks)) == 1:
            raise ValueError(
                "a probability of 1 has no rate in continuous time; "
                'give survival = { fixed = "1 year" }, say, or use the cohort solver'
            )
        return tables.hazard(move, to)


def _common_measure(times: list[float]) -> float:
    """The longest span that goes a whole number of times into each."""
    unit = min(times)
    ratios = [Fraction(time / unit).limit_denominator(MAX_SUBDIVISION) for time in times]
    parts = lcm(*(ratio.denominator for ratio in ratios))
    exact = all(abs(r * unit - time) < 1e-9 for r, time in zip(ratios, times, strict=True))
    if parts > MAX_SUBDIVISION or not exact:
        raise ValueError(
            "tests: their intervals and first times fit no common step; "
            "give them all in months, or all in days, or use the agents solver"
        )
    return unit / parts
