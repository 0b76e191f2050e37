"""Run a transplant scenario in batches: simulate in the core, then account in NumPy."""

from collections import deque
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from hepabm._core.batch import History, run_batch
from hepabm._core.simulation import Simulation
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted, watcher
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.accounting.accumulator import Accumulator
from hepabm.transplant.accounting.batches import BatchAccounts
from hepabm.transplant.accounting.years import (
    MAX_YEARS_SHOWN,
)
from hepabm.transplant.output import tables
from hepabm.transplant.pasts import Past, fingerprint, pasts_at
from hepabm.transplant.plan import build, shared_lives
from hepabm.transplant.plan.strategies import Asked, Strategies
from hepabm.transplant.schema.clock_bands import LONGEST_LIFE
from hepabm.transplant.schema.programme import Programme

if TYPE_CHECKING:
    import pandas as pd

CHUNK_ARRIVALS = 1_200_000  # in a batch, over all strategies; enough to hide Python's overhead
FORMULA_WORK = 25  # about how much more an arrival costs where there are formulas

# Solvers hand their buffers on, from one batch or draw to the next. They go with the last solver.
_IDLE: WeakValueDictionary[str, deque[tuple[list[build.Plan], list[History]]]]
_IDLE = WeakValueDictionary()


class TransplantSolver(BatchAccounts):
    """A `results.solver.Solver`: it plans each strategy, runs it in the core, and adds it up."""

    stochastic = True
    shares_lives = True

    def __init__(self, scenario: Scenario, strategies: Strategies | None = None) -> None:
        super().__init__(scenario, strategies or Strategies(scenario))
        self.lines = self.components  # its released name
        self.span = max(p.horizon or p.counted_years + LONGEST_LIFE for p in self.programmes)
        work = sum(p.expected_arrivals * FORMULA_WORK**p.uses_formulas for p in self.programmes)
        self.chunk = int(np.clip(CHUNK_ARRIVALS / (work + 1), 1, 1_000))
        self._plans: dict[Asked, list[build.Plan]] = {}
        self._past_plans: dict[Asked, tuple[build.Plan, bytes]] = {}
        self._idle = _IDLE.setdefault("histories", deque())

    def plans_for(self, asked: Asked) -> list[build.Plan]:
        if asked not in self._plans:
            self._plans[asked] = [self.strategies.plan(s, asked) for s in self.scenario.strategies]
        return self._plans[asked]

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None, **more: Any
    ) -> dict[str, np.ndarray]:
        """As `Solver.solve`, but a breakdown is always by year. `more` are fields of `Asked`."""
        asked = Asked(people, itemised=0 if starts is None else len(starts), **more)
        compiled, batches = self._compiled(self.plans_for(asked)), []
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
            batches.append(self.account(histories, accumulators, batch, asked))
        for history in compiled:
            history.simulation.on_pause = history.snapshots = None
        self._idle.append((self.plans_for(asked), compiled))
        return {name: np.concatenate([arrays[name] for arrays in batches]) for name in batches[0]}

    def runs_in_the_core(self, programme: Programme) -> bool:
        """False where a subclass simulates this strategy itself, as with Mesa agents."""
        return True

    def _pasts(self, seed: int, batch: range, asked: Asked) -> dict[int, Past]:
        """The past from which each dated strategy goes on, by the strategy's position."""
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
                fingerprint(plan, asked, self.outcomes, self.components, rates),
            )
        plan, key = self._past_plans[asked]
        new = partial(self._accumulator, programme, plan, len(batch), asked)
        pasts = pasts_at([*dates.values()], plan, key, seed, batch, new)
        return {s: pasts[date] for s, date in dates.items()}

    def _pause(
        self, s: int, core: Simulation, accumulator: Accumulator, passed: list[float]
    ) -> None:
        """Empty the event log, and report progress. `passed` is each strategy's share so far."""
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
        """Let each follower take its lives before listing from its leader; see `shared_lives`."""
        for (s, group), leader in self._leaders.items():
            compiled[leader].simulation.log.share(group, leads=1 << leader, follows=0)
            compiled[s].simulation.log.share(group, leads=0, follows=1 << leader)
            accumulators[s].leaders[group] = accumulators[leader]

    def _compiled(self, plans: list[build.Plan]) -> list[History]:
        """The core's objects for these plans, reusing idle ones or at least their buffers."""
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

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> "dict[str, pd.DataFrame]":
        return tables.tabulate(self.layout, arrays)
