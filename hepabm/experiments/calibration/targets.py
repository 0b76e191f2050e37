"""What a calibration aims at: figures of a Result, each with the value that it should have."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hepabm.experiments.measures.picking import PER, Lookup, table_of, tidied
from hepabm.files.errors import InputError, finite_number
from hepabm.files.tabular import Table, TableSource, read_table, units
from hepabm.files.tabular.cells import is_missing
from hepabm.files.tabular.headings import BRACKETS, REMARKS, remark
from hepabm.files.warnings import warn
from hepabm.results.result import COMMON_TABLES, Result

NUMBERS = ("value", "se", "weight")
SYNONYMS = {
    "value": ["values|targetvalue"],
    "se": ["st(andar)?derr(or)?s?"],
    "weight": ["weights"],
    "blood": ["abo|blood(group|type)"],
}
SHARES = {"%|per ?cent(?:age)?": 1e-2, "per 100[ ,.]?000": 1e-5, "per 1[ ,.]?000": 1e-3}

Figure: TypeAlias = Callable[[Result], float]


@dataclass(frozen=True)
class Target:
    """A figure that a calibration aims at.

    Args:
        name: Its label in tables and plots.
        figure: A function that works the figure out from a Result.
        value: What the figure should be.
        se: The standard error of `value`. A miss is measured in these, or else as a share of
            `value`.
        weight: Multiplies the squared miss. With 0, the target is reported but not fitted.

    Example:
        >>> import hepabm
        >>> mean = lambda result: result.samples("transplants").mean()
        >>> hepabm.Target("transplants", mean, value=900, se=10).residual(920)
        2.0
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
        """Measure a miss.

        Args:
            figure: What the model gave.

        Returns:
            The scaled and weighted miss, whose square is added to the loss.
        """
        return math.sqrt(self.weight) * (figure - self.value) / (self.se or abs(self.value))


Targets: TypeAlias = TableSource | Iterable[Target | Mapping[str, Any]]


def read_targets(
    source: Targets, sheet: str | None, decimal: str | None, encoding: str | None = None
) -> list[Target]:
    if isinstance(source, str | PathLike | pd.DataFrame):
        return _of_table(source, sheet=sheet, decimal=decimal, encoding=encoding)
    targets = []
    for item in [source] if isinstance(source, Target | Mapping) else source:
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
        targets.append(Target(name, Lookup(tidied(keys)), float(value[i]), error, importance))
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
        or not {table_of(figure.keys), figure.keys.get("per_table", "summary")} <= {*COMMON_TABLES}
        for figure in (target.figure for target in targets)
    )


def lookups_of(targets: Iterable[Target]) -> list[Lookup]:
    """The figures that are picked from tables, and are not a user's functions."""
    return [target.figure for target in targets if isinstance(target.figure, Lookup)]


def as_rows(targets: Iterable[Target]) -> list[dict[str, Any]]:
    """The targets in a form that a saved run can keep."""
    rows = []
    for target in targets:
        if not isinstance(target.figure, Lookup):
            raise InputError(f"target {target.name!r} is a function, which `out` cannot save")
        numbers = {name: getattr(target, name) for name in NUMBERS}
        rows.append({"name": target.name, **target.figure.keys, **numbers})
    return rows
