"""Work out a scenario's measures in each replication, where the replication is simulated.

Only the measures come back from a worker. The rows that they were taken from are let go at once.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.execution.points import Simulator
from hepabm.experiments.fairness import figures, lookup
from hepabm.experiments.measures import picking
from hepabm.experiments.measures.picking import Keys, Lookup, table_of
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError
from hepabm.files.tabular.headings import spelt_as
from hepabm.files.warnings import listening
from hepabm.results.result import EVERYONE, NET_BENEFIT, Result
from hepabm.results.solver import Solver
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.measures import in_working_order

ROWS_BY_PERSON = ("people", "spells")
MAX_CHUNK = 100  # replications whose rows of people or spells are in memory at once


class MeasuringSimulator(Simulator):
    """A Simulator that adds the array "measures", by replication, strategy and measure."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        people: bool = False,
        tables: Sequence[str] = (),
        model: Any = None,
        formulas: Iterable[str] = (),
    ) -> None:
        self.lookups = {
            name: Lookup(picking.tidied(measure.keys, "a measure's"))
            for name, measure in scenario.measures.items()
            if measure.keys
        }
        names = picking.names_read(self.lookups.values(), scenario)
        super().__init__(scenario, seed, people, tables, model, names.union(formulas))
        self._needed = picking.tables_read(self.lookups.values(), scenario)

    def simulate(self, scenario: Scenario, solver: Solver, replications: range) -> Arrays:
        arrays = self._solve(solver, replications, self._needed)
        if not scenario.measures:
            return arrays
        measured = _Batch(scenario, solver, arrays, replications).measures(self.lookups)
        unasked = self._needed - {*self.tables, *["people"] * self.people}
        unasked |= {"statistics"} if "years" in unasked else set()
        return _without(arrays, unasked) | {"measures": measured}

    def chunks(self, replications: range) -> list[range]:
        chunks = super().chunks(replications)
        if not self._needed.intersection(ROWS_BY_PERSON):
            return chunks
        return [c[i : i + MAX_CHUNK] for c in chunks for i in range(0, len(c), MAX_CHUNK)]


