"""What a calibration aims at: figures of a Result, each with the value that it should have."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hepabm.experiments.fairness import figures, lookup
from hepabm.files.errors import InputError, finite_number
from hepabm.files.tabular import Table, TableSource, read_table, units
from hepabm.files.tabular.cells import as_number, is_missing
from hepabm.files.tabular.headings import BRACKETS, REMARKS, remark, spelt_as
from hepabm.files.warnings import warn
from hepabm.registry.reading import blood_group
from hepabm.results.result import COMMON_TABLES, Result
from hepabm.scenario.scenario import Scenario

NUMBERS = ("value", "se", "weight")
SYNONYMS = {
    "value": ["values|targetvalue"],
    "se": ["st(andar)?derr(or)?s?"],
    "weight": ["weights"],
    "blood": ["abo|blood(group|type)"],
}
SHARES = {"%|per ?cent(?:age)?": 1e-2, "per 100[ ,.]?000": 1e-5, "per 1[ ,.]?000": 1e-3}
PER = "per_"

Figure: TypeAlias = Callable[[Result], float]


@dataclass(frozen=True)
class Target:
    """A `figure`, which is any function of a Result, and the `value` that it should have.

    A miss is measured in standard errors if there is an `se`, and otherwise as a share of `value`.
    Its square is multiplied by `weight`.
    """

    name: str
    figure: Figure
    value: float
    se: float | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        try:
            if not callable(self.figure):
                raise InputError("figure must be a function of a Result")
            finite_number("weight", self.weight, low=0)
            finite_number("value", self.value)
            if self.se is not None:
                finite_number("se", self.se, low=1e-30)
            elif abs(self.value) < 1e-30:
                raise InputError("a miss cannot be a share of 0; give it an se")
        except InputError as fault:
            raise InputError(f"target {self.name!r}: {fault}") from None

    def residual(self, figure: float) -> float:
        return math.sqrt(self.weight) * (figure - self.value) / (self.se or abs(self.value))


Targets: TypeAlias = TableSource | Iterable[Target | Mapping[str, Any]]


@dataclass(frozen=True)
class Lookup:
    """The figure that a row of a table of targets describes."""

    keys: Mapping[str, str]  # `table`, `column`, the values that pick a row, and each's `per_`

    @property
    def terms(self) -> list[dict[str, str]]:
        """The keys of the figure, and of any that it is divided by."""
        top = {key: text for key, text in self.keys.items() if not key.startswith(PER)}
        changes = {key[len(PER) :]: text for key, text in self.keys.items() if key not in top}
        if not changes:
            return [top]
        elsewhere = changes.get("table", _table(top)) != _table(top)
        return [top, changes if elsewhere else top | changes]

    def __call__(self, result: Result) -> float:
        top, *below = (_figure(result, keys) for keys in self.terms)
        return top if not below else top / below[0] if below[0] else math.nan


def _table(keys: Mapping[str, str]) -> str:
    return keys.get("table", "summary")


def _figure(result: Result, keys: Mapping[str, str]) -> float:
    name = _table(keys)
    if figures.from_spells(result.scenario, keys):
        return figures.figure(result, keys)
    if name in lookup.TABLES and result.scenario.model == "transplant":
        table = lookup.table_for(result, name, keys)
    else:
        table = getattr(result, spelt_as("table", name, result.table_names))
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
    for rows in terms:
        if rows.sum() != 1:
            raise _not_one_row(table[rows], name, labels)
    return float(table[column].to_numpy()[reduce(np.logical_or, terms)].sum())


def _matches(entries: pd.Series, text: str) -> list[np.ndarray]:
    """The rows that a cell picks; "a + b" picks two sets, whose figures are added."""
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


def _not_one_row(rows: pd.DataFrame, name: str, labels: Mapping[str, str]) -> InputError:
    given = ", ".join(f"{key} {text}" for key, text in labels.items()) or "no labels"
    if rows.empty:
        return InputError(f"no row of {name} has {given}")
    open_ = next((column for column in rows if rows[column].nunique() > 1), rows.columns[0])
    return InputError(f"{len(rows):,} rows of {name} fit {given}; say which {open_} is meant")


def read_targets(
    given: Targets, sheet: str | None, decimal: str | None, encoding: str | None = None
) -> list[Target]:
    if isinstance(given, str | PathLike | pd.DataFrame):
        return _of_table(given, sheet=sheet, decimal=decimal, encoding=encoding)
    targets = []
    for item in [given] if isinstance(given, Target | Mapping) else given:
        if isinstance(item, Mapping):
            targets += _of_table(pd.DataFrame([item]))
        elif isinstance(item, Target):
            targets.append(item)
        else:
            raise InputError(f"a target is a hepabm.Target or a dictionary, not {item!r}")
    return targets


def _of_table(source: TableSource, **how: Any) -> list[Target]:
    optional = [*NUMBERS, "name", "table", "column", "blood"]
    table = read_table(source, ["value"], optional, synonyms=SYNONYMS, **how)
    table.warn_of_unheaded()
    names = table.text("name", missing=True) if "name" in table else [""] * len(table)
    labels = {
        "_".join(column.lower().split()): _labels(table, column)
        for column in sorted(
            table.columns, key=lambda c: (c not in ("table", "column"), table.positions[c])
        )
        if column not in (*NUMBERS, "name")
        and not REMARKS.fullmatch(BRACKETS.sub("", column).strip())
    }
    named = " ".join(text for key in ("table", "column", "outcome") for text in labels.get(key, []))
    value, se, weight = _numbers(table, units.words_of(named))
    targets = []
    for i in range(len(table)):
        keys = {key: texts[i] for key, texts in labels.items() if texts[i]}
        name = names[i] or " ".join(
            "per " * key.startswith(PER) + text for key, text in keys.items()
        )
        error = None if np.isnan(se[i]) else float(se[i])
        importance = 1.0 if np.isnan(weight[i]) else float(weight[i])
        targets.append(Target(name, Lookup(_tidied(keys)), float(value[i]), error, importance))
    return targets


def _numbers(table: Table, named: str) -> list[np.ndarray]:
    """Values, errors and weights. A heading may name a share, or a unit that the figures name."""
    harmless = "|".join(["mean|observed|target|share|proportion", *set(re.findall(r"\w+", named))])
    columns, of_value = [], None
    for name in NUMBERS:
        if name not in table:
            columns.append(np.full(len(table), np.nan))
            continue
        heading = units.words_of(table.heading(name))
        scale = units.factor_in(heading, SHARES)[0]
        rest = units.factor_in(remark(heading), SHARES)[1]
        units.warn_of_unread(table, name, rest, harmless, "it is taken to be in the figure's unit")
        if name == "value":
            of_value = scale
        elif name == "se" and scale != of_value:
            scale = scale or of_value
            warn(
                table.about_heading(name, f"has not the values' unit; each 1 is read as {scale:g}")
            )
        signed = np.array(["%" in text for text in table.text(name, missing=True)])
        columns.append(
            table.numbers(name, missing=name != "value") * np.where(signed, 1, scale or 1)
        )
    return columns


def _tidied(keys: Mapping[str, str]) -> dict[str, str]:
    """A row's keys with tables in lower case, and blood groups as the results write them."""
    tidy = dict(keys)
    for key, text in keys.items():
        own = key.removeprefix(PER)
        by = keys.get(key.replace("level", "by"), keys.get("by", ""))
        if own == "table":
            tidy[key] = "_".join(text.lower().split())
        elif own == "blood" or (own == "level" and by.lower() == "blood"):
            parts = [text] if blood_group(text) else text.split(" + " if " + " in text else "+")
            if all(groups := [blood_group(part) or "" for part in parts]):
                tidy[key] = " + ".join(dict.fromkeys(groups))
                if any(re.search(r"[-+−–]|pos|neg", part.lower()) for part in parts):
                    warn(
                        f"a target's blood group {text} is read as all of {tidy[key]}, "
                        "since Rhesus is not modelled"
                    )
    return tidy


