"""A population, where a scenario names a file of people or livers in place of its columns."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, read_table, units
from hepabm.files.tabular.headings import remark
from hepabm.files.warnings import warn
from hepabm.registry import laboratory, reading, scores
from hepabm.registry.trait_columns import (
    TraitsFile,
    column_meant,
    holds_dates,
    is_gap,
    like,
    name_of,
)
from hepabm.transplant.schema.formula_context import COLUMNS
from hepabm.transplant.schema.traits import MAX_OPTIONS
from hepabm.transplant.schema.variables import BUILT_IN

OWN = ("blood", "centre", "score", "age")  # these set what everyone has
SYNONYMS = laboratory.SYNONYMS | {"blood": ["ab[o0]|blood(group|type)"], "centre": ["center"]}
IDENTIFIER = re.compile(r"(.*_)?(id|identifier)|(patient|donor|record)_?(id|no|number)|id_.*")
MANY_ROWS = 30  # from which labels that never repeat are taken for names


class PopulationFile(TraitsFile):
    where: dict[str, str | int] = Field(default_factory=dict)  # keeps rows, as in { year = 2019 }
    missing: Literal["refuse", "drop"] = "refuse"  # a row with a gap
    units: scores.Units = "conventional"
    formula: Literal["meld", "meld_na", "meld_3"] | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        known = [*OWN, *reading.SCORE_COLUMNS]
        optional = [name for name in known if name not in self.columns]
        renamed = {name_of(heading) for heading in self.columns.values()}
        optional = [name for name in optional if name not in renamed]
        table = read_table(
            folder / self.file, (), optional, columns=self.columns, synonyms=SYNONYMS, **self.how
        )
        wanted = self.wanted(table)
        table, chosen_by = self._chosen(table)
        own = self._own(table, wanted)
        others = [c for c in wanted if c not in (*OWN, *chosen_by) and self._tells(table, c)]
        names = self.names(table, others, (*BUILT_IN, *COLUMNS))
        columns = own | {name: self.values(table, column) for name, column in names.items()}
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

    def _tells(self, table: Table, column: str) -> bool:
        """Whether a column can be a trait. If not, say why."""
        labels = [cell for cell in table.cells(column) if not is_gap(cell)]
        kinds = len(set(labels))
        if not labels:
            cause = "has nothing under it"
        elif holds_dates(table, column):
            cause = "is over dates, which are no trait: arrivals come at the rate `per_year`"
        elif IDENTIFIER.fullmatch(name_of(column)) and kinds > len(labels) / 2:
            cause = "is over identifiers"
        elif (kinds > MAX_OPTIONS or kinds == len(labels) >= MANY_ROWS) and any(
            isinstance(value, str) for value in self.values(table, column)
        ):
            cause = f"is over {kinds:,} different labels, which look like names or notes"
        else:
            return True
        warn(
            table.about_heading(column, f"{cause}; it is left out, as `leave_out` does in silence")
        )
        return False

    def _own(self, table: Table, wanted: list[str]) -> dict[str, list[Any]]:
        own: dict[str, list[Any]] = {}
        if "blood" in wanted:
            own["blood"] = [blood or None for blood in reading.blood_groups(table, missing=True)]
        if "centre" in wanted:
            own["centre"] = [name or None for name in table.text("centre", missing=True)]
        if "age" in wanted:
            words = units.words_of(remark(table.heading("age")))
            rest = units.factor_in(words, units.DAYS_IN)[1]
            units.warn_of_unread(table, "age", rest, "listing|arrival", "it is the age on arrival")
            ages = laboratory.years(table)
            reading.refuse(table, "age", (ages < 0) | (ages > 125), "must be from 0 to 125 years")
            own["age"] = _listed(ages)
        if not np.isnan(given := self._scores(table, wanted)).all():
            own["score"] = _listed(given)
        elif meant := like("^(lab)?[mp]eld", wanted):
            cause = f"does not set the score; if it should, say columns.score = {meant[0]!r}"
            warn(table.about_heading(meant[0], cause))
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
        warn(f"{table.grid.origin}: {count}, and are left out")
        return {name: [cells[i] for i in np.flatnonzero(whole)] for name, cells in columns.items()}


class LiverPopulationFile(PopulationFile):
    def _scores(self, table: Table, wanted: list[str]) -> np.ndarray:
        """A donor's laboratory values are only traits."""
        if "score" in wanted:
            cause = "is for patients; name it otherwise, as in columns = { quality = 'score' }"
            raise InputError(table.about_heading("score", cause))
        return np.full(len(table), np.nan)


def _listed(numbers: np.ndarray) -> list[float | None]:
    return [None if x != x else x for x in numbers.tolist()]
