"""Run a transplant scenario in batches: simulate in the core, then account in NumPy."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hepabm._core.histories import History, run_batch
from hepabm._core.simulation import Simulation
from hepabm.economics.breakdown import ITEMS, Breakdown
from hepabm.economics.discounting import discounts
from hepabm.files.errors import InputError
from hepabm.results.solver import stop_if_unwanted, watcher
from hepabm.scenario.language.fields import LARGEST
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.accounting import clocks
from hepabm.transplant.accounting.accumulator import KINDS, Accumulator
from hepabm.transplant.accounting.breakdown import Lines, PhaseLedger, lines_of
from hepabm.transplant.accounting.clocks import BLOODS, Lives
from hepabm.transplant.accounting.rows import Layout
from hepabm.transplant.accounting.years import (
    MAX_YEARS_SHOWN,
    YEARLY,
    YearlyCounts,
    YearlyLedger,
    years_counted,
)
from hepabm.transplant.output import tables
from hepabm.transplant.plan import build, shared_lives
from hepabm.transplant.schema.clock_bands import LONGEST_LIFE
from hepabm.transplant.schema.groups import Payoffs
from hepabm.transplant.schema.programme import ENDING, Programme

if TYPE_CHECKING:
    import pandas as pd

CHUNK_ARRIVALS = 1_200_000  # over all strategies: Python's overhead is lost in this much work
FORMULA_WORK = 25  # about how much more an arrival costs where there are formulas

# Solvers hand their buffers on, from one batch or draw to the next. They go with the last solver.
_IDLE: WeakValueDictionary[str, deque[tuple[list[build.Plan], list[History]]]]
_IDLE = WeakValueDictionary()


class Asked(NamedTuple):
    """The tables that are made only on request."""

    people: bool = False
    years: bool = False
    spells: bool = False
    itemised: int = 0  # the years of a breakdown


class TransplantSolver:
    stochastic = True
    shares_lives = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.programmes: list[Programme] = list(scenario.definitions.values())
        self.groups = tuple({name: None for p in self.programmes for name in p.group_names})
        self.outcomes = clocks.outcomes_of(self.programmes)
        self.lines = lines_of(self.programmes)
        self._line_numbers = {name: i for i, name in enumerate(self.lines)}
        self.span = max(p.horizon or p.counted_years + LONGEST_LIFE for p in self.programmes)
        self.discounts = discounts(scenario.economics.discounting)
        work = sum(p.expected_arrivals * FORMULA_WORK**p.uses_formulas for p in self.programmes)
        self.chunk = int(np.clip(CHUNK_ARRIVALS / (work + 1), 1, 1_000))
        self.may_discard = any(programme.offers for programme in self.programmes)
        self._plans: dict[Asked, list[build.Plan]] = {}
        self._idle = _IDLE.setdefault("histories", deque())

    def plans_for(self, asked: Asked) -> list[build.Plan]:
        if asked not in self._plans:
            self._plans[asked] = [
                build.plan(
                    programme,
                    f"{self.scenario.name}: under strategy {strategy!r}: ",
                    of_everyone=asked.years or asked.spells,
                    in_detail=asked.people or asked.spells,
                )
                for strategy, programme in self.scenario.definitions.items()
            ]
        return self._plans[asked]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.scenario, self.groups, self.outcomes)

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None, **more: bool
    ) -> dict[str, np.ndarray]:
        """Here, the periods of a breakdown can only be years."""
        asked = Asked(people, itemised=0 if starts is None else len(starts), **more)
        compiled, parts = self._compiled(self.plans_for(asked)), []
        for first in range(0, len(replications), self.chunk):
            batch = replications[first : first + self.chunk]
            accumulator = self.new_accumulator(len(batch), asked)
            passed = [0.0] * len(self.programmes)
            for s, own in accumulator.items():
                core = compiled[s].simulation
                core.on_pause = partial(self._pause, s, core, own, passed)
            if accumulator and self.shares_lives and not any(asked):
                self._share(compiled, accumulator)
            histories = self._simulate(compiled, seed, batch, asked)
            parts.append(self.account(histories, accumulator, batch, asked))
        for history in compiled:
            history.simulation.on_pause = None
        self._idle.append((self.plans_for(asked), compiled))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _pause(
        self, s: int, core: Simulation, accumulator: Accumulator, passed: list[float]
    ) -> None:
        """`passed` is the share of each strategy's years that has been reported."""
        stop_if_unwanted()
        accumulator.post(core.register)
        if self.chunk == 1 and (tell := watcher.get()):
            programme = self.programmes[s]
            years = programme.burn_in + (programme.horizon or programme.counted_years)
            before, passed[s] = passed[s], min(core.now / years, 1)
            tell((passed[s] - before) / len(passed))

    @cached_property
    def _leaders(self) -> dict[tuple[int, int], int]:
        return shared_lives.leaders(self.programmes, self.plans_for(Asked()))

    def _share(self, compiled: list[History], accumulator: Mapping[int, Accumulator]) -> None:
        for (s, group), leader in self._leaders.items():
            compiled[leader].simulation.register.share(group, leads=1 << leader, follows=0)
            compiled[s].simulation.register.share(group, leads=0, follows=1 << leader)
            accumulator[s].leaders[group] = accumulator[leader]

    def _compiled(self, own: list[build.Plan]) -> list[History]:
        try:
            made_for, histories = self._idle.pop()
        except IndexError:
            made_for, histories = [], []
        if made_for is own:
            return histories
        spent = iter(histories)
        return [History(core, next(spent, None)) for core in build.simulations(own)]

    def _simulate(
        self, compiled: list[History], seed: int, batch: range, asked: Asked
    ) -> list[History]:
        run_batch(compiled, seed, batch, asked.people)
        return compiled

    def new_accumulator(self, replications: int, asked: Asked) -> dict[int, Accumulator]:
        """For each strategy whose core keeps a register, by its position."""
        if asked.years and max(map(years_counted, self.programmes)) > MAX_YEARS_SHOWN:
            raise InputError(f"the table of years may have {MAX_YEARS_SHOWN:,}; count fewer")
        kept = [*KINDS, "people"] if asked.people else ["spells"] * asked.spells
        terms = replications, self.outcomes, self.discounts, kept, asked.years
        pairs = enumerate(zip(self.programmes, self.plans_for(asked), strict=True))
        return {
            s: Accumulator(
                programme,
                plan,
                *terms,
                self._breakdown(replications * len(programme.groups), asked),
            )
            for s, (programme, plan) in pairs
            if plan.charts
        }

    def _breakdown(self, count: int, asked: Asked) -> tuple[Breakdown, Lines] | None:
        if not asked.itemised:
            return None
        sums = np.zeros((count, asked.itemised, len(self.lines), len(ITEMS)))
        return Breakdown(sums, np.arange(asked.itemised) * 1.0, self.discounts), self._line_numbers

    def account(
        self,
        histories: Sequence[History],
        accumulator: Mapping[int, Accumulator],
        batch: range,
        asked: Asked,
    ) -> dict[str, np.ndarray]:
        """Add up the histories of a batch, one for each strategy."""
        shape = len(batch), len(self.programmes)
        tallies = None if self.may_discard else 2
        arrays = {
            "totals": np.zeros((*shape, len(self.groups), len(self.outcomes))),
            "waits": np.zeros((*shape, len(self.groups), BLOODS, 2)),  # patients, days
            "livers": np.stack([history.livers[:, :tallies] for history in histories], 1) * 1.0,
            "cut_short": np.zeros(shape, bool),
        }
        if asked.years:
            years = max(map(years_counted, self.programmes))
            arrays["years"] = np.full((*shape, years, len(YEARLY)), np.nan)
        if asked.itemised:
            cube = len(self.groups), asked.itemised, len(self.lines), len(ITEMS)
            arrays["breakdown"] = np.zeros((*shape, *cube))
        people, spells = [], []
        for s, history in enumerate(histories):
            own = {name: array[:, s] for name, array in arrays.items()}
            if s in accumulator:
                accumulator[s].post(history.simulation.register)
                self._account_for_states(s, accumulator[s], own)
            for columns in self._account_for_clocks(s, history, own, batch, asked):
                people.append(self.layout.clock_rows(s, accumulator.get(s), batch.start, columns))
            if asked.people and s in accumulator and accumulator[s].by_states.any():
                people.append(self.layout.life_rows(s, accumulator[s], batch.start))
            if asked.spells:
                spells.append(self.layout.spell_rows(s, accumulator[s], batch.start))
        for name, parts in (("people", people), ("spells", spells)):
            if getattr(asked, name):
                table = np.concatenate(parts)
                arrays[name] = table[np.argsort(table[:, 0], kind="stable")]
        return arrays

    def _account_for_states(
        self, s: int, accumulator: Accumulator, own: Mapping[str, np.ndarray]
    ) -> None:
        programme = self.programmes[s]
        places = [self.groups.index(name) for name in programme.groups]
        own["totals"][:, places] = accumulator.totals()
        own["waits"][:, places] = accumulator.waits.T.reshape(-1, len(places), BLOODS, 2)
        own["cut_short"][:] = accumulator.cut_short
        if accumulator.items:
            sums = accumulator.items.book.sums
            own["breakdown"][:, places] = sums.reshape(-1, len(places), *sums.shape[1:])
        if "years" in own:
            own["years"][:, : years_counted(programme)] = accumulator.years()

    def _account_for_clocks(
        self, s: int, history: History, own: Mapping[str, np.ndarray], batch: range, asked: Asked
    ) -> list[dict[str, Any]]:
        """Return the columns of each group's people, if those were asked for."""
        programme, people = self.programmes[s], []
        window = clocks.window_of(programme)
        for name, lives, payoffs in clocks.groups(programme, history):
            if asked.years:
                book = YearlyCounts(len(batch), programme)
                clocks.account(YearlyLedger(book, clocks.replications(lives)), lives, payoffs)
                own["years"][:, : book.years] += book.figures()
            lives = clocks.counted(lives, programme, asked.years or asked.spells)
            g = self.groups.index(name)
            if programme.horizon is None:
                self._check_ends(s, name, lives, own["cut_short"])
            fates, waits = clocks.tally(lives, len(batch), window)
            days = waits[..., 1].sum(axis=1)
            found = clocks.outcomes(lives, payoffs, fates, days, self.discounts, window)
            for o, outcome in enumerate(self.outcomes):
                own["totals"][:, g, o] = found.get(outcome, 0)
            if items := self._breakdown(len(batch), asked):
                ledger = PhaseLedger(*items, clocks.replications(lives), window)
                clocks.account(ledger, lives, payoffs)
                own["breakdown"][:, g] = ledger.book.sums
            if isinstance(payoffs, Payoffs):
                own["waits"][:, g] = waits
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
