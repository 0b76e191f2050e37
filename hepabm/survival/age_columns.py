"""Pick one column of numbers out of a file, and put its rows in order of age."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, read_table
from hepabm.files.tabular.cells import is_number
from hepabm.files.tabular.grid import column_letters, read_grids
from hepabm.files.tabular.headings import heading_key
from hepabm.files.tabular.rows import data_rows
from hepabm.files.warnings import warn
from hepabm.scenario.language.fields import Positive, Section
from hepabm.survival.age_bands import edges, read_bands
from hepabm.survival.age_headings import Heading, words
from hepabm.survival.age_layouts import AGE_UNITS, AgeLayout, find_layout

OLDEST = 200
NOTES = 50  # rows after a table that are searched for its units
A_PERCENTAGE = re.compile(r"\b\d\d?(\.\d+)?[ -]?per ?cent", re.IGNORECASE)  # as of interest
ALL_AGES = re.compile(r"all( ages)?|(age )?(unknown|not stated)", re.IGNORECASE)


@dataclass(frozen=True)
class AgeColumn:
    """One column of a table, whose rows are in order of age."""

    layout: AgeLayout
    table: Table
    name: str
    starts: np.ndarray
    ends: np.ndarray  # NaN for a lone age, and infinite for an open band

    @property
    def position(self) -> int:
        return self.table.positions[self.name]

    @property
    def heading(self) -> Heading:
        return Heading.of(self.layout.heading(self.position))

    @property
    def remarks(self) -> list[Heading]:
        """What titles, closing notes and a column of units say."""
        rows, data = self.table.grid.rows, self.table.rows
        closing = [row for row in rows[max(data) + 1 :][:NOTES] if not any(map(is_number, row))]
        texts = [*self.layout.titles, *(" ".join(map(str, row)) for row in closing)]
        texts += [c for c in rows[data[0]] if isinstance(c, str) and not is_number(c)]
        return [Heading.of(A_PERCENTAGE.sub(" ", text)) for text in texts]

    def about(self, cause: str) -> str:
        return self.table.about_heading(self.name, cause)

    def numbers(self, per: float, missing: bool = False) -> np.ndarray:
        return divided(self.table, self.name, per, missing)


def divided(table: Table, column: str, per: float, missing: bool = False) -> np.ndarray:
    """The values, over `per`. A cell with its own % sign has been divided already."""
    signed = [str(cell).endswith("%") for cell in table.cells(column)]
    return table.numbers(column, missing=missing) / np.where(signed, 1, per)


class ColumnFile(Section):
    """Where in a file a column of numbers by age is to be found."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    column: str | None = None
    age_column: str = "age"
    where: dict[str, str | int] = Field(default_factory=dict)  # keeps rows, as in { year = 2023 }
    per: Positive | None = None  # what the values are to be divided by

    def find(self, folder: Path, preferred: tuple[set[str], ...] = ()) -> AgeColumn:
        """Where several columns fit, each set of `preferred` words in turn narrows them."""
        layout = self._layout(folder / self.file)
        grid, header = layout.grid, layout.header
        keys = {key: layout.named(key) for key in self.where}
        position = self._choose(layout, {p for places in keys.values() for p in places}, preferred)
        self._check_twins(layout, position)
        age = layout.ages_of(position)
        positions = {name: p for p, name in layout.names.items()}
        rows = data_rows(grid, header)
        if len(layout.ages) > 1:  # one table may be shorter than its neighbour
            rows = [r for r in rows if grid.rows[r][age] != "" or grid.rows[r][position] != ""]
        table = Table(grid, positions, rows, self.decimal, header)
        for key, places in keys.items():
            nearest = min(places, key=lambda p: abs(p - age))
            table = rows_with(table, layout.names[nearest], key, str(self.where[key]))
        table, starts, ends = _by_age(table, layout.names[age])
        return AgeColumn(layout, table, layout.names[position], starts, ends)

    def _layout(self, path: Path) -> AgeLayout:
        grids = read_grids(path, self.sheet, self.encoding)
        layouts = {
            n: find_layout(grid, self.age_column, [*self.where]) for n, grid in grids.items()
        }
        fitting = {name: layout for name, layout in layouts.items() if layout}
        if len(fitting) > 1:
            raise InputError(f"{path}: several sheets would do; name one of {', '.join(fitting)}")
        if not fitting:
            # The general reader says which column is lacking, and what there is instead.
            read_table(
                path, [self.age_column, *self.where], sheet=self.sheet, encoding=self.encoding
            )
            raise InputError(f"{path}: has no column {self.age_column!r}; set age_column")
        return next(iter(fitting.values()))

    def _choose(self, layout: AgeLayout, keys: set[int], preferred: tuple[set[str], ...]) -> int:
        origin = layout.grid.origin
        headings = {p: layout.heading(p) for p in layout.names if p not in {*layout.ages, *keys}}
        if not headings:
            raise InputError(f"{origin}: has ages, but no column of values beside them")
        fitting = list(headings)
        if self.column is not None:
            key = heading_key(self.column)
            fitting = (
                [p for p in fitting if headings[p] == self.column == layout.names[p]]
                or [p for p in fitting if heading_key(layout.names[p]) == key]
                or [p for p in fitting if headings[p] == self.column]  # lx is not Lx
                or [p for p in fitting if heading_key(headings[p]) == key]
                or [p for p in fitting if words(self.column) <= words(headings[p])]
            )
        for wanted in preferred:
            fitting = [p for p in fitting if wanted & words(headings[p])] or fitting
        if len(fitting) != 1:
            fault = "several columns would do" if fitting else f"has no column {self.column!r}"
            shown = [headings[p] for p in fitting or headings]
            if len(set(shown)) < len(shown):
                shown = [layout.names[p] for p in fitting or headings]
            choices = ", ".join(map(repr, shown[:40]))
            raise InputError(f"{origin}: {fault}; set column to one of {choices}")
        return fitting[0]

    def _check_twins(self, layout: AgeLayout, position: int) -> None:
        """A heading that is there twice names its first column."""
        name = layout.names[position]
        twins = [
            p
            for p, candidate in layout.names.items()
            if candidate == f"{name} ({column_letters(p)})"
        ]
        if twins and heading_key(self.column) == heading_key(name):
            first, other = layout.heading(position), layout.heading(twins[0])
            warn(
                f"{layout.grid.origin}: several columns are headed {name!r}, and the first is "
                f"read, not {other if other != first else layout.names[twins[0]]!r}; "
                "set column to more of its heading, or rename one"
            )


