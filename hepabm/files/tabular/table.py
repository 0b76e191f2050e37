"""Find a table among a file's cells, and read its columns."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import compress
from reprlib import repr as brief
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.tabular import cells, dates, headings, marks
from hepabm.files.tabular.grid import Grid, column_letters, filled, read_grids
from hepabm.files.tabular.headings import Synonyms, heading_key
from hepabm.files.tabular.rows import data_rows
from hepabm.files.warnings import warn

__all__ = ["AbsentColumn", "Table", "TableSource", "heading_key", "read_table"]

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

BOUND = re.compile(r"^(?:[<>]=?|[≤≥])\s*")
DATE_LAYOUT = re.compile(r"\b(?:(d)d?[-/. ]?m{1,3}|mm?[-/. ]?dd?)[-/. ]?y{2,4}\b", re.IGNORECASE)
EPOCH, SECOND, NOT_A_TIME = datetime(1970, 1, 1), timedelta(seconds=1), np.iinfo(np.int64).min


class AbsentColumn(InputError):
    """A file lacks a column that was asked for, though it may do with others."""


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of a grid. Each way of reading one names the cell that it cannot read."""

    grid: Grid
    positions: Mapping[str, int]  # each column's place in the grid
    rows: Sequence[int]  # the grid's rows that hold data
    decimal: str | None = None
    header: int = 0  # the grid's row of headings

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.positions)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def only(self, keep: Iterable[Any]) -> "Table":
        """The table with those rows for which `keep` is true."""
        return replace(self, rows=list(compress(self.rows, keep)))

    def heading(self, column: str) -> str:
        """A column's heading as the file has it, with any unit."""
        return cells.as_text(self.grid.rows[self.header][self.positions[column]])

    def cell(self, row: int, column: str) -> Any:
        return self.grid.rows[self.rows[row]][self.positions[column]]

    def cells(self, column: str) -> list[Any]:
        position = self.positions[column]
        return [row[position] for row in self._body]

    @cached_property
    def _body(self) -> list[list[Any]]:
        return list(map(self.grid.rows.__getitem__, self.rows))

    def distinct(self, column: str) -> tuple[list[Any], np.ndarray]:
        """A column's different cells, and each row's index among them, so each is parsed once."""
        return cells.distinct(self.cells(column), self.grid.is_text)

    def about(self, row: int, column: str, cause: str) -> str:
        """A message that names a cell and its value, and then the `cause`. Rows count from 0."""
        place = self.grid.place(self.rows[row], self.positions[column])
        cell = self.cell(row, column)
        shown = f"{brief(cells.as_text(cell))} " if cell != "" else ""
        return f"{place} ({column}): {shown}{cause}"

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(self.about(row, column, cause))

    def about_heading(self, column: str, cause: str) -> str:
        place = self.grid.place(self.header, self.positions[column])
        return f"{place}: the heading {self.heading(column)[:80]!r} {cause}"

    def warn_of_unheaded(self) -> None:
        """Warn of columns with cells but no heading, except leading ones of row numbers."""
        for position in range(min(self.positions.values()), len(self.grid.rows[self.header])):
            if self.grid.rows[self.header][position] == "" and any(
                self.grid.rows[row][position] != "" for row in self.rows
            ):
                letters = column_letters(position)
                warn(f"{self.grid.origin}: column {letters} has no heading, so it is left out")

    def text(self, column: str, *, missing: bool = False) -> list[str]:
        """Read labels as they stand, so that 007 and NA survive. `missing` allows empty ones."""
        labels = cells.as_texts(self.cells(column), self.grid.is_text)
        if "\xa0" in "".join(labels):
            labels = [label.replace("\xa0", " ") for label in labels]
        if not missing and "" in labels:
            raise self.error(labels.index(""), column, "is empty; fill it in, or delete the row")
        return labels

    def numbers(
        self, column: str, *, missing: bool = False, open_ended: bool = False, bounds: bool = False
    ) -> np.ndarray:
        """Read finite numbers. `missing` allows gaps, as NaN.

        `open_ended` reads 110+ as 110, and `bounds` reads <0.2 as 0.2.
        """
        (distinct, codes), position = self.distinct(column), self.positions[column]
        if open_ended:
            distinct = [c.removesuffix("+").strip() if isinstance(c, str) else c for c in distinct]
        if bounds:
            distinct = [BOUND.sub("", c) if isinstance(c, str) else c for c in distinct]
        row, certain = marks.cut_in_two(self.grid, self.header, position, self.rows)
        if row >= 0:
            rest = self.grid.rows[self.rows[row]][position + 1]
            cause = f"and the {rest} after it look like one number; if so, put quotes round it"
            if certain:
                raise self.error(row, column, cause)
            warn(self.about(row, column, cause))
        decimal, guessed = self.decimal, None
        if decimal is None:
            shown = lambda: self._decimal_marks  # noqa: E731 (only if the column leaves it open)
            decimal, guessed = marks.decimal_mark(self.grid, self.header, position, distinct, shown)
        read = partial(cells.as_number, decimal=decimal)
        values = self._read(column, distinct, codes, read, np.nan, missing)
        if guessed is not None:
            other = cells.as_number(distinct[guessed], marks.OTHER[decimal or "."])
            cause = f"is read as {values[guessed]:g}, but could mean {other:g}; give the decimal "
            warn(
                self.about(
                    _first(codes, guessed), column, cause + "mark with --decimal or `decimal`"
                )
            )
        return np.array(values, dtype=float)[codes]

    def dates(
        self, column: str, *, missing: bool = False, day_first: bool | None = None
    ) -> np.ndarray:
        """Read dates as datetime64[s], each by its own clock. `missing` allows gaps, as NaT."""
        moments, codes = self._moments(column, missing, day_first)
        local = [m.replace(tzinfo=None) if m and m.tzinfo else m for m in moments]
        seconds = [NOT_A_TIME if m is None else (m - EPOCH) // SECOND for m in local]
        return np.array(seconds, np.int64).view("datetime64[s]")[codes]

    def zones(self, column: str, day_first: bool | None = None) -> np.ndarray:
        """How many days each date's clock is ahead of UTC; NaN where it names no time zone."""
        moments, codes = self._moments(column, True, day_first)
        offsets = (m.utcoffset() if m else None for m in moments)
        days = [np.nan if o is None else o.total_seconds() / 86_400 for o in offsets]
        return np.array(days)[codes]

    def _moments(
        self, column: str, missing: bool, day_first: bool | None
    ) -> tuple[list[datetime | None], np.ndarray]:
        distinct, codes = self.distinct(column)
        if layout := DATE_LAYOUT.search(self.heading(column)):
            if day_first is not None and day_first != bool(layout[1]):
                warn(self.about_heading(column, "gives another order than yours, and is followed"))
            day_first = bool(layout[1])
        elif day_first is None and not all(map(dates.shows_order, distinct)):
            day_first = self._day_first
            if day_first and dates.year_may_come_first(distinct):
                row = next(i for i, cell in enumerate(distinct) if not cells.is_missing(cell))
                cause = "is read with the year last; if it comes first, write it with four digits"
                warn(self.about(_first(codes, row), column, cause))
        read = partial(dates.as_date, day_first=day_first)
        return self._read(column, distinct, codes, read, None, missing), codes

    def _read(
        self,
        column: str,
        distinct: list[Any],
        codes: np.ndarray,
        read: Callable[[Any], Any],
        gap: Any,
        missing: bool,
    ) -> list[Any]:
        values = []
        for place, cell in enumerate(distinct):
            try:
                if not cells.is_missing(cell):
                    values.append(read(cell))
                elif missing:
                    values.append(gap)
                else:
                    raise ValueError("is missing; fill it in, or delete the row")
            except ValueError as fault:
                raise self.error(_first(codes, place), column, str(fault)) from None
        return values

    def _texts(self) -> set[str]:
        return {c for row in self.grid.rows[self.header + 1 :] for c in row if isinstance(c, str)}

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return cells.decimal_marks(self._texts())

    @cached_property
    def _day_first(self) -> bool | None:
        return dates.day_comes_first(self._texts())


def _first(codes: np.ndarray, place: int) -> int:
    return int(np.argmax(codes == place))


def read_table(
    source: TableSource,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    columns: Mapping[str, str] | None = None,
    synonyms: Synonyms | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    may_be_empty: bool = False,
) -> Table:
    """Read the table whose header has the `required` columns, from a file or a DataFrame.

    Case, spacing and a unit in brackets do not matter in a header. `columns` gives the file's own
    names, as in {"blood": "ABO"}; `synonyms` are tried for a name that no column has. Columns that
    were not asked for keep the names they have.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}, but must be '.' or ','")
    wanted = {name: name for name in (*required, *optional)} | dict(columns or {})
    needed = [wanted[name] for name in dict.fromkeys([*required, *(columns or {})])]
    if isinstance(source, pd.DataFrame):
        grids = {"": _of_frame(source)}
    elif isinstance(source, str | os.PathLike):
        grids = read_grids(source, sheet, encoding)
    else:
        raise InputError(f"a table is a file's path or a DataFrame, not {brief(source)}")

    also = synonyms or {}
    headers = {name: headings.header_row(grid, needed, also) for name, grid in grids.items()}
    absent = {n: headings.absent(grids[n].rows[row], needed, also) for n, row in headers.items()}
    best = min(absent, key=lambda name: len(absent[name]))
    grid, header = grids[best], headers[best]
    headings.check_titles(grid, header, needed, also)
    if absent[best]:
        present = ", ".join(brief(cell) for cell in grid.rows[header][:30] if cell != "")
        raise AbsentColumn(
            f"{grid.origin}: has no column {' or '.join(map(repr, absent[best]))}; "
            f"it needs {', '.join(needed)}, and row {header + 1} has {present}"
        )
    if len(fitting := [name for name in absent if not absent[name]]) > 1:
        raise InputError(f"{source}: several sheets would do; name one of {', '.join(fitting)}")
    if not filled(grid.rows[header]):
        raise InputError(f"{grid.origin}: has no columns; give a table with a row of column names")
    grid = headings.with_second_row(_past_row_names(grid, header), header)
    rows = [] if may_be_empty and header == len(grid.rows) - 1 else data_rows(grid, header)
    return Table(grid, headings.positions(grid, header, wanted, also), rows, decimal, header)


def _of_frame(frame: pd.DataFrame) -> Grid:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Grid("the DataFrame", [[str(name) for name in frame.columns], *body])


def _past_row_names(grid: Grid, header: int) -> Grid:
    """R quotes its headings, and writes none over the numbers that it gives the rows."""
    names, body = grid.rows[header], grid.rows[header + 1 :]
    if not (grid.quoted and body and names[0] != "" and names[-1] == "" and body[0][-1] != ""):
        return grid
    if not all(row[0].isdigit() and row[-1] != "" for row in body):
        return grid
    return replace(grid, rows=[*grid.rows[:header], ["", *names[:-1]], *body])
