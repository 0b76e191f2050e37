"""Add up a batch of replications, under every strategy, into the arrays that a solver returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hepabm._core.batch import History
from hepabm._core.simulation import Tally
from hepabm.economics.breakdown import ITEMS
from hepabm.economics.discounting import discounts
from hepabm.files.errors import InputError
from hepabm.scenario.language.fields import LARGEST
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.accounting import clocks, livers
from hepabm.transplant.accounting.accumulator import KINDS, Accumulator
from hepabm.transplant.accounting.breakdown import PhaseLedger, components_of, yearly_breakdown
from hepabm.transplant.accounting.clocks import BLOODS, Lives
from hepabm.transplant.accounting.livers import LiverCosts
from hepabm.transplant.accounting.rows import Layout
from hepabm.transplant.accounting.years import (
    YEARLY,
    YearlyCounts,
    YearlyLedger,
)
from hepabm.transplant.plan import build
from hepabm.transplant.plan.strategies import Asked, Strategies
from hepabm.transplant.schema.groups import Payoffs
from hepabm.transplant.schema.programme import DISCARDED, ENDING, Programme


class BatchAccounts:
    """The axes that all of a scenario's strategies share, and the sums along them.

    Throughout, `s` is a strategy's position, and `strategy_arrays` its slice of each array.
    """

    def __init__(self, scenario: Scenario, strategies: Strategies) -> None:
        self.scenario, self.strategies = scenario, strategies
        self.programmes: list[Programme] = list(self.strategies.programmes.values())
        self.years = max(programme.years_counted for programme in self.programmes)
        simulated = self.strategies.with_past
        self.groups = tuple({name: None for p in simulated for name in p.group_names})
        self.outcomes = clocks.outcomes_of(self.programmes)
        self.components = components_of(simulated)
        self._component_numbers = {name: i for i, name in enumerate(self.components)}
        self.discounts = discounts(scenario.economics.discounting)
        self.may_discard = any(programme.offers for programme in simulated)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.strategies, self.groups, self.outcomes)

    def _accumulator(
        self, programme: Programme, plan: build.Plan, replications: int, asked: Asked
    ) -> Accumulator | None:
        if not plan.attributes:
            return None
        kept = [*KINDS, "people", "livers"] if asked.people else ["spells"] * asked.spells
        itemised = (asked.itemised, self._component_numbers) if asked.itemised else None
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
        # Keep only the tallies that can occur. The first two are the used and the exported.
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
            axes = len(self.groups), asked.itemised, len(self.components), len(ITEMS)
            arrays["breakdown"] = np.zeros((*shape, *axes))
        people, spells = [], []
        for s, history in enumerate(histories):
            strategy_arrays = {name: array[:, s] for name, array in arrays.items()}
            if s in accumulators:
                accumulators[s].post(history.simulation.log)
                self._account_for_states(s, accumulators[s], strategy_arrays)
            for columns in self._account_for_clocks(s, history, strategy_arrays, batch, asked):
                people.append(self.layout.clock_rows(s, accumulators.get(s), batch.start, columns))
            if s in accumulators and accumulators[s].livers.totals.any():
                self._account_for_livers(s, accumulators[s].livers, strategy_arrays)
            if asked.people and s in accumulators and accumulators[s].by_states.any():
                people.append(self.layout.life_rows(s, accumulators[s], batch.start))
            if asked.spells:
                rows = self.layout.spell_rows(s, accumulators[s], batch.start, len(asked.formulas))
                for column, name in enumerate(asked.formulas, len(self.layout.spells)):
                    rows[:, column] = self.layout.formula_values(s, name, rows[:, column])
                spells.append(rows)
        for name, chunks in (("people", people), ("spells", spells)):
            if getattr(asked, name):
                table = np.concatenate(chunks)
                arrays[name] = table[np.argsort(table[:, 0], kind="stable")]
        if asked.spells and asked.formulas:
            arrays["spells"], values = np.hsplit(arrays["spells"], [len(self.layout.spells)])
            arrays |= {f"spells.{x}": values[:, i] for i, x in enumerate(asked.formulas)}
        return arrays

    def _account_for_states(
        self, s: int, accumulator: Accumulator, strategy_arrays: Mapping[str, np.ndarray]
    ) -> None:
        programme = self.programmes[s]
        places = [self.groups.index(name) for name in programme.groups]
        strategy_arrays["totals"][:, places] = accumulator.totals()
        strategy_arrays["waits"][:, places] = accumulator.waits.T.reshape(
            -1, len(places), BLOODS, 2
        )
        strategy_arrays["cut_short"][:] = accumulator.cut_short
        if accumulator.items:
            sums = accumulator.items.breakdown.sums
            strategy_arrays["breakdown"][:, places] = sums.reshape(-1, len(places), *sums.shape[1:])
        if "years" in strategy_arrays:
            strategy_arrays["years"][:, : programme.years_counted] = accumulator.years()
        if "statistics" in strategy_arrays:
            centres = [*map(self.layout.centres.index, programme.context.centres)]
            accumulator.statistics(strategy_arrays["statistics"], centres)

    def _account_for_livers(
        self, s: int, costs: LiverCosts, strategy_arrays: Mapping[str, np.ndarray]
    ) -> None:
        places = [self.groups.index(name) for name in (*self.programmes[s].groups, DISCARDED)]
        for i, outcome in enumerate(livers.OUTCOMES):
            strategy_arrays["totals"][:, places, self.outcomes.index(outcome)] += costs.totals[
                ..., i
            ]
        if costs.itemised:
            sums = costs.itemised[0].sums
            strategy_arrays["breakdown"][:, places] += sums.reshape(
                -1, len(places), *sums.shape[1:]
            )

    def _account_for_clocks(
        self,
        s: int,
        history: History,
        strategy_arrays: Mapping[str, np.ndarray],
        batch: range,
        asked: Asked,
    ) -> list[dict[str, Any]]:
        """Return the columns of each group's people, if those were asked for."""
        programme, people = self.programmes[s], []
        window = clocks.window_of(programme)
        for name, lives, payoffs in clocks.groups(programme, history):
            if asked.years:
                counts = YearlyCounts(len(batch), programme)
                clocks.account(YearlyLedger(counts, clocks.replications(lives)), lives, payoffs)
                strategy_arrays["years"][:, : counts.years] += counts.figures()
            lives = clocks.counted(lives, programme, asked.years or asked.spells)
            g = self.groups.index(name)
            if programme.horizon is None:
                self._check_ends(s, name, lives, strategy_arrays["cut_short"])
            fates, waits = clocks.tally(lives, len(batch), window)
            days = waits[..., 1].sum(axis=1)
            totals = clocks.outcomes(lives, payoffs, fates, days, self.discounts, window)
            for o, outcome in enumerate(self.outcomes):
                strategy_arrays["totals"][:, g, o] = totals.get(outcome, 0)
            if asked.itemised:
                terms = len(batch), asked.itemised, self._component_numbers, self.discounts
                who = clocks.replications(lives)
                ledger = PhaseLedger(yearly_breakdown(*terms), self._component_numbers, who, window)
                clocks.account(ledger, lives, payoffs)
                strategy_arrays["breakdown"][:, g] = ledger.breakdown.sums
            if isinstance(payoffs, Payoffs):
                strategy_arrays["waits"][:, g] = waits
            if asked.people:
                columns = clocks.by_person(lives, payoffs, programme, self.discounts)
                columns["replication"] += batch.start
                people.append(columns | {"strategy": s, "group": g})
        return people

    def _check_ends(self, s: int, group: str, lives: Lives, cut_short: np.ndarray) -> None:
        """Refuse an endless life, and mark the replications in which livers ran out too soon."""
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
