"""Choose the rows of one endpoint, and notice patients who would be counted twice."""

import re
from collections.abc import Collection, Mapping
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError, known_name
from hepabm.files.tabular import Table, cells
from hepabm.files.tabular.headings import heading_key
from hepabm.files.warnings import warn

OF_IDS = re.compile(
    r"(u?subj(ect)?|pat(ient)?|participant|person|pers|pt|px|p|case|record)?(id|identifier)"
    r"|(subj(ect)?|pat(ient)?|participant|person)(no|nr|num|number)?"
)
OF_ENDPOINTS = ("paramcd", "param", "paramn", "endpoint", "etype")


def code(cell: Any) -> str:
    """A cell as a label, such that 1, 1.0 and 1,00 are the same."""
    text = " ".join(normalize("NFKC", cells.as_text(cell)).split())
    return re.sub(r"^(-?\d+)(,00?|\.0+)$", r"\1", text)


def codes(table: Table, column: str) -> list[str]:
    """A column's labels, without regard to case."""
    return [code(cell).casefold() for cell in table.cells(column)]


def selected(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that have the given value, or one of the given values, in each named column."""
    for column, wanted in where.items():
        labels = codes(table, column)
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        what, present = f"{column} value", dict.fromkeys(labels)
        kept = {known_name(what, code(value).casefold(), present) for value in values}
        if not kept:
            raise InputError(f"where: {column} has no values; give it one")
        table = table.only(label in kept for label in labels)
    return table


def check_once_each(
    table: Table, starts: np.ndarray, ends: np.ndarray, covariates: Collection[str]
) -> None:
    """Refuse a mix of endpoints, and warn if an id has two rows that cover the same time."""
    keys = {column: heading_key(table.heading(column)) for column in table.columns}
    ids = [column for column, key in keys.items() if OF_IDS.fullmatch(key)]
    # Each arm, say, may number its patients from 1.
    groups = [codes(table, column) for column in covariates if len({*table.cells(column)}) <= 10]
    repeats = [_overlaps(codes(table, column), groups, starts, ends) for column in ids]
    if not all(repeated.any() for repeated in repeats):
        return
    for column in (c for c, key in keys.items() if key in OF_ENDPOINTS and c not in covariates):
        endpoints = list(dict.fromkeys(filter(None, map(code, table.cells(column)))))
        if 1 < len(endpoints) < len(table) / 2 + 1 and (ids or keys[column].startswith("param")):
            raise InputError(
                f"{table.grid.origin}: {column}: has the endpoints {', '.join(endpoints[:10])}, so "
                f"each patient would count more than once; choose one, as in --where "
                f"{column}={endpoints[0]}"
            )
    if ids:
        cause = (
            f"is there twice ({repeats[0].sum():,} of {len(table):,} rows repeat an id), and each "
            "row counts as a patient; choose one row for each with --where, or give --entry"
        )
        warn(table.about(int(repeats[0].argmax()), ids[0], cause))


def _overlaps(
    ids: list[str], groups: list[list[str]], starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Which rows begin before another row of the same patient has ended."""
    who = list(map("\n".join, zip(ids, *groups, strict=True)))
    rows = pd.DataFrame({"who": who, "start": starts, "end": ends}).sort_values(["start", "end"])
    overlapping = (rows.start < rows.groupby("who").end.shift()).sort_index().to_numpy()
    return overlapping & ~np.array([cells.is_missing(label) for label in ids])
