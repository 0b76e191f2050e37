"""Tell the rows of data under a header from the notes and totals among them."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache
from reprlib import repr as brief
from typing import Any

import numpy as np

from hepabm.files.doubts import warn
from hepabm.files.errors import InputError
from hepabm.files.tabular import cells
from hepabm.files.tabular.grid import SPACES, Grid, filled

MAYBE_NOTE = re.compile(r"[#*†‡©]|(sources?|notes?)\b", re.IGNORECASE)
SURELY_NOTE = re.compile(r"©|[#*†‡]* ?(data |foot)?(sources?|notes?|kilde|quelle) ?(:|$)", re.I)
WORDS_IN_PROSE = 4
TOTAL = r"(grand |sub-?)?(total[set]?|sum|summ[ae]|somme|gesamt|insgesamt|i alt|totaal|合计|合計)"
SUMMARY = re.compile(
    rf"({TOTAL}|overall|means?|average|avg|median|min(imum)?|max(imum)?|variance|count|s\.?[de]|"
    r"st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)?|stdev|g[jen]+omsnitt|mittelwert|moyenne|"
    r"(lower|upper|[lu]c[il])( (95 ?% ?)?(cr?i|bound|limit))?|95 ?% ?cr?i.*|.*(percent|quant)ile|"
    r"(2|97)[.,]5 ?%)\.?( ?\(.*\))?:?",
    re.IGNORECASE,
)
CLOSING_ROWS = 12  # that are tried as sums of those above


def data_rows(grid: Grid, header: int) -> list[int]:
    headings = grid.rows[header]
    rows = [
        r
        for r in range(header + 1, len(grid.rows))
        if any(c != "" for c in grid.rows[r]) and grid.rows[r] != headings
    ]
    if filled(headings) > 1 and rows:
        rows = _without_notes(grid, rows)
    if not rows:
        raise InputError(f"{grid.origin}: has no rows under its header; add some")
    width = max(i for i, cell in enumerate(headings) if cell != "") + 1
    rows = _without_summaries(grid, rows)
    for r in rows if grid.separator else ():
        row = grid.rows[r]
        if any(row[width:]) or (grid.separator == SPACES and row[width - 1] == ""):
            raise InputError(
                f"{grid.origin}: row {r + 1} has {filled(row)} cells under {width} headings; "
                f"put quotes round any cell that holds {grid.separator!r}"
            )
    return rows


def _label(row: Sequence[Any]) -> str:
    return cells.as_text(next(cell for cell in row if cell != ""))


def _named(grid: Grid, rows: Sequence[int]) -> str:
    named = ", ".join(f"{r + 1} ({brief(_label(grid.rows[r]))})" for r in rows[:5])
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {named}{more}"


def _values(row: Sequence[Any]) -> int:
    """How many numbers and dates follow a row's first cell."""
    rest = [cell for cell in row if cell != ""][1:]
    dated = (isinstance(c, date) or re.match(r"\d+[-/.]?\w+[-/.]?\d\d", str(c)) for c in rest)
    return sum(bool(day) or cells.is_number(c) for c, day in zip(rest, dated, strict=True))


def _without_notes(grid: Grid, rows: list[int]) -> list[int]:
    """Drop the lines of text that end a table, if a gap or their wording marks them as notes."""
    end, usual = len(rows), _values(grid.rows[rows[0]])
    for i in reversed(range(len(rows))):
        row = grid.rows[rows[i]]
        label = _label(row)
        if filled(row) > 1:  # a note may have been split at its commas or spaces
            prose = SURELY_NOTE.match(label) or (grid.separator == SPACES and len(label) == 1)
            if not MAYBE_NOTE.match(label) and not SURELY_NOTE.match(label):
                break
            if _values(row) >= (max(usual, 1) if prose else min(usual, 1)):
                break
        if MAYBE_NOTE.match(label) or SURELY_NOTE.match(label) or (i and rows[i - 1] < rows[i] - 1):
            end = i
    unsure = []
    for r in rows[end:]:
        text = " ".join(map(cells.as_text, grid.rows[r])).strip()
        if not SURELY_NOTE.match(text) and (
            len(text.split()) < WORDS_IN_PROSE or filled(grid.rows[r]) > 1
        ):
            unsure.append(r)
    if unsure:
        warn(f"{grid.origin}: left out as notes, for want of values: {_named(grid, unsure)}")
    return rows[:end]


