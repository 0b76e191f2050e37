"""Pick one figure from the tables of a Result, by keys such as `table`, `column` and `group`."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from hepabm.experiments.fairness import figures, lookup
from hepabm.files.errors import InputError
from hepabm.files.tabular.cells import as_number
from hepabm.files.tabular.headings import spelt_as
from hepabm.files.warnings import warn
from hepabm.registry.reading import blood_group
from hepabm.results.result import Result
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.measures import Measure

PER = "per_"

Keys = Mapping[str, str]


@dataclass(frozen=True)
class Lookup:
    """The figure that a target or a measure describes."""

    keys: Keys  # `table`, `column`, the labels that pick a row, and the `per_` form of each

    @property
    def terms(self) -> list[dict[str, str]]:
        """The keys of the figure, and then of its denominator, if it is a ratio."""
        top = {key: text for key, text in self.keys.items() if not key.startswith(PER)}
        changes = {key[len(PER) :]: text for key, text in self.keys.items() if key not in top}
        if not changes:
            return [top]
        elsewhere = changes.get("table", table_of(top)) != table_of(top)
        return [top, changes if elsewhere else top | changes]

    def __call__(self, result: Result) -> float:
        """The figure over all the replications together."""
        top, *below = (_figure(result, keys) for keys in self.terms)
        return top if not below else top / below[0] if below[0] else math.nan


def table_of(keys: Keys) -> str:
    return keys.get("table", "summary")


def _figure(result: Result, keys: Keys) -> float:
    name = table_of(keys)
    if figures.from_spells(result.scenario, keys):
        return float(figures.of_spells(result, keys)[0])
    if name in lookup.TABLES and result.scenario.model == "transplant":
        table = lookup.table_for(result, name, keys)
    else:
        table = getattr(result, spelt_as("table", name, result.table_names))
    column, rows = cells(table, keys)
    return float(table[column].to_numpy()[rows].sum())


def cells(table: pd.DataFrame, keys: Keys) -> tuple[str, np.ndarray]:
    """The column that the keys pick, and a mask of the rows whose figures are to be added."""
    name = table_of(keys)
    numeric = [column for column, dtype in table.dtypes.items() if dtype.kind in "fiu"]
    if "column" not in keys and "mean" not in numeric:
        raise InputError(f"say which column of {name} is meant, from {', '.join(numeric)}")
    column = spelt_as(f"{name} column", keys.get("column", "mean"), numeric)
    labels = {k: text for k, text in keys.items() if k not in ("table", "column")}
    terms = [np.ones(len(table), bool)]
    for key, text in labels.items():
        entries = table[spelt_as(f"{name} column", key, table.columns)]
        matches = _matches(entries, text)
        terms = [rows & match for rows in terms for match in matches]
    # With no year, events are added up over all. Those still waiting would be counted many times.
    if name == "years" and "year" not in labels and "waiting" not in labels.get("outcome", ""):
        years = table.year.to_numpy()
        terms = [rows & (years == year) for rows in terms for year in np.unique(years[rows])]
    for rows in terms:
        if rows.sum() != 1:
            raise _not_one_row(table[rows], name, labels)
    return column, reduce(np.logical_or, terms)


def _matches(entries: pd.Series, text: str) -> list[np.ndarray]:
    """The rows that a label picks; "a + b" picks two sets, whose figures are added."""
    if entries.dtype.kind in "fiu":
        return [_near(entries, part.strip()) for part in text.split(" + ")]
    labels = entries.to_numpy(object).astype(str)
    known = dict.fromkeys(labels.tolist())
    whole = text.casefold() in map(str.casefold, known)
    parts = [text] if whole else text.split(" + " if " + " in text else "+")
    return [labels == spelt_as(str(entries.name), part.strip(), known) for part in parts]


def _near(entries: pd.Series, text: str) -> np.ndarray:
    try:
        number = as_number(text, ".")
    except ValueError as fault:
        raise InputError(f"{entries.name}: {text!r} {fault}") from None
    gaps = np.abs(entries.to_numpy(float) - number)
    if not (rows := gaps <= 1e-6 * abs(number)).any():
        nearest = entries[gaps == np.nanmin(gaps, initial=np.inf)].tolist()[:1]
        hint = "".join(f"; the nearest is {value:.8g}" for value in nearest)
        raise InputError(f"no row has {entries.name} {text}{hint}")
    return rows


def _not_one_row(rows: pd.DataFrame, name: str, labels: Keys) -> InputError:
    described = ", ".join(f"{key} {text}" for key, text in labels.items()) or "no labels"
    if rows.empty:
        return InputError(f"no row of {name} has {described}")
    open_ = next((column for column in rows if rows[column].nunique() > 1), rows.columns[0])
    return InputError(f"{len(rows):,} rows of {name} fit {described}; say which {open_} is meant")


def tidied(keys: Keys, whose: str = "a target's") -> dict[str, str]:
    """The keys with tables in lower case, and blood groups as the results write them."""
    tidy = dict(keys)
    for key, text in keys.items():
        stem = key.removeprefix(PER)
        by = keys.get(key.replace("level", "by"), keys.get("by", ""))
        if stem == "table":
            tidy[key] = "_".join(text.lower().split())
        elif stem == "blood" or (stem == "level" and by.lower() == "blood"):
            parts = [text] if blood_group(text) else text.split(" + " if " + " in text else "+")
            if all(groups := [blood_group(part) or "" for part in parts]):
                tidy[key] = " + ".join(dict.fromkeys(groups))
                if any(re.search(r"[-+−–]|pos|neg", part.lower()) for part in parts):
                    warn(
                        f"{whose} blood group {text} is read as all of {tidy[key]}, "
                        "since Rhesus is not modelled"
                    )
    return tidy


def tables_read(lookups: Iterable[Lookup], scenario: Scenario) -> set[str]:
    """Those of `people`, `years` and `spells` that a programme must make for these figures."""
    needed = set()
    for keys in (keys for each in lookups for keys in each.terms if scenario.model == "transplant"):
        if figures.from_spells(scenario, keys):
            needed.add("spells")
            if any("diagnosis" in text.lower() for pair in keys.items() for text in pair):
                needed.add("people")
        elif table_of(keys) in lookup.TABLES:
            needed.add("people")
        elif table_of(keys) in ("years", "statistics"):
            needed.add("years")
    return needed


def names_read(lookups: Iterable[Lookup], scenario: Scenario) -> set[str]:
    """The names that these figures read from spells. Some may be of named formulas."""
    terms = (keys for each in lookups for keys in each.terms)
    return {name for k in terms if figures.from_spells(scenario, k) for name in Measure(k).names}
