"""Find a table among a file's cells, and read its columns."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from reprlib import repr as brief
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.tabular import cells
from hepabm.files.tabular.grid import SPACES, Grid, column_letters, read_grids

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

MAX_TITLE_ROWS = 200
TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
FOOTNOTE = re.compile(r"[#*©]|(sources?|notes?)\b", re.IGNORECASE)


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

    def heading(self, column: str) -> str:
        """A column's heading as the file has it, with any unit."""
        return cells.as_text(self.grid.rows[self.header][self.positions[column]])

    def cells(self, column: str) -> list[Any]:
        position = self.positions[column]
        return [self.grid.rows[row][position] for row in self.rows]

    def error(self, row: int, column: str, cause: str) -> InputError:
        """Blame the cell in the table's `row`, counted from 0. `cause` follows the cell's value."""
        place = self.grid.place(self.rows[row], self.positions[column])
        cell = self.grid.rows[self.rows[row]][self.positions[column]]
        shown = f"{brief(cells.as_text(cell))} " if cell != "" else ""
        return InputError(f"{place} ({column}): {shown}{cause}")

    def text(self, column: str, *, missing: bool = False) -> list[str]:
        """Read labels as they stand, so that 007 and NA survive. `missing` allows empty ones."""
        labels = [cells.as_text(cell) for cell in self.cells(column)]
        if not missing and "" in labels:
            raise self.error(labels.index(""), column, "is empty; fill it in, or delete the row")
        return labels

    def numbers(
        self, column: str, *, missing: bool = False, open_ended: bool = False
    ) -> np.ndarray:
        """Read finite numbers. `missing` allows gaps, as NaN; `open_ended` reads 110+ as 110."""
        marks = cells.decimal_marks(self.cells(column)) or self._decimal_marks
        decimal = self.decimal or (next(iter(marks)) if len(marks) == 1 else None)
        if not marks and not decimal and self.grid.separator in (",", SPACES, None):
            # With nothing against it, 1.234 is a decimal. Only 1,234 is in doubt.
            decimal = None if any("," in str(cell) for cell in self.cells(column)) else "."

        def read(cell: Any) -> float:
            if open_ended and isinstance(cell, str):
                cell = cell.removesuffix("+").strip()
            return cells.as_number(cell, decimal)

        return np.array(self._read(column, read, np.nan, missing), dtype=float)

    def dates(
        self, column: str, *, missing: bool = False, day_first: bool | None = None
    ) -> np.ndarray:
        """Read dates as datetime64[s]. `missing` allows gaps, as NaT."""
        order = self._day_first if day_first is None else day_first
        moments = self._read(column, lambda cell: cells.as_date(cell, order), None, missing)
        return np.array(moments, dtype="datetime64[s]")

    def _read(self, column: str, read: Callable[[Any], Any], gap: Any, missing: bool) -> list[Any]:
        values = []
        for row, cell in enumerate(self.cells(column)):
            try:
                if not cells.is_missing(cell):
                    values.append(read(cell))
                elif missing:
                    values.append(gap)
                else:
                    raise ValueError("is missing; fill it in, or delete the row")
            except ValueError as fault:
                raise self.error(row, column, str(fault)) from None
        return values

    def _every_cell(self) -> Iterable[Any]:
        return (cell for row in self.rows for cell in self.grid.rows[row])

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return cells.decimal_marks(self._every_cell())

    @cached_property
    def _day_first(self) -> bool | None:
        return cells.day_comes_first(self._every_cell())


def read_table(
    source: TableSource,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    may_be_empty: bool = False,
) -> Table:
    """Read the table whose header has the `required` columns, from a file or a DataFrame.

    Case, spacing and a unit in brackets do not matter in a header. `columns` gives the file's own
    names, as in {"blood": "ABO"}. Columns that were not asked for keep the names they have.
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

    headers = {name: _header_row(grid, needed) for name, grid in grids.items()}
    absent = {name: _absent(grids[name].rows[row], needed) for name, row in headers.items()}
    best = min(absent, key=lambda name: len(absent[name]))
    grid, header = grids[best], headers[best]
    if absent[best]:
        found = ", ".join(brief(cell) for cell in grid.rows[header][:30] if cell != "")
        raise InputError(
            f"{grid.origin}: has no column {' or '.join(map(repr, absent[best]))}; "
            f"it needs {', '.join(needed)}, and row {header + 1} has {found}"
        )
    if len(fitting := [name for name in absent if not absent[name]]) > 1:
        raise InputError(f"{source}: several sheets would do; name one of {', '.join(fitting)}")
    rows = [] if may_be_empty and header == len(grid.rows) - 1 else _data_rows(grid, header)
    return Table(grid, _positions(grid, header, wanted), rows, decimal, header)


def heading_key(heading: Any) -> str:
    """What is left of a heading without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", cells.as_text(heading)).casefold()


