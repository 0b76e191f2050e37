"""Shares transplanted, waits and deaths, by blood group, diagnosis and score band."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.equity.incidence import OUTCOMES
from hepabm.experiments.equity.listings import (
    BANDS,
    DIVISIONS,
    OBSERVED,
    Listings,
    Observed,
    Simulated,
)
from hepabm.files.doubts import noting
from hepabm.files.errors import InputError, finite_number, known_name, whole_number
from hepabm.files.tabular import TableSource
from hepabm.registry.extracts import read_extract
from hepabm.registry.reading import MAX_SCORE, OutcomeReading
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.scenario import Scenario

DAYS = (90, 365, 730)
MAX_DAYS_ASKED = 1_000
CURVE_POINTS = 147  # every fifth day of two years


@dataclass(frozen=True, eq=False, repr=False)
class Fairness(Findings):
    """Each table has rows for each `strategy`, and for "observed" if there was an extract.

    `shares` says how waits end, and `incidence` how many have ended by each day that was asked
    for. `curves` is `incidence` on a fine grid, for plots.
    """

    scenario: Scenario | None
    seed: int | None
    replications: int | None
    shares: pd.DataFrame
    incidence: pd.DataFrame
    curves: pd.DataFrame

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(self.shares.strategy.unique())

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("shares", "incidence")

    def targets(self, by: str | None = None, strategy: str | None = None) -> pd.DataFrame:
        """The extract's `incidence`, as targets for `hepabm.calibrate`.

        They are divided `by` blood group, if the extract has it, and aim at the first `strategy`,
        unless told otherwise. An estimate with no error, for want of events, is left out, and so is
        one for a day to which nobody was followed.
        """
        table = self.incidence[self.incidence.strategy == OBSERVED]
        if table.empty:
            raise InputError("targets come from a waiting-list extract; give one")
        divisions = table.by.unique()
        by = known_name(
            "division", by or ("blood" if "blood" in divisions else EVERYONE), divisions
        )
        if strategy and self.scenario:
            known_name("strategy", strategy, self.scenario.strategies)
        rows = [
            (f"{o} by day {row['day']:g}, {row['level']}", *labels, o, row[o], row[f"{o}_se"])
            for row in table[(table.by == by) & table.followed].to_dict("records")
            for labels in [("incidence", strategy, by, row["level"], row["day"])]
            for o in OUTCOMES
            if row[f"{o}_se"] > 0
        ]
        if not rows:
            raise InputError("the extract has no events by those days, so it gives no targets")
        keys = ["table", "strategy", "by", "level", "day", "column"]
        return pd.DataFrame(rows, columns=["name", *keys, "value", "se"])


@noting
def fairness(
    result: Result | None = None,
    extract: TableSource | None = None,
    *,
    days: Iterable[float] = DAYS,
    bands: Iterable[int] = BANDS,
    **reading: Any,
) -> Fairness:
    """Estimate who gets a liver: in a run with `people=True`, a waiting-list extract, or both.

    `bands` are the scores at which a new band begins. For the extract, `reading` may give
    `columns`, `outcomes`, `end`, `day_first`, `units`, `formula`, `sheet`, `decimal` and
    `encoding`.
    """
    asked = np.array(_rising("days", days, lambda day: finite_number("a day", day, low=0)))
    edges = _rising("bands", bands, lambda score: whole_number("a band", score, 1, MAX_SCORE))
    how = OutcomeReading.of(reading)
    parts: list[tuple[Listings, str]] = []
    if result is not None:
        if not isinstance(result, Result):
            raise InputError("give a Result, from hepabm.run with people=True, or else extract=")
        parts += _parts([Simulated.of(result, strategy) for strategy in result.strategies])
    if extract is not None:
        if result is not None and OBSERVED in result.strategies:
            raise InputError(f"the extract's rows are called {OBSERVED!r}; rename that strategy")
        parts += _parts([Observed.of(read_extract(extract, how))])
    if not parts:
        raise InputError("there are no patients; give a result in which some wait, or an extract")

    def joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(tables)
        return table[table.patients > 0].reset_index(drop=True)

    grid = np.linspace(0, max(asked[-1], 1), CURVE_POINTS)
    return Fairness(
        result.scenario if result else None,
        result.seed if result else None,
        result.replications if result else None,
        joined(own.shares(by, edges) for own, by in parts),
        joined(own.incidence(by, edges, asked) for own, by in parts),
        joined(own.incidence(by, edges, grid) for own, by in parts),
    )


def _rising(name: str, given: Any, checked: Callable[[Any], Any]) -> list[Any]:
    values = sorted({checked(x) for x in (given if isinstance(given, Iterable) else [given])})
    if not 1 <= len(values) <= MAX_DAYS_ASKED:
        raise InputError(f"{name}: give from 1 to {MAX_DAYS_ASKED:,}")
    return values


def _parts(lists: list[Listings]) -> list[tuple[Listings, str]]:
    """Each list with each division that tells something about any of them."""
    telling = {by for own in lists for by in _divisions(own)}
    return [(own, by) for own in lists if len(own.rows) for by in DIVISIONS if by in telling]


def _divisions(listings: Listings) -> list[str]:
    """Those that the patients have values for. One group or diagnosis would repeat everyone."""
    rows = listings.rows
    least = {"group": 2, "diagnosis": 2}
    own = [by for by in DIVISIONS if by in rows and rows[by].nunique() >= least.get(by, 1)]
    if {"group", "diagnosis"} <= set(own) and np.array_equal(rows.group, rows.diagnosis):
        own.remove("group")
    return [EVERYONE, *own]