def _without_summaries(grid: Grid, rows: list[int]) -> list[int]:
    """Drop totals, means and the like. A name alone is not proof: SD may be the standard dose."""
    first = next(i for i, cell in enumerate(grid.rows[rows[len(rows) // 2]]) if cell != "")
    labels = [grid.rows[r][first] for r in rows]
    named = {
        i for i, text in enumerate(labels) if isinstance(text, str) and SUMMARY.fullmatch(text)
    }
    sample = [label for i, label in enumerate(labels[:200]) if i not in named and label != ""]
    numbered = sum(map(cells.is_number, sample)) > len(sample) / 2
    kept = np.ones(len(rows), bool)
    if numbered:  # a Mean among draws 1, 2, 3 is no draw, wherever it stands
        named -= {i for i in named if cells.is_number(labels[i]) and "%" in str(sample[0])}
        kept[list(named)] = False
    comma = cells.decimal_marks(c for r in rows[-200:] for c in grid.rows[r]) == {","}

    @cache
    def column(position: int) -> np.ndarray:
        return np.array([_figure(grid.rows[r][position], "," if comma else ".") for r in rows])

    for i in range(max(2, len(rows) - CLOSING_ROWS), len(rows)):
        row, label = grid.rows[rows[i]], labels[i]
        figures = [c for c in range(first + 1, len(row)) if cells.is_number(row[c])]
        if not kept[i] or (i not in named and len(figures) < max(filled(row[first + 1 :]), 2)):
            continue
        apart = rows[i - 1] < rows[i] - 1
        odd = (label == "" and bool(sample)) or (numbered and not cells.is_number(label))
        if numbered and cells.is_number(label) and _figure(label, ".") != i + 1:
            figures.insert(0, first)
        statistics = set(STATISTICS) if i in named else {"sum", "mean"} if odd or apart else {"sum"}
        for c in figures:
            if statistics:
                statistics &= _statistics(column(c)[:i][kept[:i]], column(c)[i], row[c])
        above = grid.rows[rows[i - 1]]
        if i in named and (
            (figures and statistics) or not kept[i - 1] or filled(row) < 3 <= filled(above)
        ):
            kept[i] = False
        elif i in named and re.fullmatch(TOTAL + ":?", label, re.IGNORECASE) and i + 1 == len(rows):
            raise InputError(
                f"{grid.origin}: row {rows[i] + 1} looks like a total; delete or rename it"
            )
        elif statistics and (odd or (apart and numbered)):
            kept[i] = False
        elif i in named or (statistics and np.count_nonzero(column(figures[0])[:i]) > 2):
            warn(
                f"{grid.origin}: {_named(grid, [rows[i]])} is read as data, but looks like a "
                "summary of those above; if it is one, delete it"
            )
    if kept.all():
        return rows
    left = np.compress(~kept, rows).tolist()
    warn(f"{grid.origin}: left out as summaries of the other rows: {_named(grid, left)}")
    return np.compress(kept, rows).tolist()


STATISTICS: dict[str, Any] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": lambda values: np.std(values, ddof=1),
    "se": lambda values: np.std(values, ddof=1) / len(values) ** 0.5,
}


def _statistics(values: np.ndarray, figure: float, cell: Any) -> set[str]:
    """Those of the values that a figure is, as far as its cell shows digits."""
    if len(values := values[~np.isnan(values)]) < 2:
        return set()
    decimals = re.search(r"[.,](\d+)\D*$", cells.as_text(cell))
    slack = 0.51 * 0.1 ** len(decimals[1] if decimals else "") + 1e-9 * abs(figure)
    with np.errstate(all="ignore"):
        return {name for name, of in STATISTICS.items() if abs(of(values) - figure) <= slack}


def _figure(cell: Any, decimal: str) -> float:
    try:
        return cells.as_number(cell, decimal)
    except ValueError:
        return np.nan
