"""Decision analysis of results that were made elsewhere."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from hepabm.analysis import external_columns as read
from hepabm.economics.icers import rank
from hepabm.files.errors import InputError, known_name
from hepabm.files.tabular import AbsentColumn, Table, TableSource, read_table
from hepabm.files.tabular.cells import is_missing, is_number
from hepabm.files.tabular.headings import REMARKS, spelt_as
from hepabm.files.tabular.unread import warn_of_unread_columns
from hepabm.files.warnings import noting, warn
from hepabm.results.psa import PSA, checked_wtp
from hepabm.results.result import EVERYONE

COLUMNS = ("strategy", "cost", "effect")
LABELS = ("draw", "strategy", "perspective")


@noting
def icers(
    table: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Rank the rows of a file or DataFrame with the columns strategy, cost and effect.

    If it has the columns perspective or measure, each of their values has a frontier of its own.

    Args:
        table: A file's path, or a DataFrame.
        columns: The file's own headings, as in {"effect": "Cases averted"}.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        encoding: That of a text file which is not UTF-8.

    Returns:
        The strategies in order of cost, each with its ICER and status.

    Example:
        >>> import hepabm, pandas as pd
        >>> table = pd.DataFrame({"strategy": ["old", "new"], "cost": [0, 900], "effect": [1, 4]})
        >>> float(hepabm.icers(table).icer.iloc[1])
        300.0
    """
    labels = {"perspective": EVERYONE, "measure": "effect"}
    how = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    rows = _table(table, COLUMNS, [*labels], columns, how)
    warn_of_unread_columns(rows, [*COLUMNS, *labels], {}, expected=read.DERIVED)
    names = rows.text("strategy")
    cost, effect = read.costs(rows, ["cost"])[:, 0], read.effects(rows, ["effect"])[:, 0]
    views = {key: rows.text(key) if key in rows else only for key, only in labels.items()}
    frame = pd.DataFrame({**views, "strategy": names, "cost": cost, "effect": effect})
    _check_unique(rows, [*frame[[*labels, "strategy"]].itertuples(index=False)], "strategy")
    ranked = [
        (*view.iloc[s.strategy], s.icer, s.status)
        for _, view in frame.groupby([*labels], sort=False)
        for s in rank(view.cost.tolist(), view.effect.tolist())
    ]
    return pd.DataFrame(ranked, columns=[*frame, "icer", "status"]).astype({"icer": float})


