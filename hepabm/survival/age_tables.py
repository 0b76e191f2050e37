"""Read life tables and other tables by age, as their publishers lay them out."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hepabm.files.errors import InputError
from hepabm.files.tabular import read_table
from hepabm.files.warnings import warn
from hepabm.survival.age_columns import AgeColumn, ColumnFile, divided, rows_with
from hepabm.survival.age_headings import words
from hepabm.survival.age_layouts import STARTS
from hepabm.survival.life_tables import LifeTableFile

__all__ = ["AgeFile", "LifeTableFile"]

THOUSANDS = re.compile(r"(?<![\d,.])(?:1[,. ]?|')?000s?\b|(?<=[$€£])[km]\b|\bk(?=[$€£])")


class AgeFile(ColumnFile):
    """A cost, a utility or any other value by age, or `by` some other number."""

    between: Literal["linear", "steps"] | None = None
    by: str | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        if self.by is not None:
            return self._read_by(self.by, folder / self.file)
        try:
            column = self.find(folder)
        except InputError as fault:
            if "no column 'age'" not in str(fault):
                raise
            raise InputError(f"{fault} (if the table is not by age, set by to a column)") from None
        heading, table = column.heading, column.table
        values = column.numbers(self.per or 1)
        # Formulas may allow for a unit already, so it is not ours to convert.
        units = [*heading.scales.values(), *(w for n, w in heading.periods.items() if n != 1)]
        units += THOUSANDS.findall(heading.text)
        if all(str(cell).endswith("%") for cell in table.cells(column.name)):
            units = []
        if units and self.per is None:
            cure = "to divide them by 100, say, set per = 100; to keep them, per = 1"
            warn(
                column.about(
                    f"says {units[0].strip()!r}, but its values are used as they stand; {cure}"
                )
            )
        numbers = {"ages": column.starts.tolist(), "values": values.tolist()}
        between = self.between or self._between(column)
        if between == "linear" and _banded(column):
            warn(
                f'{table.grid.origin}: has bands of age, but between = "linear" gives each value '
                "to its band's first age alone; leave it out, or give each band's middle age"
            )
        return numbers | ({"between": between} if between else {})

    def _read_by(self, by: str, path: Path) -> dict[str, Any]:
        """Any numbers will do as rows, since they are neither ages nor bands of age."""
        if "age_column" in self.model_fields_set:
            raise InputError("give either `by` or `age_column`, not both")
        named = [by, *self.where, *filter(None, [self.column])]
        table = read_table(
            path, named, sheet=self.sheet, decimal=self.decimal, encoding=self.encoding
        )
        for key, wanted in self.where.items():
            table = rows_with(table, key, key, str(wanted))
        choices = [self.column] if self.column else [x for x in table.columns if x not in named]
        if len(choices) != 1:
            cure = f"set column to one of {', '.join(choices)}" if choices else "add one"
            raise InputError(f"{path}: has {len(choices)} columns of values beside {by!r}; {cure}")
        rows = table.numbers(by)
        order = rows.argsort(kind="stable")
        for row in order[1:][np.diff(rows[order]) == 0][:1]:
            cure = "if the file holds several tables, choose one with `where`"
            raise table.error(row, by, f"is there twice; {cure}")
        values = divided(table, choices[0], self.per or 1)
        numbers = {"ages": rows[order].tolist(), "values": values[order].tolist()}
        return numbers | ({"between": self.between} if self.between else {})

    @staticmethod
    def _between(column: AgeColumn) -> str | None:
        if _banded(column):
            return "steps"
        ages = column.layout.heading(column.layout.ages_of(column.position))
        if words(ages) & {*STARTS, "min"} and (np.diff(column.starts) > 1).any():
            warn(
                f"{column.table.grid.origin}: {ages!r} may head the starts of bands, but values "
                'are interpolated between them; set between = "steps" or "linear"'
            )
        return None


def _banded(column: AgeColumn) -> bool:
    """A first row of <1 does not make bands of the single years that follow."""
    return bool((np.isfinite(column.ends) & (column.ends > 1)).any())
