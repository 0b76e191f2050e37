"""What the two deterministic solvers share: a cohort's tables, run through the compiled chain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hepabm._core.chain import Chain
from hepabm.economics.breakdown import Breakdown
from hepabm.economics.discounting import discounts
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted
from hepabm.scenario.language.fields import SUM_TOLERANCE
from hepabm.scenario.sections.settings import Economics
from hepabm.states.discretise.grid import Grid, cells_needed, table
from hepabm.states.discretise.jumps import STAY, Span
from hepabm.states.discretise.tables import StateTables
from hepabm.states.schema.definition import Cohort, StateDefinition, blaming
from hepabm.states.schema.sections import Test
from hepabm.states.solvers.cohort_breakdown import add_ledger, add_start
from hepabm.states.solvers.outcomes import StateSolver

MAX_WORK = 2e10  # cells times steps, for one draw: a few minutes
MAX_TRACE = 50_000_000


class ChainSolver(StateSolver):
    """Carries the share of the cohort in each state, and each time in state, from step to step."""

    stochastic = False
    chunk = 1
    continuous: bool

    def grid(self, model: StateDefinition) -> Grid:
        raise NotImplementedError

    def years(self, model: StateDefinition, grid: Grid) -> np.ndarray:
        """How long each row of the payoff tables counts for."""
        raise NotImplementedError

    def years_before(self, years: np.ndarray, grid: Grid) -> np.ndarray | None:
        """Where each row stands for a point of the grid, the part of its years before that."""
        return None

    def twinned(self, tables: Mapping[str, StateTables], before: np.ndarray | None) -> list[str]:
        """The states that get a twin: a copy for those who enter exactly on a point of the grid.

        Everyone else enters at some time during a step, so a stay of fixed length ends otherwise.
        """
        raise NotImplementedError

    def payoffs(
        self, name: str, tables: StateTables, years: np.ndarray, before: Any, exact: bool
    ) -> list[np.ndarray]:
        """Tables of cost and utility, and two more if they differ just before each point."""
        return tables.payoffs(name)

    def chances(
        self, model: StateDefinition, cohort: Cohort, name: str, tables: StateTables
    ) -> tuple[list[np.ndarray], bool]:
        """A table for each move from a state, and whether they are hazards or probabilities."""
        raise NotImplementedError

    def check(self) -> None:
        for strategy, model in self.models.items():
            with self.blaming(strategy):
                grid = self.grid(model)
                for group in model.cohorts:
                    with model.blaming_group(group):
                        self.chain(model, group, grid, self.scenario.economics, 1)

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None
    ) -> dict[str, np.ndarray]:
        if people:
            raise InputError(f"the {self.scenario.solver} solver follows no people; use agents")
        arrays: dict[str, np.ndarray] = {}
        totals = self.totals(self.models, self.scenario.economics, 1, arrays, starts)
        return {"totals": totals, **arrays}

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        parts = []
        for s, (strategy, model) in enumerate(self.models.items()):
            trace = arrays[f"trace_{s}"][0]
            trace = np.concatenate([trace, trace.sum(axis=0, keepdims=True)])
            columns = {"occupancy": trace[..., 0], "entered": trace[..., 1]}
            parts.append(self.trace_table(strategy, self.grid(model).times, columns))
        return {"trace": pd.concat(parts, ignore_index=True)}

    def totals(
        self,
        models: Mapping[str, StateDefinition],
        economics: Economics,
        draws: int,
        arrays: dict[str, np.ndarray] | None = None,
        starts: np.ndarray | None = None,
    ) -> np.ndarray:
        """Solve every strategy and group. `arrays` gets traces, and with `starts`, a breakdown."""
        totals, itemised = self.no_totals(draws), starts is not None
        shared: dict[Any, dict[Any, Span]] | None = {} if draws == 1 else None
        if arrays is not None and starts is not None:
            arrays["breakdown"] = self.no_breakdown(1, starts)
        for s, (strategy, model) in enumerate(models.items()):
            with self.blaming(strategy):
                grid = self.grid(model)
                shape = (1, len(self.groups), grid.steps + 1, len(self.states), 2)
                if np.prod(shape) * (1 + 2 * itemised) > MAX_TRACE:
                    raise ValueError("has too many steps for so many states; lengthen the steps")
                for group, cohort in model.cohorts.items():
                    with model.blaming_group(group):
                        chain = self.chain(
                            model, group, grid, economics, draws, None, itemised, shared
                        )
                        ledger = chain.open_ledger() if itemised else np.zeros(0)
                        of_group, trace = _run(
                            chain, cohort, model.shares[group], arrays is not None
                        )
                    g = self.groups.index(group)
                    totals[:, s, g, self.outcome_columns(cohort)] = of_group
                    if arrays is not None:
                        whole = arrays.setdefault(f"trace_{s}", np.zeros(shape))
                        whole[0, g][:, self.state_columns(cohort)] = trace
                    if arrays is not None and starts is not None:
                        rates = discounts(economics.discounting)
                        breakdown = Breakdown(arrays["breakdown"][:, s, g], starts, rates)
                        self._add_breakdown(breakdown, model, group, grid, ledger)
        return totals

    def _add_breakdown(
        self,
        breakdown: Breakdown,
        model: StateDefinition,
        group: str,
        grid: Grid,
        ledger: np.ndarray,
    ) -> None:
        cohort, components = model.cohorts[group], self.component_numbers
        names = [*cohort.states, *(f"tests.{name}" for name in cohort.tests)]
        times = grid.times, self._moves_at(model, grid)
        add_start(breakdown, components, cohort, model.shares[group])
        add_ledger(
            breakdown, [components[name] for name in names], ledger, *times, self._from_start(model)
        )

    def _from_start(self, model: StateDefinition) -> bool:
        return model.discount_from == "cycle_start" and not self.continuous

    def _moves_at(self, model: StateDefinition, grid: Grid) -> np.ndarray:
        """The time from which each step's moves are discounted."""
        points = grid.times
        if self.continuous:
            return (points[:-1] + points[1:]) / 2
        return points[:-1] if self._from_start(model) else points[1:]

    def chain(
        self,
        model: StateDefinition,
        group: str,
        grid: Grid,
        economics: Economics,
        draws: int,
        in_full: str | None = None,
        itemised: bool = False,
        shared: dict[Any, dict[Any, Span]] | None = None,
    ) -> Chain:
        """Build a group's chain. The state named `in_full` gets a cell for every step.

        Chains that are given one `shared` dictionary work out their common formulas once.
        """
        cohort, years = model.cohorts[group], self.years(model, grid)
        ages, age_shares = cohort.age.table()
        number = {name: i for i, name in enumerate(cohort.states)}
        factors = [
            table(discount.factor(times.reshape(1, -1, 1, 1)))
            for times in (grid.times, self._moves_at(model, grid))
            for discount in discounts(economics.discounting)
        ]
        layout = grid, years.tobytes(), ages.shape, ages.tobytes()
        tables, spans = {}, {} if shared is None else shared.setdefault(layout, {})
        for name, state in cohort.states.items():
            with blaming(f"states.{name}"):
                tables[name] = StateTables(state, grid, ages, len(years), spans)
        before = self.years_before(years, grid)
        twinned = self.twinned(tables, before)
        count = len(number) + len(twinned)
        chain = Chain(count, len(ages), draws, grid.step, years, before, factors)
        chain.count_cycles(self._from_start(model), model.weigh_moves)
        sided = before is not None and (itemised or self._from_start(model))
        work, twins, chances = 0, {}, {}
        for name, exact in [*((name, False) for name in number), *((n, True) for n in twinned)]:
            of_state, state = tables[name], cohort.states[name]
            if not exact:
                chances[name] = self.chances(model, cohort, name, of_state)
            # Only a twin needs them again, and they may be large.
            tabled, hazards = chances[name] if name in twinned else chances.pop(name)
            payoffs, moves = self.payoffs(name, of_state, years, before, exact), []
            if sided and len(payoffs) == 2:  # the two sides of a point are to be counted apart
                payoffs *= 2
            for to, chance in zip(state.to, tabled, strict=True):
                (cost, qalys), entered = of_state.move_payoffs(name, to, exact), cohort.states[to]
                paid = cost + entered.entry_cost, qalys + entered.entry_qalys
                moves.append((number[to], chance, *paid))
            by_stay = [move.survival_clock == STAY for move in state.to.values()]
            ending = (of_state.lasts, of_state.due, by_stay) if of_state.deadlines else ()
            used = [*payoffs, *ending[:2], *(values for move in moves for values in move[1:])]
            cells = grid.steps + 1 if name == in_full else max(map(cells_needed, used))
            work += cells * grid.steps * len(ages) * (1 + len(moves)) * (not exact)
            if work > MAX_WORK:
                raise ValueError(f"states.{name}: would take too long; set tunnel, or longer steps")
            start = sum(path.share for path in cohort.paths if path.state == name)
            start = start * (exact == (name in twinned)) * model.shares[group]
            parts = age_shares[:, None, None] * start, payoffs, moves, ending
            twin_of = number[name] if exact else None
            twins[name] = chain.add_state(cells, not state.dead, hazards, *parts, twin_of)
        for test in cohort.tests.values():
            _add_test(chain, test, cohort, grid, twins)
        return chain


