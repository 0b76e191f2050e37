"""Read life tables and other tables by age, as their publishers lay them out."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, read_table
from hepabm.files.tabular.cells import as_text
from hepabm.files.tabular.table import heading_key
from hepabm.scenario.fields import Section

HEADING_ROWS = 3  # a column may be named over several, as in Males / qx / rate
SPARSE_AGE = 95  # from here on, a published rate may be missing or 0 for want of people
AGE_BAND = re.compile(r"(\d+)\s*(?:[-–]|to)\s*\d+|(\d+) and (?:over|older|above)|<\s*1|under 1")
# The layout of the Human Mortality Database's files of death rates.
RATES_BY_SEX = {"year", "age", "female", "male", "total"}


class AgeFile(Section):
    """Where in a file a column of numbers by age is to be found."""

    file: str
    sheet: str | None = None
    column: str | None = None
    age_column: str = "age"
    where: dict[str, str | int] = Field(default_factory=dict)  # keeps rows, as in { year = 2023 }

    def table(self, folder: Path) -> Table:
        table = read_table(folder / self.file, [self.age_column, *self.where], sheet=self.sheet)
        for column, wanted in self.where.items():
            labels = table.text(column, missing=True)
            keep = [_label(label) == _label(str(wanted)) for label in labels]
            if not any(keep):
                raise InputError(
                    f"{table.grid.origin}: no row has {column} {wanted}; "
                    f"they run from {labels[0]} to {labels[-1]}"
                )
            table = replace(table, rows=np.compress(keep, table.rows).tolist())
        return table

    def ages(self, table: Table) -> np.ndarray:
        position = table.positions[self.age_column]
        for row in table.rows:
            cells = table.grid.rows[row]
            if band := AGE_BAND.fullmatch(as_text(cells[position]).lower()):
                cells[position] = band[1] or band[2] or "0"
        ages = table.numbers(self.age_column, open_ended=True)
        if (falls := np.flatnonzero(np.diff(ages) <= 0)).size:
            other = next((name for name in table.columns if name != self.age_column), "year")
            raise table.error(
                falls[0] + 1,
                self.age_column,
                f"follows {ages[falls[0]]:g}, but ages must rise; if the file holds several "
                f'tables, choose one, as in where = {{ {other} = "{table.text(other)[-1]}" }}',
            )
        return ages

    def choose(self, table: Table, preferred: tuple[str, ...] = ()) -> tuple[str, set[str]]:
        """Return the one column that is meant, and the words that head it."""
        headings = _headings(table, self.age_column)
        for name in (self.age_column, *self.where):
            headings.pop(name)
        if not headings:
            raise InputError(f"{table.grid.origin}: has ages, but no column of values beside them")
        fitting = list(headings)
        if self.column is not None:
            key, words = heading_key(self.column), _words(self.column)
            fitting = [name for name in fitting if heading_key(name) == key] or [
                name for name in fitting if words <= _words(headings[name])
            ]
        for word in preferred:
            fitting = [name for name in fitting if word in _words(headings[name])] or fitting
        if len(fitting) != 1:
            fault = "several columns would do" if fitting else f"has no column {self.column!r}"
            choices = ", ".join(repr(headings[name]) for name in (fitting or headings))
            raise InputError(f"{table.grid.origin}: {fault}; set column to one of {choices}")
        return fitting[0], _words(headings[fitting[0]])

    def read(self, folder: Path) -> dict[str, Any]:
        table = self.table(folder)
        values = table.numbers(self.choose(table)[0])
        return {"ages": self.ages(table).tolist(), "values": values.tolist()}


class LifeTableFile(AgeFile):
    holds: Literal["rates", "probabilities"] | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        table = self.table(folder)
        ages = self.ages(table)
        column, words = self.choose(table, preferred=("mx", "qx", "total"))
        values = table.numbers(column, missing=True)
        gaps = np.flatnonzero((ages >= SPARSE_AGE) & (np.isnan(values) | (values == 0)))
        end = max(gaps.min(initial=len(ages)), 1)
        ages, values = ages[:end], values[:end]
        probabilities = (self.holds or _meaning(table, column, words)) == "probabilities"
        bands = np.append(np.diff(ages), np.diff(ages)[-1] if end > 1 else 1)
        if probabilities and end > 1 and values[-1] == 1:
            # Everyone in the open last band dies, at a pace that its probability cannot tell.
            ages, values = ages[:-1], values[:-1]
        most, kind = (1, "a probability below 1") if probabilities else (20, "a rate per person")
        if (wrong := np.flatnonzero(~((values >= 0) & (values < most)))).size:
            fault = "is missing" if np.isnan(values[wrong[0]]) else f"is not {kind}"
            raise table.error(wrong[0], column, f"{fault}; correct it, or choose a column")
        if probabilities:
            values = -np.log1p(-values) / bands[: len(ages)]
        return {"ages": ages.tolist(), "death_rates": values.tolist()}


def _meaning(table: Table, column: str, words: set[str]) -> str:
    by_sex = heading_key(column) in RATES_BY_SEX <= set(map(heading_key, table.columns))
    if words & {"qx", "prob", "probability", "probabilitie"}:
        return "probabilities"
    if words & {"mx", "hazard", "rate"} or by_sex:
        return "rates"
    raise InputError(
        f"{table.grid.origin}: {column!r} could hold death rates or probabilities of dying; "
        'say which, with holds = "rates" or "probabilities"'
    )


def _label(text: str) -> str:
    """A year may have been saved as 2023.0."""
    return re.sub(r"(?<=\d)[.,]0+$", "", text.casefold())


def _words(heading: str) -> set[str]:
    """Males and male are one word, as are q(x) and qx."""
    words = re.findall(r"[^\W_]+", heading.casefold().replace("(x)", "x"))
    return {word.removesuffix("s") for word in words}


def _headings(table: Table, age_column: str) -> dict[str, str]:
    """Each column's heading, under those above it. A merged cell heads the columns to its right."""
    rows = table.grid.rows
    first = min(table.positions.values())
    ages, key = table.positions[age_column], heading_key(age_column)
    header = max(r for r in range(table.rows[0]) if heading_key(rows[r][ages]).startswith(key))
    # A title has one cell, in the first column; a row of headings has others.
    above = [row for row in rows[max(header - HEADING_ROWS + 1, 0) : header] if row[first] == ""]

    def heading(position: int) -> str:
        spanning = (next((c for c in row[position::-1] if c != ""), "") for row in above)
        return " ".join(as_text(c) for c in (*spanning, rows[header][position]) if c != "")

    return {name: heading(position) for name, position in table.positions.items()}