def _labels(table: Table, column: str) -> list[str]:
    """Cells as text, with a time such as 0,5 put as 0.5."""
    texts = table.text(column, missing=True)
    if any("," in text for text in texts):
        with suppress(InputError):
            numbers = table.numbers(column, missing=True).tolist()
            return ["" if is_missing(t) else repr(x) for t, x in zip(texts, numbers, strict=True)]
    return texts


def need_own_tables(targets: Iterable[Target]) -> bool:
    """Whether any target may read a table that is particular to a kind of model."""
    return any(
        not isinstance(figure, Lookup)
        or not {_table(figure.keys), figure.keys.get("per_table", "summary")} <= {*COMMON_TABLES}
        for figure in (target.figure for target in targets)
    )


def tables_needed(targets: Iterable[Target], scenario: Scenario) -> set[str]:
    """Those of `people`, `years` and `spells` that any target reads."""
    needed = set()
    lookups = (target.figure for target in targets if isinstance(target.figure, Lookup))
    for keys in (keys for own in lookups for keys in own.terms if scenario.model == "transplant"):
        if figures.from_spells(scenario, keys):
            needed.add("spells")
            if any("diagnosis" in text.lower() for pair in keys.items() for text in pair):
                needed.add("people")
        elif _table(keys) in lookup.TABLES:
            needed.add("people")
        elif _table(keys) == "years":
            needed.add("years")
    return needed


def as_rows(targets: Iterable[Target]) -> list[dict[str, Any]]:
    """The targets in a form that a saved run can keep."""
    rows = []
    for target in targets:
        if not isinstance(target.figure, Lookup):
            raise InputError(f"target {target.name!r} is a function, which `out` cannot save")
        numbers = {name: getattr(target, name) for name in NUMBERS}
        rows.append({"name": target.name, **target.figure.keys, **numbers})
    return rows
