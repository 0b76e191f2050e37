"""Tell the rows of data under a header from the notes that follow them."""

import re
from collections.abc import Sequence
from typing import Any

from hepabm.files.errors import InputError
from hepabm.files.tabular import cells
from hepabm.files.tabular.dates import is_date
from hepabm.files.tabular.grid import SPACES, Grid, filled, label_of
from hepabm.files.tabular.total_rows import without_summaries
from hepabm.files.warnings import warn

MAYBE_NOTE = re.compile(r"[#*†‡©]|(sources?|notes?)\b", re.IGNORECASE)
SURELY_NOTE = re.compile(r"©|[#*†‡]* ?(data |foot)?(sources?|notes?|kilde|quelle) ?(:|$)", re.I)
WORDS_IN_PROSE = 4
RULE = "-–—=_:+`"


def data_rows(grid: Grid, header: int) -> list[int]:
    headings = grid.rows[header]
    rows = [
        r
        for r, row in enumerate(grid.rows[header + 1 :], header + 1)
        # The first letter settles most rows.
        if (str(row[0])[:1] not in RULE or not _is_rule(row)) and row != headings
    ]
    if filled(headings) > 1 and rows:
        rows = _without_notes(grid, rows)
    if not rows:
        raise InputError(f"{grid.origin}: has no rows under its header; add some")
    width = max(i for i, cell in enumerate(headings) if cell != "") + 1
    rows = without_summaries(grid, rows)
    may_spill = grid.separator == SPACES or (grid.separator and width < len(headings))
    for r in rows if may_spill else ():
        row = grid.rows[r]
        if any(row[width:]) or (grid.separator == SPACES and row[width - 1] == ""):
            raise InputError(
                f"{grid.origin}: row {r + 1} has {filled(row)} cells under {width} headings; "
                f"put quotes round any cell that holds {grid.separator!r}"
            )
    return rows


def _is_rule(row: Sequence[Any]) -> bool:
    """Whether a row is empty, or only a line across the table or a fence round it."""
    return all(isinstance(cell, str) and not cell.strip(RULE) for cell in row)


def _values(row: Sequence[Any]) -> int:
    """How many numbers and dates follow a row's first cell."""
    rest = [cell for cell in row if cell != ""][1:]
    return sum(cells.is_number(cell) or is_date(cell) for cell in rest)


def _without_notes(grid: Grid, rows: list[int]) -> list[int]:
    """Drop the lines of text that end a table, if a gap or their wording marks them as notes."""
    end, usual = len(rows), _values(grid.rows[rows[0]])
    for i in reversed(range(len(rows))):
        row = grid.rows[rows[i]]
        label = label_of(row)
        marked = SURELY_NOTE.match(label) or MAYBE_NOTE.match(label)
        if filled(row) > 1:  # a note may have been split at its commas or spaces, and hold a year
            prose = SURELY_NOTE.match(label) or (grid.separator == SPACES and len(label) == 1)
            if not marked or _values(row) >= (max(usual, 1) if prose else min(usual, 1)):
                break
        if marked or (i > 0 and rows[i - 1] < rows[i] - 1):
            end = i
    unsure = []
    for r in rows[end:]:
        text = " ".join(map(cells.as_text, grid.rows[r])).strip()
        if not SURELY_NOTE.match(text) and (
            len(text.split()) < WORDS_IN_PROSE or filled(grid.rows[r]) > 1
        ):
            unsure.append(r)
    if unsure:
        warn(f"{grid.origin}: left out as notes, for want of values: {grid.named(unsure)}")
    return rows[:end]
