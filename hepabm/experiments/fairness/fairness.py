"""Shares transplanted, waits and deaths, by blood group, diagnosis and score band."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.execution.arguments import ScenarioSource
from hepabm.experiments.fairness.audit import Tabulator
from hepabm.experiments.fairness.incidence import OUTCOMES
from hepabm.experiments.fairness.listings import (
    BANDS,
    DIVISIONS,
    OBSERVED,
    Listings,
    Observed,
    Simulated,
)
from hepabm.experiments.fairness.running import Run
from hepabm.files.errors import InputError, finite_number, known_name, whole_number
from hepabm.files.tabular import TableSource
from hepabm.files.warnings import noting, warn
from hepabm.registry.extracts import read_extract
from hepabm.registry.reading import MAX_SCORE, OutcomeReading
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.scenario import Scenario

DAYS = (90, 365, 730)
MAX_DAYS_ASKED = 1_000
MAX_WARNINGS = 5
NOTABLE_SHARE = 0.02
CURVE_POINTS = 147  # every fifth day of two years


@dataclass(frozen=True, eq=False, repr=False)
class Fairness(Findings):
    """What `hepabm.fairness` returns. An extract's rows have the `strategy` "observed".

    Attributes:
        shares: How waits end, for each kind of patient.
        incidence: The share of waits that have ended each way, by each day that was asked for.
        curves: `incidence` on a fine grid, for plots.
        differences: Each later strategy's changes in `shares` and `incidence` from the first.
        gains: Its changes in health and cost.
    """

    scenario: Scenario | None
    seed: int | None
    replications: int | None
    shares: pd.DataFrame
    incidence: pd.DataFrame
    curves: pd.DataFrame
    differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    gains: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def strategies(self) -> tuple[str, ...]:
        """The strategies' names, and "observed" if there was an extract."""
        return tuple(self.shares.strategy.unique())

    def frames(self) -> dict[str, pd.DataFrame]:
        changes = [name for name in ("differences", "gains") if len(getattr(self, name))]
        return self._named("shares", "incidence", *changes)

    def extra_warnings(self) -> list[str]:
        lines = []
        carried = self.incidence[~self.incidence.followed]
        for real, unfollowed in carried.groupby(carried.strategy == OBSERVED):
            unfollowed = unfollowed.drop_duplicates(["by", "level"])
            if (unfollowed.by == EVERYONE).any():
                unfollowed = unfollowed[unfollowed.by == EVERYONE]
            source = "in the extract" if real else "before the horizon"
            lines += [
                ("Nobody" if row.by == EVERYONE else f"Nobody with {row.by} {row.level}")
                + f" was followed to day {row.day:g} {source}, "
                + "so its estimate stays as it last was."
                for row in unfollowed.head(MAX_WARNINGS).itertuples()
            ]
        everyone = self.shares[self.shares.by == EVERYONE]
        if "waiting" in everyone and (share := everyone.waiting.max()) > NOTABLE_SHARE:
            lines.append(
                f"Up to {share:.1%} still wait at the horizon, where their waits are cut short. "
                "The cumulative incidence allows for that; the shares and mean waits do not."
            )
        return lines

    def targets(self, by: str | None = None, strategy: str | None = None) -> pd.DataFrame:
        """Turn the extract's `incidence` into targets for `hepabm.calibrate`.

        An estimate with no error, for want of events, is left out. So is one for a day to which
        nobody was followed.

        Args:
            by: What divides the patients; by default blood group, if the extract has it.
            strategy: The strategy that is to meet the targets; by default, the first.

        Returns:
            A row for each target.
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
    result: Result | ScenarioSource | None = None,
    extract: TableSource | None = None,
    *,
    days: Iterable[float] = DAYS,
    bands: Iterable[int] | Mapping[str, Iterable[float]] = BANDS,
    by: str | Iterable[str] | None = None,
    where: str | None = None,
    replications: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Fairness:
    """Estimate who gets a liver, and who gains: in a simulation, a list's extract, or both.

    Args:
        result: A run with `people=True` and, for a programme with formulas, `spells=True`. Or a
            scenario, which is then run with few of its rows in memory at once.
        extract: A real waiting list, as a file or a DataFrame.
        days: The days since listing by which the cumulative incidence is wanted.
        bands: The scores at which a new band begins, or such edges for each division.
        by: What to divide the patients by: traits, `centre`, `centre.TRAIT`, `blood`, `diagnosis`,
            `score` or `group`; by default, all that tell something.
        where: A condition that spells must meet. With a scenario, it may read a named formula.
        replications: For a scenario; by default its own number, or 100.
        seed: For a scenario; by default, 1.
        threads: For a scenario; by default, every processor.
        progress: Whether to show progress; by default, only where someone watches.
        **reading: How to read the extract: `columns`, `outcomes`, `end`, `day_first`, `units`,
            `formula`, `sheet`, `decimal` and `encoding`.

    Returns:
        A Fairness, with the tables `shares`, `incidence`, `differences` and `gains`.

    Example:
        >>> import hepabm
        >>> audit = hepabm.fairness("centres", by="sex", replications=2)
        >>> audit.gains.level.unique().tolist()
        ['all', 'female', 'male']
    """
    asked = np.array(_rising("days", days, lambda day: finite_number("a day", day, low=0)))
    grid = np.linspace(0, max(asked[-1], 1), CURVE_POINTS)
    edges, how = _edges(bands), OutcomeReading.of(reading)
    names = None if by is None else [by] if isinstance(by, str) else list(by)
    # The extract is read first, so that a slip in it is not found after a long run.
    observed = [] if extract is None else [Observed.of(read_extract(extract, how))]
    lists: list[list[Listings]] = [[*observed]]
    tables: list[tuple[pd.DataFrame, ...]] = []
    facts: tuple[Any, Any, Any] = (None, None, None)
    changes = {}
    if isinstance(result, Result | None) and (replications, seed, threads) != (None, None, None):
        warn("replications, seed and threads: are ignored, since nothing is to be simulated")
    if where is not None and extract is not None:
        warn("where: chooses among simulated spells only; the extract is used whole")
    if result is not None:
        run = Run.of(result, names, where, replications, seed, threads, progress)
        facts = run.scenario, run.seed, run.replications
        if observed and OBSERVED in run.scenario.strategies:
            raise InputError(f"the extract's rows are called {OBSERVED!r}; rename that strategy")
        audit = None
        for part in run.parts:
            audit = audit or Tabulator(part, run.replications, names, edges, asked, grid, where)
            audit.add(part)
        assert audit
        changes = {"differences": audit.differences(), "gains": audit.gains()}
        if "spells" in part.tables:
            tables.append((audit.shares(), *audit.incidence()))
        else:
            lists.insert(0, [Simulated.of(part, strategy) for strategy in part.strategies])
    elif names or len(edges) > 1:
        for name in [*(names or ()), *edges]:
            known_name("division", name, DIVISIONS)

    scores = edges["score"]
    tables += [
        (
            each.shares(by, scores),
            each.incidence(by, scores, asked),
            each.incidence(by, scores, grid),
        )
        for group in lists
        for each, by in _parts(group)
        if names is None or by in (EVERYONE, *names)
    ]
    for name in names or () if result is not None else ():
        if observed and name not in (EVERYONE, *observed[0].rows):
            warn(f"the extract cannot be divided by {name}, so only the simulation is")
    if not any(len(each[0]) for each in tables):
        if where is not None:
            raise InputError("where: no spell that starts in the counted years meets it; widen it")
        raise InputError("there are no patients; give a result in which some wait, or an extract")
    joined = (pd.concat(each) for each in zip(*tables, strict=True))
    shares, incidence, curves = (t[t.patients > 0].reset_index(drop=True) for t in joined)
    return Fairness(*facts, shares, incidence, curves, **changes)


def _edges(bands: Any) -> dict[str, list[Any]]:
    by_division = {"score": BANDS} | (
        dict(bands) if isinstance(bands, Mapping) else {"score": bands}
    )
    scores = _rising(
        "bands", by_division.pop("score"), lambda x: whole_number("a band", x, 1, MAX_SCORE)
    )
    return {"score": scores} | {
        name: _rising("bands", edges, lambda edge: finite_number("a band", edge))
        for name, edges in by_division.items()
    }


def _rising(name: str, numbers: Any, checked: Callable[[Any], Any]) -> list[Any]:
    values = sorted({checked(x) for x in (numbers if isinstance(numbers, Iterable) else [numbers])})
    if not 1 <= len(values) <= MAX_DAYS_ASKED:
        raise InputError(f"{name}: give from 1 to {MAX_DAYS_ASKED:,}")
    return values


def _parts(lists: list[Listings]) -> list[tuple[Listings, str]]:
    """Each list with each division that tells something about any of them."""
    telling = {by for listings in lists for by in _divisions(listings)}
    return [
        (listings, by)
        for listings in lists
        if len(listings.rows)
        for by in DIVISIONS
        if by in telling
    ]


def _divisions(listings: Listings) -> list[str]:
    """Those that the patients have values for. One group or diagnosis would repeat everyone."""
    rows = listings.rows
    least = {"group": 2, "diagnosis": 2}
    telling = [by for by in DIVISIONS if by in rows and rows[by].nunique() >= least.get(by, 1)]
    if {"group", "diagnosis"} <= set(telling) and np.array_equal(rows.group, rows.diagnosis):
        telling.remove("group")
    return [EVERYONE, *telling]
