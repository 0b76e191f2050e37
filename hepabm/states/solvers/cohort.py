"""The cohort solver: a Markov chain in whole cycles, with tunnels for time in state."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hepabm.scenario.language.fields import SUM_TOLERANCE
from hepabm.scenario.language.formulas import Formula
from hepabm.states.discretise.endings import endings
from hepabm.states.discretise.grid import CELL, STEP, Grid, table
from hepabm.states.discretise.jumps import STAY, jumps
from hepabm.states.discretise.tables import StateTables
from hepabm.states.schema.definition import Cohort, StateDefinition, blaming
from hepabm.states.schema.weights import before_points
from hepabm.states.solvers.chains import ChainSolver

NUMBERS_AT_ONCE = 5_000_000  # in the tables of one batch of draws: 40 MB, and some temporaries


class CohortSolver(ChainSolver):
    continuous = False

    def grid(self, model: StateDefinition) -> Grid:
        grid = Grid.over(model.horizon, model.cycle, 0, "cycle")
        _check_whole("horizon", model.horizon, model.cycle, least=1)
        for cohort in model.cohorts.values():
            for name, test in cohort.tests.items():
                _check_whole(f"tests.{name}.every", test.every, model.cycle, least=1)
                _check_whole(f"tests.{name}.first", test.start, model.cycle, least=0)
        return grid

    def years(self, model: StateDefinition, grid: Grid) -> np.ndarray:
        return model.weights.over(grid.steps) * grid.step

    def years_before(self, years: np.ndarray, grid: Grid) -> np.ndarray:
        return before_points(years / grid.step) * grid.step

    def twinned(self, tables: Mapping[str, StateTables], before: Any) -> list[str]:
        if any(of_state.deadlines for of_state in tables.values()):
            return list(tables)
        by_stay = [
            name
            for name, of_state in tables.items()
            if jumps(of_state.state.cost, STAY) or jumps(of_state.state.utility, STAY)
        ]
        return by_stay if by_stay and before.any() else []

    def payoffs(
        self, name: str, tables: StateTables, years: np.ndarray, before: Any, exact: bool
    ) -> list[np.ndarray]:
        state, step = tables.state, tables.grid.step
        if not (exact or tables.deadlines or jumps(state.cost) or jumps(state.utility)):
            return tables.payoffs(name)
        return tables.payoffs_at_points(name, (years - before) / step, before / step, exact)

    def chances(
        self, model: StateDefinition, cohort: Cohort, name: str, tables: StateTables
    ) -> tuple[list[np.ndarray], bool]:
        moves, rule = tables.state.to, model.rule(tables.state)
        chances = {}
        for to, move in moves.items():
            with blaming(f"states.{name}.to.{to}"):
                if move.rest is None:
                    chances[to] = tables.hazard(move, to)
                    if rule != "rates":
                        chances[to] = -np.expm1(-chances[to] * tables.lasting())
                if move.multiplier:
                    chances[to] = chances[to] * tables.mean(move.multiplier)
        if rule == "rates":
            return list(chances.values()), True

        with blaming(f"states.{name}"):
            tables.check_room(clock for move in moves.values() for clock in move.clocks)
            if rule == "death_first":
                deaths = {to: chance for to, chance in chances.items() if cohort.states[to].dead}
                survivors = _stayers(deaths, tables.grid)
                chances = {to: c if to in deaths else c * survivors for to, c in chances.items()}
            stayers = _stayers(chances, tables.grid)
            for to, move in moves.items():
                if move.rest:
                    chances[to] = stayers * tables.mean(move.rest)
        return [chances[to] for to in moves], False

    def solve_draws(self, known: Mapping[str, np.ndarray]) -> np.ndarray:
        """Totals by draw, strategy, group and outcome, for arrays of parameter values."""
        count = len(next(iter(known.values())))
        batch = self.draws_at_once()
        parts = [
            self._solve_batch({name: draws[first : first + batch] for name, draws in known.items()})
            for first in range(0, count, batch)
        ]
        return np.concatenate(parts)

    def draws_at_once(self) -> int:
        """How many draws' tables fit in memory together."""
        return max(NUMBERS_AT_ONCE // max(map(self._table_size, self.models)), 1)

    def _solve_batch(self, known: Mapping[str, Any]) -> np.ndarray:
        resolved, count = self.scenario.resolve(known), np.size(next(iter(known.values())))
        if any(np.ndim(t) for model in resolved.definitions.values() for t in _timing(model)):
            # Each draw has a time grid of its own.
            singles = ({name: float(known[name][i]) for name in known} for i in range(count))
            return np.concatenate([self._solve_batch(single) for single in singles])
        return self.totals(resolved.definitions, resolved.economics, count)

    def _table_size(self, strategy: str) -> int:
        """An upper bound on the numbers in one group's tables, for one draw."""
        model = self.models[strategy]
        points = round(model.horizon / model.cycle) + 1
        size = 4 * points  # the discount factors
        uneven = np.ptp(before_points(model.weights.over(points - 1))[1:]) > 0
        for cohort in model.cohorts.values():
            for state in cohort.states.values():
                # Probabilities are combined beforehand, so each may depend on every clock.
                # So may anything in a stay that ends within a cycle.
                apart = model.rule(state) == "rates" and not endings(state)
                for part in state.parts:
                    clocks = part.clocks if apart else state.clocks
                    ages = len(cohort.age.ages) if "age" in clocks else 1
                    steps = points if clocks - {"time_in_state"} else 1
                    cells = points if "time_in_state" in clocks else 1
                    if isinstance(part, Formula) and jumps(part):  # on each side of a point
                        steps = 2 * (points if uneven else steps)
                    size += 2 * ages * steps * cells
        return size


def _timing(model: StateDefinition) -> Iterator[Any]:
    yield from model.timing()
    for cohort in model.cohorts.values():
        for state in cohort.states.values():
            if state.tunnel is not None:  # an ending may lengthen it
                yield from endings(state).values()


def _stayers(chances: Mapping[str, np.ndarray], grid: Grid) -> np.ndarray:
    """The share that these moves leave behind, which no cycle may take below 0."""
    total = table(sum(chances.values()))
    if total.max() > 1 + SUM_TOLERANCE:
        for place in np.argwhere(np.moveaxis(total > 1 + SUM_TOLERANCE, STEP, 0)):
            step, age, cell, draw = map(int, place)
            cycle = max(step, cell) if total.shape[STEP] == 1 else step
            if cell <= cycle < grid.steps:
                stay = f", after {cell} cycles in the state," if total.shape[CELL] > 1 else ""
                raise ValueError(
                    f"in cycle {cycle}{stay} the probabilities of moving to {', '.join(chances)} "
                    f"sum to {total[age, step, cell, draw]:.10g}; lower them, shorten the cycle, "
                    'or give rates with competing = "rates"'
                )
    return np.maximum(1 - total, 0)


def _check_whole(place: str, span: float, cycle: float, least: int) -> None:
    nearest = max(round(span / cycle), least)
    if abs(span / cycle - nearest) > 1e-7:
        raise ValueError(
            f"{place}: is {span / cycle:.10g} cycles, but the cohort solver takes whole ones; "
            f"make it {nearest} cycles ({nearest * cycle:.12g} years), or use the sojourn solver"
        )