def _add_test(
    chain: Chain, test: Test, cohort: Cohort, grid: Grid, twins: Mapping[str, int]
) -> None:
    due = np.zeros(grid.steps + 1, dtype=np.uint8)
    due[np.rint(test.times(grid.horizon) / grid.step).astype(int)] = True
    number, results = list(cohort.states).index, []
    for tested, destination, positive in test.results():
        to, cost, qalys = -1, 0.0, 0.0
        if destination is not None:
            to, entered = number(destination), cohort.states[destination]
            cost, qalys = entered.entry_cost, entered.entry_qalys
        for state in {number(tested), twins[tested]}:
            results.append((state, to, *map(table, (positive, cost, qalys))))
    work_up = table(test.work_up_cost), table(test.work_up_qalys)
    chain.add_test(due, table(test.adherence), table(test.cost), work_up, results)


def _run(chain: Chain, cohort: Cohort, share: Any, traced: bool) -> tuple[np.ndarray, np.ndarray]:
    try:
        totals, trace = chain.run(traced, stop_if_unwanted)
    except OverflowError as fault:
        raise ValueError(
            f"states.{list(cohort.states)[fault.args[0]]}: is in a round of stays that take no "
            "time, or far less than a step; lengthen one of them, or shorten the steps"
        ) from None
    if not chain.drift <= SUM_TOLERANCE:
        raise ValueError(f"the shares of the states missed their sum by {chain.drift:.3g}")
    # The tree's payoffs fall at time 0, so they are neither discounted nor weighted.
    for path in cohort.paths:
        state = cohort.states[path.state]
        paid = (path.life_years, path.qalys + state.entry_qalys, path.cost + state.entry_cost)
        for column, amount in enumerate(paid):
            by_draw = np.reshape(share * path.share * amount, (-1, 1))
            totals[:, [column, len(paid) + column]] += by_draw
    return totals, trace
