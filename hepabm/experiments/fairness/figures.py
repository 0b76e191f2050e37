"""The figures of a table of spells that calibration targets name."""

import re
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hepabm.experiments.execution.arguments import is_plain
from hepabm.experiments.fairness import lookup, tallies
from hepabm.experiments.fairness.columns import Columns
from hepabm.experiments.fairness.divisions import in_level
from hepabm.experiments.fairness.listings import DIVISIONS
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


def figure(result: Result, given: Mapping[str, str]) -> float:
    keys = dict(given)
    strategy = spelt_as("strategy", keys.pop("strategy", result.strategies[0]), result.strategies)
    made = _made.setdefault(result, {})
    if strategy not in made:
        made[strategy] = Columns(result, strategy)
    spells, table = made[strategy], keys.pop("table")
    column, where = keys.pop("column", None), keys.pop("where", None)
    if table == "spells":
        statistic = keys.pop("statistic", "mean" if column else "count").lower()
        rows = spells.where(where) & _chosen(spells, keys)
        return _statistic(spells, rows, column, statistic, result.replications)

    day = lookup.day_of(keys) if table == "incidence" else None
    if day is not None:
        del keys["day"]
    to = keys.pop("to", None)
    rows = spells.cohort(where, "spell" in (*keys, keys.get("by"))) & _chosen(spells, keys)
    names = ENDINGS if day is not None else (*ENDINGS, "wait_days")
    if column is None:
        raise InputError(f"say which column of {table} is meant, from {', '.join(names)}")
    code = names.index(spelt_as(f"{table} column", column, names))
    waits = Waits.of(spells)
    if to is not None:
        if code >= WAITING:
            raise InputError(f"`to` is the state that a spell ends in, so {column} has none")
        other = (waits.code == code) & ~in_level(spells, "to", to)
        waits = waits._replace(code=np.where(other, (code + 1) % WAITING, waits.code))
    return _share(waits.only(rows), code, day)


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


def _share(waits: Waits, code: int, day: float | None) -> float:
    pooled = waits._replace(replication=np.zeros(len(waits.code), int))
    level = pd.Categorical.from_codes(pooled.replication, [EVERYONE])
    if day is None:
        return float(tallies.shares(pooled.totals(level, 1))[0, 0, code])
    if not len(waits.code):
        return np.nan
    if day > waits.limit.max():
        raise InputError(f"nobody is followed for {day:g} days; lengthen the scenario's horizon")
    steps = pooled.steps(level, 1, np.unique(np.linspace(0, day, STEPS)))
    return float(tallies.incidence(steps)[0, 0, -1, code])


def _statistic(
    spells: Columns, rows: np.ndarray, column: str | None, statistic: str, replications: int
) -> float:
    """Counts and sums are per replication; the others are of all replications' rows together."""
    quantile: Any = re.fullmatch(r"quantile\s*(0?\.\d+|0|1)", statistic)
    if not (quantile or statistic in STATISTICS):
        raise InputError(
            f"statistic: is {statistic!r}, but must be {', '.join(STATISTICS)}, or such as "
            "quantile 0.9"
        )
    if (column is None) != (statistic == "count"):
        raise InputError("a count has no `column`, and any other statistic needs one")
    if column is None:
        return rows.sum() / replications
    values = spells.value("column", column)[rows]
    values = values[~np.isnan(values)]
    if statistic == "sum":
        return values.sum() / replications
    if not len(values):
        return np.nan
    return (
        values.mean()
        if statistic == "mean"
        else np.quantile(values, float(quantile[1]) if quantile else 0.5)
    )
