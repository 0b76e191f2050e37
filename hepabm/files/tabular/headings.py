"""Find the row of headings, the column that each name means, and what else a heading says."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize

from hepabm.files.errors import InputError, known_name
from hepabm.files.tabular.cells import as_text, is_missing, is_number
from hepabm.files.tabular.grid import Grid, column_letters, filled
from hepabm.files.warnings import warn

MAX_TITLE_ROWS = 200
BRACKETS = re.compile(r"[(\[].*", re.DOTALL)
REMARKS = re.compile(r"(note|comment|remark|source|reference|citation|description)s?", re.I)

Synonyms = Mapping[str, Sequence[str]]  # for a name, patterns of `heading_key`s, the best first


def heading_key(heading: Any) -> str:
    """What is left of a heading without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", as_text(heading))).casefold()


def spelt_as(what: str, name: str, known: Iterable[str]) -> str:
    """The known name that matches `name`, ignoring case and spacing. Any other is refused."""
    choices = list(known)
    folded = [
        re.sub(r"[\s_-]+", " ", normalize("NFKC", text)).casefold() for text in (name, *choices)
    ]
    if name not in choices and folded.count(folded[0]) == 2:
        return choices[folded.index(folded[0], 1) - 1]
    return known_name(what, name, choices)


def remark(heading: str) -> str:
    """What a heading says in brackets."""
    match = BRACKETS.search(heading)
    return " ".join(re.sub(r"[()\[\]]", " ", match[0]).split()) if match else ""


def absent(row: Sequence[Any], needed: Sequence[str], synonyms: Synonyms) -> list[str]:
    return [name for name in needed if not _matches(row, name, synonyms)]


def header_row(grid: Grid, needed: Sequence[str], synonyms: Synonyms) -> int:
    """The first row with the most of the needed names, and that is wider than a title."""
    top = grid.rows[: MAX_TITLE_ROWS + 1]
    widest = max(map(filled, top))
    best = (len(needed) + 1, True, 0)
    for r, row in enumerate(top):
        best = min(best, (len(absent(row, needed, synonyms)), filled(row) <= widest / 2, r))
        if best[:2] == (0, False):
            break
    return best[2]


def check_titles(grid: Grid, header: int, needed: Sequence[str], synonyms: Synonyms) -> None:
    """Refuse a table that begins further down than headings are looked for."""
    lacking = absent(grid.rows[header], needed, synonyms)
    if needed and not lacking:
        return
    for r, row in enumerate(grid.rows[MAX_TITLE_ROWS + 1 : 50 * MAX_TITLE_ROWS]):
        if filled(row) > 2 * filled(grid.rows[header]) or (
            lacking and not absent(row, needed[:1], {}) and not absent(row, needed, synonyms)
        ):
            raise InputError(
                f"{grid.origin}: the table seems to begin in row {r + MAX_TITLE_ROWS + 2}, but "
                f"the limit is {MAX_TITLE_ROWS} rows above the headings; delete some"
            )


def with_second_row(grid: Grid, header: int) -> Grid:
    """Join a row of units or subheadings to the headings: Cost over EUR becomes Cost (EUR)."""
    if len(grid.rows) < header + 3:
        return grid
    upper, lower, first = grid.rows[header : header + 3]
    # A row of data has something under the first heading, and values where the next row has them.
    under = [(str(c), other) for c, other in zip(lower, first, strict=True) if not is_missing(c)]
    label = next((str(c) for c, other in zip(lower, upper, strict=True) if other != ""), "")
    if label[:1] not in ("", "-", "(", "[") or any(
        text[0].isdigit() or is_number(text) for text, _ in under
    ):
        return grid
    if not any(re.search(r"\d", str(other)) for _, other in under):
        return grid
    joined, above = [], ""
    for top, bottom in zip(upper, lower, strict=True):
        above = as_text(top) or above  # a merged cell heads the columns to its right
        below = str(bottom).strip("()[]")
        joined.append(top if is_missing(bottom) else f"{above} ({below})" if above else below)
    rows = [*grid.rows[:header], joined, [""] * len(joined), *grid.rows[header + 2 :]]
    return replace(grid, rows=rows)


def positions(
    grid: Grid, header: int, wanted: Mapping[str, str], synonyms: Synonyms
) -> dict[str, int]:
    """Each column's place, under the name that it is `wanted` by, or else its heading."""
    row, places = grid.rows[header], {}
    for name, heading in wanted.items():
        if len(matching := _matches(row, heading, synonyms)) > 1:
            twins = " and ".join(map(column_letters, matching))
            raise InputError(f"{grid.origin}: columns {twins} are both {heading!r}; rename one")
        if matching:
            places[name] = matching[0]
    for name, place in places.items():
        rivals = [
            row[i] for alike in _meant(row, wanted[name], synonyms) for i in alike if i != place
        ]
        if rivals and not _matches(row, wanted[name], {}):
            warn(
                f"{grid.origin}: {name} is read from {row[place]!r}, not {rivals[0]!r}; "
                f"if that is wrong, head the right column {name!r}"
            )
    for place, cell in enumerate(row):
        name = as_text(cell)
        if name and place not in places.values() and name not in wanted:
            # A repeated heading must not hide a column.
            places[f"{name} ({column_letters(place)})" if name in places else name] = place
    return places


def _matches(row: Sequence[Any], name: str, synonyms: Synonyms) -> list[int]:
    key = heading_key(name)
    return (
        [i for i, cell in enumerate(row) if cell != "" and heading_key(cell) == key]
        or [i for i, cell in enumerate(row) if cell != "" and _bare(cell) == key]
        or next(filter(None, _meant(row, name, synonyms)), [])
    )


def _meant(row: Sequence[Any], name: str, synonyms: Synonyms) -> list[list[int]]:
    return [
        [i for i, cell in enumerate(row) if re.fullmatch(pattern, _bare(cell))]
        for pattern in synonyms.get(name, ())
    ]


def _bare(heading: Any) -> str:
    return heading_key(BRACKETS.sub("", str(heading)))