@noting
def read_psa(
    table: TableSource,
    wtp: float | Iterable[float] | None = None,
    *,
    strategies: Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> PSA:
    """Analyse PSA draws from a file or DataFrame.

    Give a row for each draw, with columns cost_NAME and effect_NAME for each strategy; or a row
    for each draw and strategy, with columns draw, strategy, cost and effect, and perhaps
    perspective, whose headings `columns` may give. Every other column of numbers is taken for a
    parameter.

    Args:
        table: A file's path, or a DataFrame.
        wtp: One willingness to pay, or several.
        strategies: The only ones to compare.
        columns: The file's own headings, where it has a row for each draw and strategy.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        encoding: That of a text file which is not UTF-8.

    Returns:
        The analysis, as `psa` would give it.

    Example:
        >>> import hepabm
        >>> import pandas as pd
        >>> costs = {"cost_old": [0, 0], "cost_new": [500, 500]}
        >>> draws = pd.DataFrame(costs | {"effect_old": [1, 1], "effect_new": [2, 1]})
        >>> hepabm.read_psa(draws, wtp=2000).evpi.evpi.tolist()
        [250.0]
    """
    thresholds = checked_wtp(wtp)
    asked = [strategies] if isinstance(strategies, str) else [*map(str, strategies or ())]
    how: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    if not columns:
        rows = read_table(table, optional=LABELS, **how)
        if "strategy" not in rows and not read.has_every(rows, COLUMNS):
            return _wide(rows, thresholds, asked)
    rows = _table(table, ["draw", *COLUMNS], ["perspective"], columns, how)
    return _long(_only(rows, asked), thresholds)


def _table(
    source: TableSource,
    required: Sequence[str],
    optional: Sequence[str],
    columns: Mapping[str, str] | None,
    how: Mapping[str, Any],
) -> Table:
    for name in columns or ():
        known_name("column", name, [*required, *optional])
    try:
        return read_table(
            source, required, optional, columns=columns, synonyms=read.SYNONYMS, **how
        )
    except AbsentColumn as fault:
        raise InputError(
            f"{fault}; say which is which with --column NAME=HEADING, or `columns`"
        ) from None


def _wide(rows: Table, wtp: tuple[float, ...], asked: Sequence[str]) -> PSA:
    pairs = read.strategy_columns(rows, asked)
    strategies = tuple(pairs)
    spent, gained = zip(*pairs.values(), strict=True)
    cost, effect = read.costs(rows, spent, strategies), read.effects(rows, gained, strategies)
    numbered = [is_number(draw) for draw in rows.cells("draw")] if "draw" in rows else []
    if any(numbered) and not all(numbered):
        warn(rows.about(numbered.index(False), "draw", "is no number, but is read as a draw"))
    inputs = _inputs(rows, [*spent, *gained])
    return PSA(None, strategies, (EVERYONE,), wtp, cost[:, None], effect[:, None], inputs)


def _only(rows: Table, asked: Sequence[str]) -> Table:
    if not asked:
        return rows
    names = rows.text("strategy")
    chosen = {spelt_as("strategy", name, dict.fromkeys(names)) for name in asked}
    return rows.only([name in chosen for name in names])


def _long(rows: Table, wtp: tuple[float, ...]) -> PSA:
    views = rows.text("perspective") if "perspective" in rows else [EVERYONE] * len(rows)
    keys = [rows.text("draw"), views, rows.text("strategy")]
    _check_unique(rows, list(zip(*keys, strict=True)), "strategy")
    draws, perspectives, strategies = levels = [tuple(dict.fromkeys(key)) for key in keys]
    if EVERYONE not in perspectives:
        raise InputError(f"{rows.grid.origin}: no perspective is {EVERYONE!r}; add its rows")
    if len(rows) < len(draws) * len(perspectives) * len(strategies):
        present = set(zip(*keys, strict=True))
        draw, _, strategy = next(key for key in product(*levels) if key not in present)
        raise InputError(
            f"{rows.grid.origin}: draw {draw} lacks a strategy, {strategy!r}; give each a row"
        )
    order = pd.MultiIndex.from_arrays(keys).get_indexer(pd.MultiIndex.from_product(levels))
    order = order.reshape([len(level) for level in levels])
    cost, effect = read.costs(rows, ["cost"])[order, 0], read.effects(rows, ["effect"])[order, 0]
    inputs = _inputs(rows, ["cost", "effect"])
    # A column that differs between a draw's strategies is an outcome, not a parameter.
    differs = {n: np.ptp(x.to_numpy()[order], axis=(1, 2)) > 0 for n, x in inputs.items()}
    shared = [name for name in inputs if not differs[name].any()]
    if slips := [name for name in inputs if 0 < differs[name].mean() <= 0.5]:
        _left_out(rows, slips, "they differ within a few draws")
    outcomes = inputs.columns.difference([*shared, *slips])
    used = [column for column in rows.columns if column not in outcomes]
    warn_of_unread_columns(rows, used, {}, expected=read.DERIVED)
    inputs = inputs.iloc[order[:, 0, 0]][shared].reset_index(drop=True)
    return PSA(None, strategies, perspectives, wtp, cost, effect, inputs)


def _inputs(rows: Table, used: list[str]) -> pd.DataFrame:
    rows.warn_of_unheaded()
    spare = [column for column in rows.columns if column not in (*used, *LABELS)]
    inputs = {column: read.figures(rows, column) for column in spare if _numeric(rows, column)}
    if texts := [name for name in spare if name not in inputs and not REMARKS.fullmatch(name)]:
        _left_out(rows, texts, "they do not hold numbers")
    return pd.DataFrame(inputs, index=range(len(rows)))


def _left_out(rows: Table, columns: list[str], why: str) -> None:
    named = ", ".join(map(repr, columns[:30]))
    warn(f"{rows.grid.origin}: these columns are not taken for parameters, since {why}: {named}")


def _numeric(rows: Table, column: str) -> bool:
    """Judged by many cells, so that a gap in the first is an error and not a lost parameter."""
    filled = [*islice((cell for cell in rows.cells(column) if not is_missing(cell)), 100)]
    return sum(map(is_number, filled)) > len(filled) / 2


def _check_unique(rows: Table, keys: list, column: str) -> None:
    if (repeated := pd.Index(keys).duplicated()).any():
        raise rows.error(int(repeated.argmax()), column, "is there twice; delete or rename one")
