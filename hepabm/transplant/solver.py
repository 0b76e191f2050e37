"""Run a transplant scenario in batches: simulate in the core, then account in NumPy."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from hepabm._core.batch import History, run_batch
from hepabm._core.simulation import Simulation, Tally
from hepabm.economics.breakdown import ITEMS
from hepabm.economics.discounting import discounts
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted, watcher
from hepabm.scenario.language.fields import LARGEST
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.accounting import clocks, livers
from hepabm.transplant.accounting.accumulator import KINDS, Accumulator
from hepabm.transplant.accounting.breakdown import PhaseLedger, components_of, yearly_breakdown
from hepabm.transplant.accounting.clocks import BLOODS, Lives
from hepabm.transplant.accounting.livers import LiverCosts
from hepabm.transplant.accounting.rows import Layout
from hepabm.transplant.accounting.years import (
    MAX_YEARS_SHOWN,
    YEARLY,
    YearlyCounts,
    YearlyLedger,
)
from hepabm.transplant.output import tables
from hepabm.transplant.pasts import Past, fingerprint, pasts_at
from hepabm.transplant.plan import build, shared_lives
from hepabm.transplant.plan.strategies import Asked, Strategies
from hepabm.transplant.schema.clock_bands import LONGEST_LIFE
from hepabm.transplant.schema.groups import Payoffs
from hepabm.transplant.schema.programme import DISCARDED, ENDING, Programme

if TYPE_CHECKING:
    import pandas as pd

CHUNK_ARRIVALS = 1_200_000  # over all strategies: Python's overhead is lost in this much work
FORMULA_WORK = 25  # about how much more an arrival costs where there are formulas

# Solvers hand their buffers on, from one batch or draw to the next. They go with the last solver.
_IDLE: WeakValueDictionary[str, deque[tuple[list[build.Plan], list[History]]]]
_IDLE = WeakValueDictionary()


class TransplantSolver:
    stochastic = True
    shares_lives = True

    def __init__(self, scenario: Scenario, strategies: Strategies | None = None) -> None:
        self.scenario, self.strategies = scenario, strategies or Strategies(scenario)
        self.programmes: list[Programme] = list(self.strategies.programmes.values())
        self.years = max(programme.years_counted for programme in self.programmes)
        simulated = self.strategies.with_past
        self.groups = tuple({name: None for p in simulated for name in p.group_names})
        self.outcomes = clocks.outcomes_of(self.programmes)
        self.lines = components_of(simulated)
        self._components = {name: i for i, name in enumerate(self.lines)}
        self.span = max(p.horizon or p.counted_years + LONGEST_LIFE for p in self.programmes)
        self.discounts = discounts(scenario.economics.discounting)
        work = sum(p.expected_arrivals * FORMULA_WORK**p.uses_formulas for p in self.programmes)
        self.chunk = int(np.clip(CHUNK_ARRIVALS / (work + 1), 1, 1_000))
        self.may_discard = any(programme.offers for programme in simulated)
        self._plans: dict[Asked, list[build.Plan]] = {}
        self._past_plans: dict[Asked, tuple[build.Plan, bytes]] = {}
        self._idle = _IDLE.setdefault("histories", deque())

    def plans_for(self, asked: Asked) -> list[build.Plan]:
        if asked not in self._plans:
            self._plans[asked] = [self.strategies.plan(s, asked) for s in self.scenario.strategies]
        return self._plans[asked]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.strategies, self.groups, self.outcomes)

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None, **more: Any
    ) -> dict[str, np.ndarray]:
        """Here, the periods of a breakdown can only be years."""
        asked = Asked(people, itemised=0 if starts is None else len(starts), **more)
        compiled, parts = self._compiled(self.plans_for(asked)), []
        for first in range(0, len(replications), self.chunk):
            batch = replications[first : first + self.chunk]
            accumulators = self.new_accumulators(len(batch), asked)
            passed = [0.0] * len(self.programmes)
            for s, accumulator in accumulators.items():
                core = compiled[s].simulation
                core.on_pause = partial(self._pause, s, core, accumulator, passed)
            if accumulators and self.shares_lives and not any(asked):
                self._share(compiled, accumulators)
            for s, past in self._pasts(seed, batch, asked).items():
                compiled[s].snapshots = past.snapshots
                if s in accumulators:
                    accumulators[s].continue_from(past.sums)
            histories = self._simulate(compiled, seed, batch, asked)
            parts.append(self.account(histories, accumulators, batch, asked))
        for history in compiled:
            history.simulation.on_pause = history.snapshots = None
        self._idle.append((self.plans_for(asked), compiled))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def runs_in_the_core(self, programme: Programme) -> bool:
        return True

    def _pasts(self, seed: int, batch: range, asked: Asked) -> dict[int, Past]:
        """By the position of each strategy that goes on from the common past."""
        dates = {
            s: self.strategies.dates[name]
            for s, (name, programme) in enumerate(self.strategies.programmes.items())
            if name in self.strategies.dates and self.runs_in_the_core(programme)
        }
        if not (dates and (programme := self.strategies.past)):
            return {}
        if asked not in self._past_plans:
            plan, rates = self.strategies.plan_past(asked), [vars(x) for x in self.discounts]
            self._past_plans[asked] = (
                plan,
                fingerprint(plan, asked, self.outcomes, self.lines, rates),
            )
        plan, key = self._past_plans[asked]
        new = partial(self._accumulator, programme, plan, len(batch), asked)
        pasts = pasts_at([*dates.values()], plan, key, seed, batch, new)
        return {s: pasts[date] for s, date in dates.items()}

    def _pause(
        self, s: int, core: Simulation, accumulator: Accumulator, passed: list[float]
    ) -> None:
        """`passed` is the share of each strategy's years that has been reported."""
        stop_if_unwanted()
        accumulator.post(core.log)
        if self.chunk == 1 and (tell := watcher.get()):
            programme = self.programmes[s]
            years = programme.burn_in + (programme.horizon or programme.counted_years)
            before, passed[s] = passed[s], min(core.now / years, 1)
            tell((passed[s] - before) / len(passed))

    @cached_property
    def _leaders(self) -> dict[tuple[int, int], int]:
        if self.strategies.dates:  # they share the whole of their past instead
            return {}
        return shared_lives.leaders(self.programmes, self.plans_for(Asked()))

    def _share(self, compiled: list[History], accumulators: Mapping[int, Accumulator]) -> None:
        for (s, group), leader in self._leaders.items():
            compiled[leader].simulation.log.share(group, leads=1 << leader, follows=0)
            compiled[s].simulation.log.share(group, leads=0, follows=1 << leader)
            accumulators[s].leaders[group] = accumulators[leader]

    def _compiled(self, plans: list[build.Plan]) -> list[History]:
        try:
            made_for, histories = self._idle.pop()
        except IndexError:
            made_for, histories = [], []
        if made_for is plans:
            return histories
        spent = iter(histories)
        return [History(core, next(spent, None)) for core in build.simulations(plans)]

    def _simulate(
        self, compiled: list[History], seed: int, batch: range, asked: Asked
    ) -> list[History]:
        run_batch(compiled, seed, batch, asked.people)
        return compiled

    def new_accumulators(self, replications: int, asked: Asked) -> dict[int, Accumulator]:
        """For each strategy whose core keeps an event log, by its position."""
        if asked.years and self.years > MAX_YEARS_SHOWN:
            raise InputError(f"the table of years may have {MAX_YEARS_SHOWN:,}; count fewer")
        pairs = zip(self.programmes, self.plans_for(asked), strict=True)
        made = (self._accumulator(*pair, replications, asked) for pair in pairs)
        return {s: accumulator for s, accumulator in enumerate(made) if accumulator}

    def _accumulator(
        self, programme: Programme, plan: build.Plan, replications: int, asked: Asked
    ) -> Accumulator | None:
        if not plan.attributes:
            return None
        kept = [*KINDS, "people", "livers"] if asked.people else ["spells"] * asked.spells
        itemised = (asked.itemised, self._components) if asked.itemised else None
        terms = replications, self.outcomes, self.discounts, kept, asked.years, itemised
        return Accumulator(programme, plan, *terms)

    def account(
        self,
        histories: Sequence[History],
        accumulators: Mapping[int, Accumulator],
        batch: range,
        asked: Asked,
    ) -> dict[str, np.ndarray]:
        """Add up the histories of a batch, one for each strategy."""
        shape = len(batch), len(self.programmes)
        timed = any(programme.times_offers for programme in self.strategies.with_past)
        tallies = len(Tally) if timed else Tally.RESCUED_LIVERS if self.may_discard else 2
        arrays = {
            "totals": np.zeros((*shape, len(self.groups), len(self.outcomes))),
            "waits": np.zeros((*shape, len(self.groups), BLOODS, 2)),  # patients, days
            "livers": np.stack([history.livers[:, :tallies] for history in histories], 1) * 1.0,
            "cut_short": np.zeros(shape, bool),
        }
        if asked.years:
            arrays["years"] = np.full((*shape, self.years, len(YEARLY)), np.nan)
        if asked.years and (statistics := self.strategies.statistics):
            cube = self.years, len(statistics), len(self.layout.centres)
            arrays["statistics"] = np.full((*shape, *cube), np.nan)
        if asked.itemised:
            axes = len(self.groups), asked.itemised, len(self.lines), len(ITEMS)
            arrays["breakdown"] = np.zeros((*shape, *axes))
        people, spells = [], []
        for s, history in enumerate(histories):
            part = {name: array[:, s] for name, array in arrays.items()}
            if s in accumulators:
                accumulators[s].post(history.simulation.log)
                self._account_for_states(s, accumulators[s], part)
            for columns in self._account_for_clocks(s, history, part, batch, asked):
                people.append(self.layout.clock_rows(s, accumulators.get(s), batch.start, columns))
            if s in accumulators and accumulators[s].livers.totals.any():
                self._account_for_livers(s, accumulators[s].livers, part)
            if asked.people and s in accumulators and accumulators[s].by_states.any():
                people.append(self.layout.life_rows(s, accumulators[s], batch.start))
            if asked.spells:
                rows = self.layout.spell_rows(s, accumulators[s], batch.start, len(asked.formulas))
                for column, name in enumerate(asked.formulas, len(self.layout.spells)):
                    rows[:, column] = self.layout.formula_values(s, name, rows[:, column])
                spells.append(rows)
        for name, parts in (("people", people), ("spells", spells)):
            if getattr(asked, name):
                table = np.concatenate(parts)
                arrays[name] = table[np.argsort(table[:, 0], kind="stable")]
        if asked.spells and asked.formulas:
            arrays["spells"], values = np.hsplit(arrays["spells"], [len(self.layout.spells)])
            arrays |= {f"spells.{x}": values[:, i] for i, x in enumerate(asked.formulas)}
        return arrays

    def _account_for_states(
        self, s: int, accumulator: Accumulator, part: Mapping[str, np.ndarray]
    ) -> None:
        programme = self.programmes[s]
        places = [self.groups.index(name) for name in programme.groups]
        part["totals"][:, places] = accumulator.totals()
        part["waits"][:, places] = accumulator.waits.T.reshape(-1, len(places), BLOODS, 2)
        part["cut_short"][:] = accumulator.cut_short
        if accumulator.items:
            sums = accumulator.items.breakdown.sums
            part["breakdown"][:, places] = sums.reshape(-1, len(places), *sums.shape[1:])
        if "years" in part:
            part["years"][:, : programme.years_counted] = accumulator.years()
        if "statistics" in part:
            centres = [*map(self.layout.centres.index, programme.context.centres)]
            accumulator.statistics(part["statistics"], centres)

    def _account_for_livers(
        self, s: int, costs: LiverCosts, part: Mapping[str, np.ndarray]
    ) -> None:
        places = [self.groups.index(name) for name in (*self.programmes[s].groups, DISCARDED)]
        for i, outcome in enumerate(livers.OUTCOMES):
            part["totals"][:, places, self.outcomes.index(outcome)] += costs.totals[..., i]
        if costs.itemised:
            sums = costs.itemised[0].sums
            part["breakdown"][:, places] += sums.reshape(-1, len(places), *sums.shape[1:])

    def _account_for_clocks(
        self, s: int, history: History, part: Mapping[str, np.ndarray], batch: range, asked: Asked
    ) -> list[dict[str, Any]]:
        """Return the columns of each group's people, if those were asked for."""
        programme, people = self.programmes[s], []
        window = clocks.window_of(programme)
        for name, lives, payoffs in clocks.groups(programme, history):
            if asked.years:
                counts = YearlyCounts(len(batch), programme)
                clocks.account(YearlyLedger(counts, clocks.replications(lives)), lives, payoffs)
                part["years"][:, : counts.years] += counts.figures()
            lives = clocks.counted(lives, programme, asked.years or asked.spells)
            g = self.groups.index(name)
            if programme.horizon is None:
                self._check_ends(s, name, lives, part["cut_short"])
            fates, waits = clocks.tally(lives, len(batch), window)
            days = waits[..., 1].sum(axis=1)
            found = clocks.outcomes(lives, payoffs, fates, days, self.discounts, window)
            for o, outcome in enumerate(self.outcomes):
                part["totals"][:, g, o] = found.get(outcome, 0)
            if asked.itemised:
                terms = len(batch), asked.itemised, self._components, self.discounts
                who = clocks.replications(lives)
                ledger = PhaseLedger(yearly_breakdown(*terms), self._components, who, window)
                clocks.account(ledger, lives, payoffs)
                part["breakdown"][:, g] = ledger.breakdown.sums
            if isinstance(payoffs, Payoffs):
                part["waits"][:, g] = waits
            if asked.people:
                columns = clocks.by_person(lives, payoffs, programme, self.discounts)
                columns["replication"] += batch.start
                people.append(columns | {"strategy": s, "group": g})
        return people

    def _check_ends(self, s: int, group: str, lives: Lives, cut_short: np.ndarray) -> None:
        programme = self.programmes[s]
        last, end = lives["died"].max(initial=0), programme.arrivals_end - programme.burn_in
        if last > LARGEST:
            waited = lives["grafted"].max() > LARGEST
            cause = "was neither matched nor died" if waited else "never died"
            raise InputError(
                f"{self.scenario.name}: under strategy {self.scenario.strategies[s]!r}: someone in "
                f"group {group!r} {cause}; find the time that need not end, and {ENDING}"
            )
        if last > end and programme.livers.per_year:
            waiting = (lives["listed"] < end) & (lives["grafted"] > end)
            cut_short[clocks.replications(lives)[waiting]] = True

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> "dict[str, pd.DataFrame]":
        return tables.tabulate(self.layout, arrays)