class _Batch:
    """What a solver returned for some consecutive replications."""

    def __init__(
        self, scenario: Scenario, solver: Solver, arrays: Arrays, replications: range
    ) -> None:
        self.scenario, self.solver, self.arrays = scenario, solver, arrays
        self.replications = replications

    def measures(self, lookups: Mapping[str, Lookup]) -> np.ndarray:
        """By replication, strategy and measure; NaN where a replication gives one no value."""
        scenario, strategies = self.scenario, self.scenario.strategies
        values: dict[str, np.ndarray] = {}
        for name in in_working_order(scenario.measures):
            try:
                if name in lookups:
                    terms = [self._term(keys) for keys in lookups[name].terms]
                    with np.errstate(all="ignore"):
                        value = terms[0] / terms[1] if len(terms) > 1 else terms[0]
                else:
                    tree = parse(scenario.measures[name].formula)
                    value = tree({read: self._named(read, values) for read in tree.names})
            except InputError as fault:
                raise InputError(f"{scenario.origin}: measures.{name}: {fault}") from None
            value = np.broadcast_to(value, (len(self.replications), len(strategies)))
            values[name] = np.where(np.isfinite(value), value, np.nan)
        return np.stack([values[name] for name in scenario.measures], axis=-1)

    def _named(self, name: str, measured: Mapping[str, np.ndarray]) -> np.ndarray:
        scenario = self.scenario
        if name in measured:
            return measured[name]
        if name in scenario.parameters:
            return np.array([scenario.values_under(s)[name] for s in scenario.strategies])
        return self._term({"outcome": name})

    def _term(self, keys: Keys) -> np.ndarray:
        """One figure, by replication and strategy."""
        if table_of(keys) == "summary":
            return self._outcome(keys)
        by_strategy = [self._under({**keys, "strategy": s}) for s in self.scenario.strategies]
        return np.column_stack(by_strategy)

    def _outcome(self, keys: Keys) -> np.ndarray:
        result = self._totals
        for key in keys:
            spelt_as("key", key, ["table", "column", "outcome", "group"])
        if keys.get("column", "mean") != "mean" or "outcome" not in keys:
            raise InputError(
                f"give a `table`, or an `outcome` from {', '.join(result.outcomes)}"
                if "table" not in keys
                else f"give no `column`, but an `outcome` from {', '.join(result.outcomes)}"
            )
        outcomes = _parts("outcome", keys["outcome"], [*result.outcomes, NET_BENEFIT])
        groups = _parts("group", keys.get("group", EVERYONE), result.perspectives)
        if NET_BENEFIT in outcomes and self.scenario.willingness_to_pay is None:
            raise InputError("net_benefit needs a willingness_to_pay; give the scenario one")
        return np.sum([result.samples(o, group) for o in outcomes for group in groups], axis=0)

    def _under(self, keys: Keys) -> np.ndarray:
        """One strategy's figure, by replication."""
        name, result = table_of(keys), self._tabulated
        if figures.from_spells(self.scenario, keys):
            return figures.of_spells(result, keys, self.replications)
        of_rows = ("spells", *lookup.TABLES) if self.scenario.model == "transplant" else ()
        if name in of_rows:
            return figures.of_people(result, keys, self.replications)
        others = [table for table in result.tables if table not in ROWS_BY_PERSON]
        known = dict.fromkeys(["summary", *others, *of_rows, *["years"] * bool(of_rows)])
        table = result.tables[spelt_as("table", name, known)]
        # A label that is left out means everyone, where the table has such a row.
        everyone = [c for c in ("group", "blood") if c in table and (table[c] == EVERYONE).any()]
        keys = {**dict.fromkeys(everyone, EVERYONE), **keys}
        column, rows = picking.cells(table, keys)
        if column == "se" or column.endswith("_se"):
            raise InputError(f"column: {column} is an error over replications; name a figure")
        if name == "years" and column == "mean":
            counts = self.arrays["years"].reshape(len(self.replications), -1)
            return counts[:, ~np.isnan(counts[0])][:, rows].sum(axis=1)
        alone = (tables[name] for tables in self._tables_by_replication)
        return np.array([_added(each, keys, column, rows) for each in alone])

    @cached_property
    def _totals(self) -> Result:
        solver = self.solver
        return Result(self.scenario, 0, solver.groups, solver.outcomes, self.arrays["totals"])

    @cached_property
    def _tabulated(self) -> Result:
        solver, totals = self.solver, self.arrays["totals"]
        tables = self._tabulate(self.arrays)
        return Result(self.scenario, 0, solver.groups, solver.outcomes, totals, tables=tables)

    @cached_property
    def _tables_by_replication(self) -> list[Mapping[str, pd.DataFrame]]:
        if len(self.replications) == 1:
            return [self._tabulated.tables]
        arrays = _without(self.arrays, ROWS_BY_PERSON)
        rows = range(len(self.replications))
        return [self._tabulate({n: x[r : r + 1] for n, x in arrays.items()}) for r in rows]

    def _tabulate(self, arrays: Arrays) -> dict[str, pd.DataFrame]:
        with listening():  # the whole run's tables will give these warnings, once
            return self.solver.tabulate(arrays)


def _without(arrays: Arrays, tables: Collection[str]) -> Arrays:
    """A table's arrays have its name, or that and a column's, as "spells.priority" does."""
    return {name: x for name, x in arrays.items() if name.partition(".")[0] not in tables}


def _parts(what: str, text: str, known: Sequence[str]) -> list[str]:
    """The names in "a + b"."""
    parts = [text] if text in known else text.split("+")
    return [spelt_as(what, part.strip(), known) for part in parts]


def _added(table: pd.DataFrame, keys: Keys, column: str, rows: np.ndarray) -> float:
    """`rows` were picked from the table of the whole batch, which nearly always has the same."""
    if len(table) != len(rows):
        column, rows = picking.cells(table, keys)
    return table[column].to_numpy()[rows].sum() if column in table else 0.0
