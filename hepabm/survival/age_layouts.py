"""Find the ages in a file, and each column's whole heading, however many rows it takes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hepabm.files.tabular import Grid, cells
from hepabm.files.tabular.grid import SPACES, column_letters, filled
from hepabm.files.tabular.headings import MAX_TITLE_ROWS, absent, heading_key
from hepabm.survival.age_bands import band
from hepabm.survival.age_headings import PEOPLE, words

HEADING_ROWS = 3  # a column may be named over several, as in Males / qx / rate
STARTS = {"group", "band", "interval", "range", "clas", "category", "from", "start", "lower"}
AGE_WORDS = {"age", "x", "n", "to", "exact", "in", "at", "of", "year", "yr", "y", "1", *STARTS}
AGE_UNITS = {"month", "week", "day"}
OTHER_NAMES = {"x", "agegroup", "ageband", "alder", "ålder", "alter", "âge", "edad"}


@dataclass(frozen=True)
class AgeLayout:
    grid: Grid  # with whole headings in the `header` row, and nothing in their other rows
    header: int
    ages: list[int]  # several tables may stand side by side
    names: dict[int, str]  # of each column that has a heading; no two are alike
    titles: list[str]
    row: Sequence[Any]  # the header as it was written

    def named(self, name: str) -> list[int]:
        return _named(self.row, name)

    def heading(self, position: int) -> str:
        return self.grid.rows[self.header][position]

    def ages_of(self, position: int) -> int:
        """The column of ages that goes with another."""
        if self.ages[-1] == max(self.names):  # each follows its values
            return next(age for age in self.ages if age >= position)
        return max((age for age in self.ages if age <= position), default=self.ages[0])


def _named(row: Sequence[Any], name: str) -> list[int]:
    exact = [i for i, cell in enumerate(row) if heading_key(cell) == heading_key(name)]
    return exact or [i for i, cell in enumerate(row) if not absent([cell], [name], {})]


def find_layout(grid: Grid, age_column: str, others: Sequence[str]) -> AgeLayout | None:
    """None if no row has the ages' heading and the `others`."""
    finders: list[Callable[[Sequence[Any]], list[int]]] = [lambda row: _named(row, age_column)]
    if age_column == "age":
        finders.append(lambda row: [i for i, cell in enumerate(row) if _means_age(cell)])
    for finder in finders:
        header, ages = None, []
        for r, row in enumerate(grid.rows[: MAX_TITLE_ROWS + 1]):
            if (places := finder(row)) and not absent(row, others, {}):
                header, ages = r, places  # the last before the data, since a title may say "age"
            elif ages and band(row[ages[0]]):
                break
        if header is not None:
            return _joined(grid, header, ages)
    return None


def _means_age(cell: Any) -> bool:
    said = words(cells.as_text(cell))
    usual = "age" in said and said <= AGE_WORDS | AGE_UNITS | PEOPLE and said != {"age", "to"}
    return usual or heading_key(re.sub(r"[(\[].*", "", str(cell))) in OTHER_NAMES


def _joined(grid: Grid, header: int, ages: list[int]) -> AgeLayout:
    rows, header_row = grid.rows, grid.rows[header]
    above, below = _rows_above(grid, header, ages), _rows_below(grid, header, ages)
    stack = [*above, header, *below]
    starts = [0, *ages[1:]]  # of the tables that stand side by side

    def part(r: int, position: int) -> Any:
        """A merged cell heads the columns to its right, and a lone one the whole of its table."""
        lower = (rows[later][position] for later in stack if later > r)
        if position in ages or not any(cell != "" for cell in lower):
            return rows[r][position] if r >= header or position not in ages else ""
        start = max(s for s in starts if s <= position)
        end = min((s for s in starts if s > position), default=len(header_row))
        spanning = [c for c in rows[r][start : position + 1] if c != "" and not _means_age(c)]
        labels = [c for c in rows[r][start:end] if c != ""] if len(ages) > 1 and r < header else []
        return (spanning or (labels if len(labels) == 1 else [""]))[-1]

    headings = [
        " ".join(dict.fromkeys(cells.as_text(c) for r in stack if (c := part(r, p)) != ""))
        for p in range(len(header_row))
    ]
    for age, end in zip(ages, [*ages[1:], len(header_row)], strict=True):  # as in Age (males), mx
        whose = " ".join(sorted(words(headings[age]) & PEOPLE))
        for p in range(age + 1, end):
            headings[p] = f"{whose} {headings[p]}".strip() if headings[p] else ""

    names: dict[int, str] = {}
    taken = set()
    for p, heading in enumerate(headings):
        if name := heading if below or len(ages) > 1 else cells.as_text(header_row[p]):
            names[p] = f"{name} ({column_letters(p)})" if name in taken else name
            taken.add(name)
    repeats = [rows[r] for r in stack]
    body = [[""] * len(header_row) if row in repeats else row for row in rows[header + 1 :]]
    lone = [r for r in below if filled(rows[r]) == 1]  # a unit that may be merged over several
    loose = [r for r in range(header) if r not in above] + lone
    titles = [" ".join(map(cells.as_text, rows[r])) for r in loose]
    return AgeLayout(
        replace(grid, rows=[*rows[:header], headings, *body]),
        header,
        ages,
        names,
        titles,
        header_row,
    )


def _rows_above(grid: Grid, header: int, ages: list[int]) -> list[int]:
    """A title begins in the first column. Headings do only where they tell twins apart."""
    header_row = grid.rows[header]
    first = next(i for i, cell in enumerate(header_row) if cell != "")
    twins = len(set(header_row) - {""}) < filled(header_row) and grid.separator != SPACES
    return [
        r
        for r in range(max(header - HEADING_ROWS + 1, 0), header)
        if grid.rows[r][first] in ("", header_row[first])
        or (twins and filled(grid.rows[r]) > 1 and r == header - 1)
    ]


def _rows_below(grid: Grid, header: int, ages: list[int]) -> list[int]:
    """Rows of symbols or units, under the one that heads the ages."""
    below = []
    for r, row in enumerate(grid.rows[header + 1 : header + HEADING_ROWS + 1], header + 1):
        under_ages = words(" ".join(cells.as_text(row[age]) for age in ages))
        if any(map(cells.is_number, row)) or not under_ages <= AGE_WORDS | AGE_UNITS:
            break
        if any(band(row[age]) for age in ages):
            break
        if filled(row):
            below.append(r)
    return below