def _of_frame(frame: pd.DataFrame) -> Grid:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Grid("the DataFrame", [[str(name) for name in frame.columns], *body])


def _matches(row: Sequence[Any], name: str) -> list[int]:
    key = heading_key(name)
    exact = [i for i, cell in enumerate(row) if heading_key(cell) == key]
    bare = (re.sub(r"[(\[].*", "", str(cell), flags=re.DOTALL) for cell in row)
    return exact or [i for i, cell in enumerate(bare) if heading_key(cell) == key]


def _absent(row: Sequence[Any], needed: Sequence[str]) -> list[str]:
    return [name for name in needed if not _matches(row, name)]


def _filled(row: Sequence[Any]) -> int:
    return len(row) - row.count("")


def _header_row(grid: Grid, needed: Sequence[str]) -> int:
    """The first row with the most of the needed names, and that is wider than a title."""
    top = grid.rows[:MAX_TITLE_ROWS]
    widest = max(map(_filled, top))
    return min(
        range(len(top)), key=lambda r: (len(_absent(top[r], needed)), _filled(top[r]) <= widest / 2)
    )


def _positions(grid: Grid, header: int, wanted: Mapping[str, str]) -> dict[str, int]:
    row, positions = grid.rows[header], {}
    for name, heading in wanted.items():
        if len(found := _matches(row, heading)) > 1:
            twins = " and ".join(map(column_letters, found))
            raise InputError(f"{grid.origin}: columns {twins} are both {heading!r}; rename one")
        if found:
            positions[name] = found[0]
    for position, cell in enumerate(row):
        name = cells.as_text(cell)
        if name and position not in positions.values() and name not in wanted:
            # A repeated heading must not hide a column.
            positions[f"{name} ({column_letters(position)})" if name in positions else name] = (
                position
            )
    return positions


def _data_rows(grid: Grid, header: int) -> list[int]:
    headings = grid.rows[header]
    rows = [
        r
        for r in range(header + 1, len(grid.rows))
        if _filled(grid.rows[r]) and grid.rows[r] != headings
    ]
    if _filled(headings) > 1:
        rows = _without_footnotes(grid, rows)
    if not rows:
        raise InputError(f"{grid.origin}: has no rows under its header; add some")
    label = next(cell for cell in grid.rows[rows[-1]] if cell != "")
    if len(rows) > 2 and TOTAL.fullmatch(str(label)):
        raise InputError(
            f"{grid.origin}: row {rows[-1] + 1} looks like a total; delete or rename it"
        )
    if grid.separator:
        width = max(i for i, cell in enumerate(headings) if cell != "") + 1
        for r in rows:
            filled = _filled(grid.rows[r])
            if _filled(grid.rows[r][width:]) or (grid.separator == SPACES and filled < width):
                raise InputError(
                    f"{grid.origin}: row {r + 1} has {filled} cells under {width} headings; "
                    f"put quotes round any cell that holds {grid.separator!r}"
                )
    return rows


def _without_footnotes(grid: Grid, rows: list[int]) -> list[int]:
    """Drop the lines of text that end a table, if a gap or their wording marks them as notes."""
    end, widest = len(rows), max((_filled(grid.rows[r]) for r in rows), default=0)
    for i in reversed(range(len(rows))):
        row = grid.rows[rows[i]]
        first = next(cell for cell in row if cell != "")
        marked = isinstance(first, str) and FOOTNOTE.match(first) is not None
        if _filled(row) > 1 and not (marked and _filled(row) < widest):
            break
        if marked or (i > 0 and rows[i - 1] < rows[i] - 1):
            end = i
    return rows[:end]