def rows_with(table: Table, column: str, key: str, wanted: str) -> Table:
    labels = table.text(column, missing=True)
    keep = [_label(label) == _label(wanted) for label in labels]
    if not any(keep):
        raise InputError(
            f"{table.grid.origin}: no row has {key} {wanted}; "
            f"they run from {labels[0]} to {labels[-1]}"
        )
    if "" in labels and wanted:
        cause = "is empty, so its row is left out; fill in each row, even under a merged cell"
        warn(table.about(labels.index(""), column, cause))
    return replace(table, rows=np.compress(keep, table.rows).tolist())


def _label(text: str) -> str:
    """A year may have been saved as 2023.0."""
    return re.sub(r"(?<=\d)[.,]0+$", "", text.casefold())


def _by_age(table: Table, column: str) -> tuple[Table, np.ndarray, np.ndarray]:
    """The table in order of age, and where its rows start and end."""
    said = words(table.heading(column))
    unit = min(said & AGE_UNITS, default="years") if "year" not in said else "years"
    ageless = [bool(ALL_AGES.fullmatch(text)) for text in table.text(column, missing=True)]
    for row in np.flatnonzero(ageless)[:3]:
        warn(table.about(row, column, "is no one age, so its row is left out"))
    table = replace(table, rows=[r for r, no in zip(table.rows, ageless, strict=True) if not no])
    if not table.rows:
        raise InputError(f"{table.grid.origin}: has no rows with an age; add some")
    bands = read_bands(table, column, unit)
    starts = np.array([ages.start for ages in bands])
    # A last band of >84 may follow a row for 84.
    starts += (starts == starts.max()) * np.array(
        [ages.more / 2 * (ages.form == "over") for ages in bands]
    )
    for row in np.flatnonzero(starts > OLDEST)[:1]:
        cure = "if a spreadsheet made a date of a band such as 1-4, write 1 to 4"
        raise table.error(row, column, f"is over the limit of {OLDEST} years; {cure}")
    falls = np.flatnonzero(np.diff(starts) <= 0) + 1
    if len(set(starts)) < len(starts):
        raise table.error(falls[0], column, _choice_of_tables(table, column, starts[falls[0] - 1]))
    if 0 < len(falls) < len(starts) - 1:
        warn(table.about(falls[0], column, "is out of order, so the rows are sorted by age"))
    order = starts.argsort()
    table = replace(table, rows=np.take(table.rows, order).tolist())
    return table, *edges(table, column, [bands[i] for i in order])


def _choice_of_tables(table: Table, ages: str, before: float) -> str:
    """Advise the `where` that picks one table. A label such as a year comes with most ages."""
    columns = {name: table.text(name, missing=True) for name in table.columns}
    keys: list[Any] = columns.pop(ages)
    age_count, settings = len(set(keys)), []
    labels = [
        name
        for name, texts in columns.items()
        if 2 * len(set(zip(keys, texts, strict=True))) > age_count * len(set(texts))
    ]
    for name in sorted(labels, key=lambda name: len(set(columns[name]))):
        finer = list(zip(keys, columns[name], strict=True))
        if len(set(finer)) > len(set(keys)) and len(set(columns[name])) < len(table):
            key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
            keys = finer
            settings.append(f'{key} = "{columns[name][-1]}"')
    fault = f"follows {before:g}, but ages must rise; if the file holds several tables, "
    if not settings:
        return fault + "save each by itself"
    return fault + f"choose one, as in where = {{ {', '.join(settings)} }}"
