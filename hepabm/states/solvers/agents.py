"""The agents solver: simulate people one by one, in continuous time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.breakdown import Breakdown
from hepabm.economics.discounting import discounts
from hepabm.scenario.scenario import Scenario
from hepabm.states.solvers.accounts import Accounts, census, census_times
from hepabm.states.solvers.individual_breakdown import add_lives, add_rounds
from hepabm.states.solvers.individuals import Individuals, People
from hepabm.states.solvers.outcomes import StateSolver

PEOPLE_IN_A_CHUNK = 100_000
NUMBERS_IN_A_BATCH = 1_000_000  # people times outcomes: few enough to stay in the cache
WHO = ("replication", "strategy", "group", "person")


class AgentsSolver(StateSolver):
    """A replication has `cohort_size` people in each group, and its totals are per person."""

    stochastic = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        rates = discounts(scenario.economics.discounting)
        self.parts: dict[tuple[str, str], tuple[Individuals, Accounts]] = {}
        for strategy, model in self.models.items():
            for group in model.cohorts:
                with self.blaming(strategy), model.blaming_group(group):
                    individuals = Individuals(model, group, rates)
                    self.parts[strategy, group] = individuals, Accounts(individuals, rates)
        largest = max(model.cohort_size for model in self.models.values())
        self.chunk = max(PEOPLE_IN_A_CHUNK // (largest * len(self.groups)), 1)

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None
    ) -> dict[str, np.ndarray]:
        records = Records(self, replications, people, starts)
        batch = max(NUMBERS_IN_A_BATCH // len(self.outcomes), 1)
        for (strategy, group), (individuals, _) in self.parts.items():
            count = len(replications) * individuals.model.cohort_size
            for first in range(0, count, batch):
                drawn = individuals.draw(seed, replications.start, first, min(batch, count - first))
                records.follow(strategy, group, drawn, first + np.arange(len(drawn)))
        return records.arrays()

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        traces = []
        for s, (strategy, model) in enumerate(self.models.items()):
            count = len(arrays["totals"]) * model.cohort_size
            present, entered, squares = np.moveaxis(arrays[f"census_{s}"].sum(axis=0) / count, 3, 0)
            shares = np.array([model.shares.get(group, 0) for group in self.groups])[:, None, None]
            moments = {"occupancy": (present, present), "entered": (entered, squares)}
            columns = {}
            for name, (mean, square) in moments.items():
                variance = np.maximum(square - mean**2, 0) / ((count - 1) or np.nan)
                columns[name] = _with_everyone(shares * mean)
                columns[f"{name}_se"] = np.sqrt(_with_everyone(shares**2 * variance))
            traces.append(self.trace_table(strategy, census_times(model.horizon), columns))
        tables = {"trace": pd.concat(traces, ignore_index=True)}
        if "people" in arrays:
            tables["people"] = self._rows(arrays["people"], ["age", *self.outcomes])
            tables["stays"] = self._rows(arrays["stays"], ["state", "start", "end"])
        return tables

    def _rows(self, numbers: np.ndarray, columns: Iterable[str]) -> pd.DataFrame:
        table = pd.DataFrame(numbers, columns=[*WHO, *columns])
        table = table.sort_values(list(WHO), kind="stable", ignore_index=True)
        names = {"strategy": list(self.models), "group": self.groups, "state": self.states}
        for column in names.keys() & table.columns:
            table[column] = pd.Categorical.from_codes(table[column].astype(int), names[column])
        return table.astype({"replication": int, "person": int})


class Records:
    """The totals of some replications, which grow as their people are simulated in batches."""

    def __init__(
        self, solver: AgentsSolver, replications: range, people: bool, starts: Any = None
    ) -> None:
        self.solver, self.replications, self.detailed = solver, replications, people
        self.totals = solver.no_totals(len(replications))
        self.times = [census_times(model.horizon) for model in solver.models.values()]
        self.counts = [
            np.zeros((1, len(solver.groups), len(times), len(solver.states), 3))
            for times in self.times
        ]
        self.rows: dict[str, list[np.ndarray]] = defaultdict(list)
        self.starts = starts
        self.breakdown = None if starts is None else solver.no_breakdown(len(replications), starts)

    def follow(self, strategy: str, group: str, people: People, places: np.ndarray) -> None:
        """`places` rise, and count people from the first one of the first replication."""
        solver = self.solver
        individuals, accounts = solver.parts[strategy, group]
        model, cohort = individuals.model, individuals.cohort
        s, g = list(solver.models).index(strategy), solver.groups.index(group)
        columns, states = solver.outcome_columns(cohort), np.array(solver.state_columns(cohort))
        breakdown = rounds = None
        if self.breakdown is not None:
            sums, rates = np.zeros_like(self.breakdown[:, s, g]), (accounts.cost, accounts.health)
            breakdown = Breakdown(sums, self.starts, rates)
            most = max(
                (len(test.times(model.horizon)) for test in cohort.tests.values()), default=0
            )
            rounds = np.zeros((len(sums), len(cohort.tests), most, 2))
        with solver.blaming(strategy), model.blaming_group(group):
            whose = places // model.cohort_size if breakdown else None
            for some, stays, tallies in individuals.live(people, whose, rounds):
                batch, places = places[: len(some)], places[len(some) :]
                if (resumed := some.paths < 0).any():
                    # Such a life begins with a move, into the state that it is taken up in.
                    person = stays["person"]
                    stays["entries"] += resumed[person] & (stays["state"] == some.states[person])
                outcomes = accounts.by_person(some, stays, tallies)
                rows, weight = batch // model.cohort_size, model.shares[group] / model.cohort_size
                # One person at a time, so that where a batch ends cannot change the rounding.
                for column, amounts in zip(columns, outcomes, strict=True):
                    np.add.at(self.totals[:, s, g, column], rows, weight * amounts)
                self.counts[s][0, g][:, states] += census(stays, self.times[s], len(states))
                if breakdown:
                    add_lives(breakdown, solver.component_numbers, accounts, some, stays, rows)
                if self.detailed:
                    first = float(self.replications.start)
                    who = _columns(first + rows, s, g, batch % model.cohort_size)
                    whole = np.zeros((len(some), len(solver.outcomes)))
                    whole[:, columns] = outcomes.T
                    ages = individuals.ages[some.ages]
                    self.rows["people"].append(np.column_stack([who, ages, whole]))
                    spells = states[stays["state"]], stays["start"], stays["end"]
                    self.rows["stays"].append(np.column_stack([who[stays["person"]], *spells]))
        if breakdown and rounds is not None and self.breakdown is not None:
            add_rounds(breakdown, solver.component_numbers, cohort, model.horizon, rounds)
            self.breakdown[:, s, g] += breakdown.sums * model.shares[group] / model.cohort_size

    def arrays(self) -> dict[str, np.ndarray]:
        counts = {f"census_{s}": counts for s, counts in enumerate(self.counts)}
        rows = {name: np.concatenate(parts) for name, parts in self.rows.items()}
        items = {} if self.breakdown is None else {"breakdown": self.breakdown}
        return {"totals": self.totals, **counts, **rows, **items}


def _columns(*values: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*values))


def _with_everyone(by_group: np.ndarray) -> np.ndarray:
    return np.concatenate([by_group, by_group.sum(axis=0, keepdims=True)])
