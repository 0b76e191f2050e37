"""The figures that targets and measures take from the rows of spells, or of people."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hepabm.experiments.execution.arguments import is_plain
from hepabm.experiments.fairness import lookup, tallies
from hepabm.experiments.fairness.columns import Columns
from hepabm.experiments.fairness.divisions import in_level
from hepabm.experiments.fairness.listings import DIVISIONS, REMOVAL, Simulated
from hepabm.experiments.fairness.tallies import ENDINGS, WAITING, Waits
from hepabm.files.errors import InputError
from hepabm.files.tabular.headings import spelt_as
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.scenario import Scenario

PLAIN_KEYS = {"table", "column", "strategy", "by", "level", "day"}
STATISTICS = ("count", "sum", "mean", "median")
STEPS = 50  # between listing and the day of a cumulative incidence

_made: WeakKeyDictionary[Result, dict[str, Columns]] = WeakKeyDictionary()


def from_spells(scenario: Scenario, keys: Mapping[str, str]) -> bool:
    """Whether a target's figure comes from `spells`, and not from `people` or another table."""
    if scenario.model != "transplant" or keys.get("table") not in lookup.TABLES:
        return scenario.model == "transplant" and keys.get("table") == "spells"
    simple = keys.keys() <= PLAIN_KEYS and keys.get("by", EVERYONE).lower() in DIVISIONS
    return not (simple and is_plain(scenario))


def of_spells(result: Result, named: Mapping[str, str], apart: range | None = None) -> np.ndarray:
    """The figure in each replication, whose numbers are in `apart`; or else one, of them all."""
    keys = dict(named)
    strategy = spelt_as("strategy", keys.pop("strategy", result.strategies[0]), result.strategies)
    made = _made.setdefault(result, {})
    if strategy not in made:
        made[strategy] = Columns(result, strategy, first=apart.start if apart else None)
    spells, table = made[strategy], keys.pop("table")
    count = len(apart) if apart else 1
    column, where = keys.pop("column", None), keys.pop("where", None)
    if table == "spells":
        statistic = keys.pop("statistic", "mean" if column else "count").lower()
        rows = spells.where(where) & _chosen(spells, keys)
        return _statistic(spells, rows, column, statistic, count)

    day = lookup.day_of(keys) if table == "incidence" else None
    if day is not None:
        del keys["day"]
    to = keys.pop("to", None)
    rows = spells.cohort(where, "spell" in (*keys, keys.get("by"))) & _chosen(spells, keys)
    code = _code(table, column)
    waits = Waits.of(spells)
    if to is not None:
        if code >= WAITING:
            raise InputError(f"`to` is the state that a spell ends in, so {column} has none")
        other = (waits.code == code) & ~in_level(spells, "to", to)
        waits = waits._replace(code=np.where(other, (code + 1) % WAITING, waits.code))
    return _share(waits.only(rows), code, day, count)


def of_people(result: Result, keys: Mapping[str, str], apart: range) -> np.ndarray:
    """A share or a cumulative incidence in each replication, for patients with only clocks."""
    patients, table = Simulated.of(result, keys["strategy"]), keys["table"]
    by, level = (
        spelt_as("division", keys.get("by", EVERYONE), DIVISIONS),
        keys.get("level", EVERYONE),
    )
    levels = patients.levels(by, lookup.bands_for(level))
    parts = [level] if level in levels.categories else level.split(" + ")
    rows = levels.isin([spelt_as("level", part.strip(), levels.categories) for part in parts])
    days, endings = patients.rows.days.to_numpy(), patients.rows.code.to_numpy()
    replication = result.people.replication[patients.rows.index].to_numpy() - apart.start
    waits = Waits(replication, days, endings, days + np.inf, endings != REMOVAL)
    if table == "shares" and "day" in keys:
        raise InputError("`day` is for the table incidence; shares are of how waits end")
    day = lookup.day_of(keys) if table == "incidence" else None
    return _share(waits.only(rows), _code(table, keys.get("column")), day, len(apart))


def _code(table: str, column: str | None) -> int:
    names = ENDINGS if table == "incidence" else (*ENDINGS, "wait_days")
    if column is None:
        raise InputError(f"say which column of {table} is meant, from {', '.join(names)}")
    return names.index(spelt_as(f"{table} column", column, names))


def _chosen(spells: Columns, keys: dict[str, str]) -> np.ndarray:
    """Each key names a column, and gives its level; or else `by` does, and `level` gives it."""
    by, level = keys.pop("by", EVERYONE), keys.pop("level", EVERYONE)
    if (by.lower() == EVERYONE) != (level.lower() == EVERYONE):
        raise InputError("`by` names a column and `level` its value; give both, or neither")
    rows = np.ones(len(spells), bool)
    for name, text in [*keys.items(), (by, level)]:
        if text.lower() != EVERYONE:
            rows &= in_level(spells, spelt_as("column", name, spells.names), text)
    return rows


def _share(waits: Waits, code: int, day: float | None, count: int) -> np.ndarray:
    """`count` is the number of replications, or 1 to take them together."""
    waits = waits._replace(replication=waits.replication * (count > 1))
    level = pd.Categorical.from_codes(np.zeros(len(waits.code), int), [EVERYONE])
    if day is None:
        return tallies.shares(waits.totals(level, count))[0, :, code]
    if day > waits.limit.max(initial=0) and len(waits.code):
        raise InputError(f"nobody is followed for {day:g} days; lengthen the scenario's horizon")
    steps = waits.steps(level, count, np.unique(np.linspace(0, day, STEPS)))[0]
    return np.where(steps.any(axis=(1, 2)), tallies.incidence(steps)[:, -1, code], np.nan)


def _statistic(
    spells: Columns, rows: np.ndarray, column: str | None, statistic: str, count: int
) -> np.ndarray:
    """`count` is as above. Taken together, counts and sums are still per replication."""
    quantile: Any = re.fullmatch(r"quantile\s*(0?\.\d+|0|1)", statistic)
    if not (quantile or statistic in STATISTICS):
        raise InputError(
            f"statistic: is {statistic!r}, but must be {', '.join(STATISTICS)}, or such as "
            "quantile 0.9"
        )
    if (column is None) != (statistic == "count"):
        raise InputError("a count has no `column`, and any other statistic needs one")
    values = np.ones(len(rows)) if column is None else spells.value("column", column)
    rows = rows & ~np.isnan(values)
    # The rows are in the order of their replications.
    parts = np.split(values[rows], np.searchsorted(spells.replication[rows], range(1, count)))
    if statistic in ("count", "sum"):
        return np.array([part.sum() for part in parts]) / (spells.replications / count)
    share = float(quantile[1]) if quantile else 0.5
    average: Any = np.mean if statistic == "mean" else partial(np.quantile, q=share)
    return np.array([average(part) if len(part) else np.nan for part in parts])
