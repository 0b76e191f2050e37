"""Find the totals, means and the like among a table's rows.

A name alone is no proof, since SD may be the standard dose; nor is arithmetic, since 1 + 2 is 3.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from string import digits
from typing import Any

import numpy as np

from hepabm.files.errors import InputError
from hepabm.files.tabular import cells
from hepabm.files.tabular.grid import Grid, filled
from hepabm.files.warnings import warn

TOTAL = r"(grand |sub-?)?(total[set]?|sum|summ[ae]|somme|gesamt|insgesamt|i alt|totaal|合计|合計)"
SUMMARY = re.compile(
    rf"({TOTAL}|overall|means?|average|avg|median|min(imum)?|max(imum)?|variance|count|s\.?[de]|"
    r"st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)?|stdev|g[jen]+omsnitt|mittelwert|moyenne|"
    r"(lower|upper|[lu]c[il])( (95 ?% ?)?(cr?i|bound|limit))?|95 ?% ?cr?i.*|.*(percent|quant)ile|"
    r"(2|97)[.,]5 ?%)\.?( ?\(.*\))?:?",
    re.IGNORECASE,
)
CLOSING_ROWS = 12  # that are tried as sums of those above
STATISTICS: dict[str, Any] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": lambda values: np.std(values, ddof=1),
    "se": lambda values: np.std(values, ddof=1) / len(values) ** 0.5,
}


def without_summaries(grid: Grid, rows: list[int]) -> list[int]:
    body = [grid.rows[r] for r in rows]
    first = next(i for i, cell in enumerate(body[len(body) // 2]) if cell != "")
    labels = cells.as_texts([row[first] for row in body], grid.is_text)
    # Ids end in a digit, as no summary's name does but an interval's.
    unlike_ids = (i for i, x in enumerate(labels) if x[-1:] not in digits or x[:2] == "95")
    named = {i for i in unlike_ids if SUMMARY.fullmatch(labels[i])}
    usual = [label for i, label in enumerate(labels[:200]) if label and i not in named]
    numbered = sum(map(cells.is_number, usual)) > len(usual) / 2
    kept = np.ones(len(rows), bool)
    if numbered:  # a Mean among draws 1, 2, 3 is no draw, wherever it stands
        named = {i for i in named if "%" not in usual[0] or not cells.is_number(labels[i])}
        kept[list(named)] = False
    decimal = "," if cells.decimal_marks(c for row in body[-200:] for c in row) == {","} else "."

    @cache
    def column(position: int) -> np.ndarray:
        distinct, codes = cells.distinct([row[position] for row in body], grid.is_text)
        return np.array([_figure(cell, decimal) for cell in distinct])[codes]

    for i in range(max(1, len(rows) - CLOSING_ROWS), len(rows)):
        if not kept[i]:
            continue
        label = labels[i]
        start = first if numbered and cells.is_number(label) and label != str(i + 1) else first + 1
        if i in named:
            sparse = filled(body[i]) < 3 <= filled(body[i - 1])
            agrees = _summarises(body[i], i, start, column, kept, STATISTICS, by_name=True)
            kept[i] = not (agrees or sparse or not kept[i - 1])
            unsure = True
        else:
            apart = rows[i] - rows[i - 1] > 1 == rows[1] - rows[0]
            odd = not label or (numbered and (apart or not re.search(r"\d", label)))
            wide = filled(body[i][start:]) >= 4  # so that a mean is no accident
            kinds = ["sum", "mean"] if odd or wide else ["sum"]
            if odd and not kept[i - 1]:
                kinds = list(STATISTICS)
            agrees = _summarises(body[i], i, start, column, kept, kinds)
            kept[i] = not (agrees and odd)
            unsure = agrees and int(np.count_nonzero(np.nan_to_num(column(start)[:i]))) > 2
        if kept[i] and unsure:
            place = f"{grid.origin}: {grid.named([rows[i]])}"
            if 2 < i + 1 == len(rows) and re.fullmatch(r"(grand )?totals?:?|sum", label, re.I):
                raise InputError(
                    f"{grid.origin}: row {rows[i] + 1} looks like a total; delete or rename it"
                )
            warn(f"{place} is read as data, but looks like a summary; if it is one, delete it")
    if kept.all():
        return rows
    left = np.compress(~kept, rows).tolist()
    warn(f"{grid.origin}: left out as summaries of the other rows: {grid.named(left)}")
    return np.compress(kept, rows).tolist()


def _summarises(
    row: Sequence[Any],
    i: int,
    start: int,
    column: Callable[[int], np.ndarray],
    kept: np.ndarray,
    kinds: Iterable[str],
    by_name: bool = False,
) -> bool:
    """Whether the figures of row `i`, from `start` on, are one statistic of the rows kept above."""
    figures = [c for c in range(start, len(row)) if cells.is_number(row[c])]
    if len(figures) < (1 if by_name else max(filled(row[start:]), 2)):
        return False
    possible, varies = set(kinds), by_name
    for c in figures:
        above = column(c)[:i][kept[:i]]
        if not (possible := possible & _statistics(above, column(c)[i], row[c])):
            return False
        varies = varies or bool((above != above[0]).any())
    return varies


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
