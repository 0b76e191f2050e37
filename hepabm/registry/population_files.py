"""A population, where a scenario names a file of people or livers in place of its columns."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, read_table
from hepabm.files.tabular.unread import name_of
from hepabm.files.warnings import warn
from hepabm.registry import laboratory, reading, scores
from hepabm.registry.trait_columns import (
    TraitsFile,
    ages,
    column_meant,
    with_gaps,
)
from hepabm.transplant.schema.formula_context import COLUMNS
from hepabm.transplant.schema.variables import BUILT_IN

BUILT_IN_COLUMNS = ("blood", "centre", "score", "age")  # these set what everyone has
SYNONYMS = laboratory.SYNONYMS | {"blood": ["ab[o0]|blood(group|type)"], "centre": ["center"]}


class PopulationFile(TraitsFile):
    where: dict[str, str | int] = Field(default_factory=dict)  # keeps rows, as in { year = 2019 }
    missing: Literal["refuse", "drop"] = "refuse"  # a row with a gap
    units: scores.Units = "conventional"
    formula: Literal["meld", "meld_na", "meld_3"] | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        known = [*BUILT_IN_COLUMNS, *reading.SCORE_COLUMNS]
        optional = [name for name in known if name not in self.columns]
        renamed = {name_of(heading) for heading in self.columns.values()}
        optional = [name for name in optional if name not in renamed]
        table = read_table(
            folder / self.file, (), optional, columns=self.columns, synonyms=SYNONYMS, **self.how
        )
        wanted = self.wanted(table)
        table, chosen_by = self._chosen(table)
        built_in = self._built_in(table, wanted)
        others = [
            c
            for c in wanted
            if c not in (*BUILT_IN_COLUMNS, *chosen_by) and self.can_be_trait(table, c)
        ]
        names = self.names(table, others, (*BUILT_IN, *COLUMNS))
        columns = built_in | {name: self.values(table, column) for name, column in names.items()}
        if not columns:
            raise InputError(f"{table.grid.origin}: has no column that can be a trait; add one")
        return {"columns": self._complete(table, columns, names)}

    def _chosen(self, table: Table) -> tuple[Table, list[str]]:
        """The rows that `where` keeps, and the columns that then have nothing more to say."""
        columns = [column_meant(table, "where", name) for name in self.where]
        for column, wanted in zip(columns, self.where.values(), strict=True):
            word, labels = reading.word_of(str(wanted)), table.text(column, missing=True)
            if not (table := table.only(reading.word_of(label) == word for label in labels)):
                raise InputError(f"{table.grid.origin}: no row has {column} {wanted}")
        return table, columns

    def _built_in(self, table: Table, wanted: list[str]) -> dict[str, list[Any]]:
        own: dict[str, list[Any]] = {}
        if "blood" in wanted:
            own["blood"] = [blood or None for blood in reading.blood_groups(table, missing=True)]
        if "centre" in wanted:
            own["centre"] = [name or None for name in table.text("centre", missing=True)]
        if "age" in wanted:
            own["age"] = ages(table)
        if not np.isnan(given := self._scores(table, wanted)).all():
            own["score"] = with_gaps(given)
        return own

    def _scores(self, table: Table, wanted: list[str]) -> np.ndarray:
        kept = replace(table, positions={column: table.positions[column] for column in wanted})
        how = reading.Reading(units=self.units, formula=self.formula)
        return reading.read_scores(kept, how)[0]

    def _complete(
        self, table: Table, columns: dict[str, list[Any]], names: dict[str, str]
    ) -> dict[str, list[Any]]:
        gaps = np.array([[cell is None for cell in cells] for cells in columns.values()])
        if not gaps.any():
            return columns
        whole = ~gaps.any(axis=0)
        count = f"{(~whole).sum():,} of {len(table):,} rows have a gap"
        if self.missing == "refuse" or not whole.any():
            row = int(whole.argmin())
            name = list(columns)[int(gaps[:, row].argmax())]
            column = names.get(name, name if name in table else "bilirubin")
            cause = (
                f"{'is missing' if column == names.get(name, name) else 'gives no score'}, and "
                f"{count}; fill them in, name the "
                'column in `leave_out`, or leave those rows out with missing = "drop"'
            )
            raise table.error(row, column, cause)
        by_column = ", ".join(
            f"{missing:,} in {names.get(name, name)!r}"
            for name, missing in zip(columns, gaps.sum(axis=1), strict=True)
            if missing
        )
        warn(
            f"{table.grid.origin}: {count}, and are left out: {by_column}; to keep the rows, "
            "name any column that is not needed in `leave_out`"
        )
        return {name: [cells[i] for i in np.flatnonzero(whole)] for name, cells in columns.items()}


class LiverPopulationFile(PopulationFile):
    def _scores(self, table: Table, wanted: list[str]) -> np.ndarray:
        """A donor's laboratory values are only traits."""
        if "score" in wanted:
            cause = "is for patients; name it otherwise, as in columns = { quality = 'score' }"
            raise InputError(table.about_heading("score", cause))
        return np.full(len(table), np.nan)
